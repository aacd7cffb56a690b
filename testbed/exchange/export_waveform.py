"""Write all that a lab needs to play a campaign with its own radio, into one new folder."""

import hashlib
import math
import shutil
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.protocols import Waveform
from drivers.rs_smw import wv_file
from sim.common.units import from_db, to_db
from testbed.common.atomic import refuse_existing, staged, write_new, writing
from testbed.common.levels import INSTRUMENTS, Levels
from testbed.common.paths import user_path
from testbed.config import toml_io
from testbed.errors import InputError
from testbed.events import CodebookChosen, Started
from testbed.exchange.formats.sigmf_writer import write_sigmf
from testbed.exchange.waveform_plan import PLAN_FILE, Segment, WaveformPlan
from testbed.files.capture.writer import CaptureWriter
from testbed.radio.transmit.frame import Frame
from testbed.radio.transmit.pulse import modulate, pulse_energy
from testbed.sequencer.run import CalibrationLike, CampaignLike, plan

FORMATS = ("sigmf", "cf32", "wv")

# As a share of full scale. It leaves headroom for the overshoot of a generator's interpolation
# filter.
_PEAK = 0.9
# Over a wider span of powers, the weakest would be left with too few of a converter's bits.
_WIDEST_DB = 30.0
_MOST_SAMPLES = 1 << 25
_MOST_BLOCKS = 100_000


@dataclass(frozen=True)
class Part:
    """One waveform of an export, which is to be played once.

    Attributes:
        files: The names of its files in the export's folder: the samples, the marker if the format
            has none of its own, and the sequence of patterns.
        samples: The number of IQ samples.
        steps: The number of marker edges, which is also the length of the sequence.
        duration_s: How long it takes to play.
        level_dbm: The mean power of the whole waveform, which is the level to set on a generator.
        peak_dbm: The peak power at that level.
    """

    files: tuple[str, ...]
    samples: int
    steps: int
    duration_s: float
    level_dbm: float
    peak_dbm: float


@dataclass(frozen=True)
class Kit:
    """A description of the folder that `export_waveform` wrote, and of how to play it.

    Attributes:
        folder: The folder, which `import_recording` needs later.
        frequency_hz: The carrier frequency to play and record at.
        sample_rate_hz: The sample rate to play the waveforms at.
        symbol_rate_hz: The symbol rate, at which the surface must step.
        parts: The waveforms. There are several if the campaign was too long for one, or if its
            powers span more than 30 dB.
        levels: The units of the parts' levels, which are those of the calibration.
    """

    folder: Path
    frequency_hz: float
    sample_rate_hz: float
    symbol_rate_hz: float
    parts: tuple[Part, ...]
    levels: Levels = INSTRUMENTS

    def as_dict(self) -> dict[str, Any]:
        """Return the description as plain data, with the attributes' names as keys."""
        return {**asdict(self), "folder": str(self.folder)}

    def instructions(self) -> Iterator[str]:
        """Yield the lines of the instructions, which are also in the folder's README.txt."""
        yield "1. Load patterns.csv into the surface's controller. At each rising edge of the"
        yield "   marker it must latch the next pattern of the sequence, starting with the first."
        yield (
            f"2. Start recording at {self.frequency_hz / 1e6:.12g} MHz, with a fixed gain, at "
            f"{4 * self.symbol_rate_hz:.12g} samples/s or more."
        )
        yield f"3. Play once at that frequency, at {self.sample_rate_hz:.12g} samples/s:"
        unit = self.levels.transmit
        for part in self.parts:
            yield (
                f"   {', '.join(part.files)}: {part.steps:,} steps, {part.duration_s:.3g} s, "
                f"mean level {part.level_dbm:.2f} {unit} (peak {part.peak_dbm:.2f} {unit})"
            )
        if self.levels.chain:
            yield f"   These levels hold for the calibration's radios: {self.levels.chain}."
        yield f'4. ris import RECORDING --waveform "{self.folder}" --out capture.h5'


