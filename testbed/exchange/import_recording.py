"""Turn recordings of an exported waveform into an ordinary capture."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sim.common.units import from_db, to_db
from testbed.analysis.comparator import Comparator
from testbed.analysis.drift import probed_fields
from testbed.analysis.results import Comparison
from testbed.common.atomic import unused_name
from testbed.common.paths import user_path
from testbed.common.quantities import counted
from testbed.errors import FileError, InputError
from testbed.events import (
    BlockDone,
    CodebookChosen,
    Finished,
    Listener,
    Note,
    Started,
    Warned,
    broadcast,
)
from testbed.exchange.downconverter import Downconverter
from testbed.exchange.formats import open_recording
from testbed.exchange.formats.iq_file import IqFile
from testbed.exchange.frame_search import DetectedFrame, find_frames
from testbed.exchange.waveform_plan import Segment, WaveformPlan
from testbed.files.capture.writer import CaptureWriter
from testbed.radio.reception import Reception
from testbed.records import Block, Codebook, Origin, Status, now
from testbed.sequencer.blocks import detected

LevelSource = Literal["recording", "pilots"]
# A frame, its reception in √mW, and the factor that converted the recording's unit to √mW.
_ReceivedFrame = tuple[DetectedFrame, Reception, float]

_FEWEST_SAMPLES_PER_SYMBOL = 4
_MOST_SAMPLES_PER_SYMBOL = 100_000


def import_recording(
    recordings: str | Path | Sequence[str | Path],
    waveform: str | Path,
    *,
    out: str | Path | None = None,
    format: str | None = None,
    variable: str | None = None,
    sample_rate_hz: float | None = None,
    level: LevelSource | None = None,
    origin: str | None = None,
    keep_iq: bool = False,
    listeners: Iterable[Listener] = (),
) -> Comparison:
    """Turn recordings of an exported waveform into a capture, and compare it with its prediction.

    The recorder needs no trigger and no shared 10 MHz reference. A frame that is not found, or has
    lost samples, becomes a rejected block. If a frame was recorded twice, the first whole one
    counts. A recording whose frames are found only with I and Q swapped is read in that way, with
    a warning.

    Args:
        recordings: One IQ file or several, in any order, with at least 4 samples a symbol.
        waveform: The folder that `export_waveform` wrote.
        out: The capture to write, which must not exist yet. By default an unused name is chosen.
        format: The recordings' format, as for `open_recording`, if their names do not show it.
        variable: The variable of a MATLAB file that holds the samples, as for `open_recording`.
        sample_rate_hz: The recordings' sample rate. It is needed if they do not state one, and
            overrides one that they state.
        level: "recording" believes the file's absolute unit. "pilots" scales each recording to the
            calibration's level, so that a loss of gain cannot show. The default is "recording" if
            the format and the calibration have absolute units, and otherwise "pilots".
        origin: "real", "virtual" or "simulator". A recording does not show what made it, so the
            default is the origin of the calibration.
        keep_iq: Store each frame's raw IQ in the capture too.
        listeners: Functions that are called with each event, as for `run`.

    Returns:
        The comparison, whose `file` is the new capture.

    Raises:
        InputError: A file is missing or not valid, the sample rate is unknown or unsuitable,
            `level` or `origin` is not valid, or `out` exists.
        FileError: No frame was found whole, or a file cannot be read or written.
    """
    if level not in (None, "recording", "pilots") or origin not in (None, *Origin):
        raise InputError(f"level is recording or pilots, and origin one of {', '.join(Origin)}")
    waveform_plan = WaveformPlan.load(user_path(waveform))
    if (levels := waveform_plan.header.levels).relative:
        if level == "recording":
            raise InputError(
                f"the calibration of {waveform} has its levels in {levels}, so a recording's own "
                "level cannot be compared with it. Use --level pilots."
            )
        level = "pilots"
    paths = [recordings] if isinstance(recordings, str | Path) else recordings
    downconverters = [
        _downconverter(
            open_recording(p, format, variable=variable), sample_rate_hz, waveform_plan, level
        )
        for p in paths
    ]
    path = unused_name("capture") if out is None else user_path(out)
    comparator = Comparator(path)
    with CaptureWriter(path) as writer:
        emit = broadcast(writer, comparator, *listeners)
        received: dict[Segment, _ReceivedFrame] = {}
        broken: list[Segment] = []
        instruments = {"imported": waveform_plan.header.instruments["waveform"]}
        for number, downconverter in enumerate(downconverters, 1):
            facts = _receive_recording(waveform_plan, downconverter, level, received, broken, emit)
            instruments[f"recording {number}"] = facts
        if broken and not received:
            raise FileError(
                f"every frame in {', '.join(map(str, paths))} has lost samples, or zeros in their "
                "place. Record again at a lower sample rate, or to a faster disk."
            )
        if not received:
            raise FileError(
                f"no frame of {waveform} is in {', '.join(map(str, paths))}. Check that this is "
                "the waveform that was played, the sample rate, the frequency and the format, and "
                "that the signal stands above the noise."
            )
        if missing := len(waveform_plan.segments) - len(received):
            emit(Warned(f"{missing} of {len(waveform_plan.segments)} frames were not found whole."))
        header = replace(
            waveform_plan.header,
            origin=Origin(origin or waveform_plan.header.origin),
            started=now(),
            software=f"ris-testbed {version('ris-testbed')}",
            instruments=instruments,
        )
        codebook = _unmirrored(
            waveform_plan.codebook, [found for _, found, _ in received.values()], emit
        )
        emit(Started(header))
        emit(CodebookChosen(codebook))
        keep_iq = keep_iq or waveform_plan.campaign.capture.keep_iq
        for segment in waveform_plan.segments:
            block = Block(segment.point, segment.number, Status.NO_SYNC, 0, time_s=time.time())
            for _ in range(broken.count(segment)):
                emit(BlockDone(replace(block, status=Status.LOST_SAMPLES)))
            if segment in broken and segment not in received:
                continue
            if segment in received:
                detection, reception, scale = received.pop(segment)
                block = replace(
                    block, status=Status.OK, sample_rate_hz=detection.downconverter.sample_rate_hz
                )
                block = detected(block, reception, waveform_plan.words(segment), codebook)
                if keep_iq:
                    block = replace(block, iq=detection.recording().samples * np.float32(scale))
            emit(BlockDone(block))
        emit(Finished())
    return comparator.comparison()


def _downconverter(
    file: IqFile, rate_hz: float | None, waveform_plan: WaveformPlan, level: LevelSource | None
) -> Downconverter:
    """Check a recording's sample rate and unit, and return a downconverter for it."""
    signal = waveform_plan.campaign.signal
    rate_hz = file.sample_rate_hz if rate_hz is None else rate_hz
    if rate_hz is None:
        raise InputError(f"{file.path} does not state its sample rate. Give --rate.")
    least_hz = _FEWEST_SAMPLES_PER_SYMBOL * signal.symbol_rate_hz
    most_hz = _MOST_SAMPLES_PER_SYMBOL * signal.symbol_rate_hz
    if not least_hz <= rate_hz <= most_hz:
        raise InputError(
            f"{file.path}: the sample rate is {rate_hz:g} Hz, but this waveform needs "
            f"{least_hz:g} to {most_hz:g} Hz"
        )
    if level == "recording" and not file.unit:
        raise InputError(f"{file.path} has no absolute unit, so only the pilots can give its level")
    return Downconverter(file, rate_hz, signal)


