"""Check a campaign and estimate its time and size, before any device is touched."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Any

from testbed.bench.limits import check_amplifier_count, check_transmission
from testbed.bench.opening import check_drivers
from testbed.calibrating.codebook import choose_codebook, min_distances
from testbed.calibrating.over_air import known_states
from testbed.calibrating.ports import strongest_model
from testbed.common.display import ShownInNotebooks
from testbed.common.levels import INSTRUMENTS, Levels
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.config.toml_io import render
from testbed.errors import InputError
from testbed.radio.reception import PILOT
from testbed.radio.transmit.frame import GUARD_SLOTS, frame_slots
from testbed.radio.transmit.transmission import QUIET_SLOTS
from testbed.records import SYMBOL, Calibration, Codebook, Header, Origin, now
from testbed.sequencer.payload import Payload, read_files

# The calibration, the configuration and HDF5's own records, for a panel of common size.
_FIXED_BYTES = 100_000
FIRST_QUIET_SLOTS = 4096
"""The quiet slots of a run's first block. With these, even one block gives the noise to 0.07 dB."""


@dataclass(frozen=True)
class Cost:
    """An estimate of how long a sweep takes and how large its capture becomes.

    Attributes:
        blocks: The number of blocks, over all the sweep points.
        symbols: The number of payload symbols.
        duration_s: The air time. Uploads and downloads take more time on top of it.
        file_bytes: The size of the capture.
    """

    blocks: int
    symbols: int
    duration_s: float
    file_bytes: int