def export_waveform(
    campaign: CampaignLike,
    calibration: CalibrationLike,
    out: str | Path,
    *,
    format: str = "sigmf",
    max_steps: int | None = None,
) -> Kit:
    """Write a campaign as files that you can play with a radio that has no driver.

    The folder gets the waveform, its marker, the patterns, their sequence and instructions. Play it
    once, record it, and give the recording to `import_recording`. Every sweep point has its full
    `max_symbols`. No bench file is read, so its power limits do not protect you.

    Args:
        campaign: The campaign, its file, or None for the built-in one.
        calibration: The calibration of the surface, or its file. The patterns are chosen from it.
        out: The folder to make, which must not exist yet.
        format: The waveform's format: "sigmf", "cf32" or "wv".
        max_steps: The longest sequence that your controller holds. A longer campaign is divided
            into parts.

    Returns:
        The files that were written, and the frequency, rates and levels at which to play them.

    Raises:
        InputError: The format is unknown, `out` exists, the campaign or calibration is missing or
            not usable, there are over 100,000 blocks, or one block is longer than a part may be.
        FileError: The calibration is damaged, or a file cannot be written.

    Example:
        >>> import testbed
        >>> short = {"sweep": {"power_dbm": [9], "max_symbols": 1000}}
        >>> campaign = testbed.changed(testbed.load_campaign(), short)
        >>> run = testbed.run(campaign, backend="sim", out="simulated.h5")
        >>> kit = testbed.export_waveform(campaign, "simulated.h5", "kit", format="cf32")
        >>> kit.parts[0].files
        ('waveform.cf32', 'marker.u8', 'sequence.csv')
    """
    if format not in FORMATS:
        raise InputError(f"there is no waveform format {format!r}; choose {', '.join(FORMATS)}")
    folder = user_path(out)
    refuse_existing(folder)
    waveform_plan = _waveform_plan(campaign, calibration)
    groups = _divide(waveform_plan, max_steps)
    signal = waveform_plan.campaign.signal
    with writing(folder):
        folder.mkdir()
    try:
        suffixes = [f"-{n}" for n in range(1, len(groups) + 1)] if len(groups) > 1 else [""]
        parts = tuple(
            _write_part(waveform_plan, segments, folder, suffix, format)
            for segments, suffix in zip(groups, suffixes, strict=True)
        )
        carrier_hz = waveform_plan.campaign.frequency_hz
        rates_hz = signal.sample_rate_hz, signal.symbol_rate_hz
        kit = Kit(folder, carrier_hz, *rates_hz, parts, waveform_plan.header.levels)
        _write_patterns(waveform_plan, folder / "patterns.csv")
        # The folder's name may hold bytes that the computer's own encoding does not know.
        readme = "".join(f"{line}\n" for line in kit.instructions())
        write_new(folder / "README.txt", readme.encode("utf-8", "surrogateescape"))
        with CaptureWriter(folder / PLAN_FILE) as write:
            write(Started(waveform_plan.header))
            write(CodebookChosen(waveform_plan.codebook))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return kit


def _waveform_plan(campaign: CampaignLike, calibration: CalibrationLike) -> WaveformPlan:
    if calibration is None:
        raise InputError("the patterns come from a calibration; see ris calibrate --from")
    planned = plan(campaign, backend="sim", calibration=calibration)
    if planned.campaign.antennas > 1:
        raise InputError("an exported waveform is for one antenna. Set antennas = 1.")
    if planned.most.blocks > _MOST_BLOCKS:
        raise InputError(
            f"the campaign has {planned.most.blocks:,} blocks, and an export takes "
            f"{_MOST_BLOCKS:,}. Send fewer symbols, or raise sweep.block_symbols."
        )
    campaign, codebook = planned.campaign, planned.codebook
    assert codebook
    toml, patterns = toml_io.render(campaign), codebook.pattern_set.patterns
    content = [toml.encode(), patterns.states.tobytes(), *planned.files.values()]
    waveform = {"id": hashlib.sha256(b"".join(content)).hexdigest()[:16]}
    header = planned.header(codebook.calibration.origin, {"waveform": waveform})
    return WaveformPlan(header, campaign, codebook)