def _receive_recording(
    waveform_plan: WaveformPlan,
    downconverter: Downconverter,
    level: LevelSource | None,
    received: dict[Segment, _ReceivedFrame],
    broken: list[Segment],
    emit: Listener,
) -> dict[str, Any]:
    """Add one recording's frames to `received`, or to `broken` if they have lost samples.

    Returns the facts about the recording that are stored in the capture's header.
    """
    file, rate_hz = downconverter.file, downconverter.file_rate_hz
    seen = find_frames(waveform_plan, downconverter)
    # Recorders disagree on which channel is I, and a mixer can mirror the spectrum. The sync run
    # and the labels are complex, so they are found in only one of the two orders.
    if not seen and (
        seen := find_frames(waveform_plan, replace(downconverter, file=_swapped(file)))
    ):
        file = _swapped(file)
    overridden = file.sample_rate_hz not in (None, rate_hz)
    instead = f", and not the {file.sample_rate_hz:.12g} that it states" if overridden else ""
    emit(Note(f"{file.path} is read as {file.format}: {file.read_as}."))
    emit(Note(f"Its rate is taken as {rate_hz:.12g} samples/s{instead}."))
    for warning in file.warnings:
        emit(Warned(warning))
    found = [(detection, reception) for detection, reception in seen if reception]
    broken += [detection.segment for detection, reception in seen if reception is None]
    facts: dict[str, Any] = {
        "file": file.path.name,
        "format": file.format,
        "read_as": file.read_as,
        "samples": file.samples,
        "segments": max(len(file.segments), 1),
        "sample_rate_hz": rate_hz,
        "warnings": [warning.replace(str(file.path), file.path.name) for warning in file.warnings],
        "frames": len(found),
    }
    emit(Note(f"{file.path}: {counted(len(found), 'frame')} found."))
    if gaps := len(seen) - len(found):
        text = f"Rejected for lost samples: {counted(gaps, 'more frame')}. Where a frame was "
        emit(Warned(f"{text}recorded again, the first whole one counts."))
    if not found:
        return facts

    # One least-squares factor scales the whole recording, so that the steps between its powers are
    # still judged.
    field = waveform_plan.codebook.reference_field
    expected = np.array([field * math.sqrt(from_db(s.segment.power_dbm)) for s, _ in found])
    scale = float(expected @ expected / (expected @ [reception.gain for _, reception in found]))
    if file.mw_per_unit and level != "pilots":
        above_db, scale = to_db(file.mw_per_unit / scale**2), math.sqrt(file.mw_per_unit)
        facts.update(level_from="recording", pilots_over_calibration_db=round(above_db, 2))
        text = f"The level is the recording's own; its pilots are {above_db:+.2f} dB from the "
        text += "calibration. If the radios or cables differ from those calibrated: --level pilots."
    else:
        facts.update(level_from="pilots", gain_applied_db=round(to_db(scale**2), 2))
        text = "The level is taken from the pilots, so the comparison cannot show a loss of gain."
    emit(Note(text))

    before = len(received)
    for detection, reception in found:
        if detection.segment not in received:
            reception.received[:] *= scale
            reception.pilots["received"] *= scale
            received[detection.segment] = (
                detection,
                replace(reception, gain=reception.gain * scale),
                scale,
            )
    if repeats := len(found) - (len(received) - before):
        emit(Warned(f"Recorded again: {counted(repeats, 'frame')}. The first of each counts."))
    return facts


def _swapped(file: IqFile) -> IqFile:
    return replace(
        file,
        reader=lambda start, count: np.complex64(1j) * file.reader(start, count).conj(),
        read_as=f"{file.read_as}; I and Q were then swapped",
        remarks=(*file.remarks, "holds frames only with I and Q swapped, so it is read that way"),
    )


def _unmirrored(codebook: Codebook, receptions: list[Reception], emit: Listener) -> Codebook:
    """Conjugate the codebook's fields if the probes show that the calibration is mirrored.

    A calibration from powers alone cannot distinguish a surface from its complex conjugate.
    """
    if not codebook.calibration.estimate.ambiguous_mirror:
        return codebook
    fields = np.sum([probed_fields(r.pilots, codebook.patterns)[0] for r in receptions], axis=0)
    if np.dot(fields.imag, codebook.points[: codebook.patterns].imag) >= 0:
        return codebook
    emit(Note("The pilots show the calibration's mirror image, so its points are conjugated."))
    chosen = codebook.pattern_set
    return replace(codebook, pattern_set=replace(chosen, fields=chosen.fields.conj()))