@dataclass(frozen=True)
class Plan(ShownInNotebooks):
    """What a run will do. `testbed.plan` returns it.

    Attributes:
        campaign: The campaign, with every default filled in.
        files: The contents of the payload files, by stream.
        payload: The source of the words to send.
        codebook: The patterns, if a calibration was given. Otherwise it is None.
        levels: The units of the run: the bench's, or in the simulator the calibration's.
    """

    campaign: Campaign
    files: Mapping[str, bytes]
    payload: Payload
    codebook: Codebook | None
    _on_bench: bool
    levels: Levels = INSTRUMENTS

    @property
    def least(self) -> Cost:
        """The estimate if every sweep point reaches its number of errors as early as it can."""
        sweep = self.campaign.sweep
        fewest = sweep.max_symbols
        if sweep.min_errors:
            blocks = -(-max(self.payload.symbols, sweep.min_errors) // sweep.block_symbols)
            fewest = min(fewest, blocks * sweep.block_symbols)
        return _cost(self.campaign, fewest, self._on_bench)

    @property
    def most(self) -> Cost:
        """The estimate if every sweep point runs to its limit of symbols."""
        return _cost(self.campaign, self.campaign.sweep.max_symbols, self._on_bench)

    @property
    def calibration_s(self) -> float:
        """The most air time that calibrating may take. It is 0 if no calibration is needed."""
        if self.codebook or not self._on_bench:
            return 0
        settings, signal = self.campaign.calibration, self.campaign.signal
        slots = frame_slots(settings.max_symbols, signal.pilot_spacing)
        return settings.duration_s or slots / signal.symbol_rate_hz

    @property
    def min_distances(self) -> dict[str, float | None]:
        """The minimum distance between the constellation points, as a field, by synthesis rule.

        The keys are "paper", "total" and "adapted". A rule that the board cannot use has None.
        Without a calibration, the result is empty.
        """
        return min_distances(self.codebook.calibration, self.campaign) if self.codebook else {}

    def header(
        self,
        origin: Origin,
        instruments: Mapping[str, Mapping[str, Any]],
        timing: str = "clocked",
        bench: BenchConfig | None = None,
    ) -> Header:
        """Return the header of a capture that begins now."""
        campaign = self.campaign
        return Header(
            origin=origin,
            timing=timing,
            name=campaign.name,
            started=now(),
            software=f"ris-testbed {version('ris-testbed')}",
            seed=campaign.seed,
            power_dbm=tuple(campaign.sweep.power_dbm),
            tolerance_db=campaign.comparison.tolerance_db,
            campaign_toml=render(campaign),
            bench_toml=render(bench) if bench else "",
            instruments=instruments,
            payload=self.files,
            levels=self.levels,
        )

    def as_dict(self) -> dict[str, Any]:
        """Return the plan as plain values, as `ris run --dry-run --json` prints them."""
        return {
            "campaign": self.campaign.model_dump(),
            "least": asdict(self.least),
            "most": asdict(self.most),
            "calibration_s": self.calibration_s,
            "min_distances": self.min_distances,
            "levels": self.levels.as_dict(),
        }


def make_plan(
    campaign: Campaign,
    bench: BenchConfig | None,
    calibration: Calibration | None,
    files: Mapping[str, bytes] | None = None,
) -> Plan:
    """Check a campaign against a bench and a calibration, and return its plan.

    `bench` is None for the simulator. `files`, if given, replace the campaign's payload files.
    """
    modulation, sweep = campaign.modulation, campaign.sweep
    if bench and modulation.amplified and bench.amplifiers.driver == "none":
        raise InputError(
            f'modulation.mode = "{modulation.mode}" needs amplifiers, but the bench file has none'
        )
    levels = bench.levels if bench else calibration.levels if calibration else INSTRUMENTS
    if not bench and calibration and calibration.origin is not Origin.SIMULATOR:
        campaign.check_power_unit(levels, "the calibration")
    codebook = None
    if calibration:
        calibration = calibration.at(campaign.frequency_hz)
        calibration = replace(calibration, band=None) if calibration.band else calibration
        codebook = choose_codebook(calibration, campaign)
        calibration = codebook.calibration
    if bench:
        check_drivers(bench)
        highest_dbm = max(campaign.calibration_power_dbm, *sweep.power_dbm)
        # Other instruments' levels say nothing of this bench, until the run has measured its gain.
        known = (
            strongest_model(calibration)
            if calibration and calibration.levels == bench.levels
            else None
        )
        check_transmission(bench, campaign, highest_dbm, known)
        if codebook:
            check_amplifier_count(bench, codebook.pattern_set.patterns)
        if calibration is None or campaign.drift.action == "recalibrate":
            known_states(campaign)
    files = read_files(campaign) if files is None else files
    payload = Payload(campaign.seed, modulation.psk, modulation.patterns, files)
    if payload.symbols > sweep.max_symbols:
        raise InputError(
            f"the payload files need {payload.symbols} symbols a point, but the limit is "
            f"{sweep.max_symbols}. Raise sweep.max_symbols or --symbols."
        )
    return Plan(campaign, files, payload, codebook, bench is not None, levels)


def _cost(campaign: Campaign, symbols_per_point: int, on_bench: bool) -> Cost:
    keep_iq = campaign.capture.keep_iq and on_bench
    signal, sweep = campaign.signal, campaign.sweep
    whole, rest = divmod(symbols_per_point, sweep.block_symbols)
    slots = whole * frame_slots(sweep.block_symbols, signal.pilot_spacing)
    slots += frame_slots(rest, signal.pilot_spacing) if rest else 0
    blocks = whole + bool(rest)
    pilots = slots - symbols_per_point - 2 * GUARD_SLOTS * blocks
    size = symbols_per_point * SYMBOL.itemsize + pilots * PILOT.itemsize
    size += slots * signal.samples_per_symbol * 8 if keep_iq else 0
    points = len(sweep.power_dbm)
    more = FIRST_QUIET_SLOTS - 2 * QUIET_SLOTS
    more_bytes = more * (PILOT.itemsize + signal.samples_per_symbol * 8 * keep_iq)
    return Cost(
        points * blocks,
        points * symbols_per_point,
        (points * slots + more) / signal.symbol_rate_hz,
        points * size + more_bytes + _FIXED_BYTES,
    )