def _divide(waveform_plan: WaveformPlan, max_steps: int | None) -> list[list[Segment]]:
    """Group the segments into parts that are short enough, and narrow enough in power."""
    most_steps = _MOST_SAMPLES // waveform_plan.campaign.signal.samples_per_symbol
    most_steps = min(most_steps, max_steps or most_steps)
    if (longest := waveform_plan.slots(waveform_plan.segments[0])) > most_steps:
        raise InputError(
            f"one block takes {longest} steps, but a waveform may have {most_steps}. "
            "Lower sweep.block_symbols."
        )
    groups: list[list[Segment]] = []
    steps, powers = most_steps, set[float]()
    for segment in waveform_plan.segments:
        steps, powers = steps + waveform_plan.slots(segment), powers | {segment.power_dbm}
        if steps > most_steps or max(powers) - min(powers) > _WIDEST_DB:
            groups.append([])
            steps, powers = waveform_plan.slots(segment), {segment.power_dbm}
        groups[-1].append(segment)
    return groups


def _write_part(
    waveform_plan: WaveformPlan, segments: list[Segment], folder: Path, suffix: str, format: str
) -> Part:
    signal, top_dbm = waveform_plan.campaign.signal, max(segment.power_dbm for segment in segments)
    frames = []
    for segment in segments:
        frame, amplitude = (
            waveform_plan.labelled(segment),
            math.sqrt(from_db(segment.power_dbm - top_dbm)),
        )
        frames.append(replace(frame, symbols=frame.symbols * np.float32(_PEAK * amplitude)))
    whole = Frame(
        np.concatenate([frame.kinds for frame in frames]),
        np.concatenate([frame.symbols for frame in frames]),
        np.concatenate([frame.rows for frame in frames]),
    )
    waveform, _ = modulate(whole, signal)
    files = _write_waveform(waveform, waveform_plan.campaign.frequency_hz, folder, suffix, format)
    sequence = folder / f"sequence{suffix}.csv"
    write_new(sequence, "\n".join(["pattern", *map(str, whole.rows.tolist()), ""]).encode())

    samples = len(waveform.samples)
    energy = float(np.sum(np.abs(whole.symbols) ** 2, dtype=np.float64)) / _PEAK**2
    return Part(
        tuple(path.name for path in (*files, sequence)),
        samples,
        len(whole),
        samples / signal.sample_rate_hz,
        level_dbm=round(top_dbm + to_db(energy * signal.samples_per_symbol / samples), 2),
        peak_dbm=round(top_dbm - to_db(pulse_energy(signal.taper)), 2),
    )


def _write_waveform(
    waveform: Waveform, frequency_hz: float, folder: Path, suffix: str, format: str
) -> list[Path]:
    path = folder / f"waveform{suffix}.{format}"
    if format == "wv":
        write_new(path, wv_file("Waveform", waveform))
        return [path]
    if format == "sigmf":
        fields = {"core:sample_rate": waveform.sample_rate_hz}
        captures = [{"core:sample_start": 0, "core:frequency": frequency_hz}]
        _, path = write_sigmf(path, [waveform.samples], fields, captures, [])
    else:
        with staged(path) as scratch:
            waveform.samples.astype("<c8", copy=False).tofile(scratch)
    marker = folder / f"marker{suffix}.u8"
    write_new(marker, waveform.marker.astype(np.uint8).tobytes())
    return [path, marker]


def _write_patterns(waveform_plan: WaveformPlan, path: Path) -> None:
    patterns = waveform_plan.codebook.pattern_set.patterns
    elements = range(patterns.states.shape[1])
    titles = ["pattern", *(f"state_{element}" for element in elements)]
    columns: list[np.ndarray] = [np.arange(len(patterns.states)), patterns.states]
    if waveform_plan.campaign.modulation.amplified:
        titles += [f"amplifier_{element}" for element in elements]
        columns.append(patterns.amplifiers)
    with staged(path) as scratch:
        np.savetxt(
            scratch, np.column_stack(columns), "%d", ",", header=",".join(titles), comments=""
        )
