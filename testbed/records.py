"""The plain data that a run produces. Events carry these records, and files store them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import IntEnum, StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.antennas.model import Antennas
from calibration.band import Band
from calibration.correction import Round
from calibration.estimate import Estimate
from calibration.model import CalibrationError
from calibration.placement.criterion import Criterion
from calibration.synthesis import PatternSet
from sim.common.mapping import compose
from testbed.common.display import ShownInNotebooks
from testbed.common.levels import INSTRUMENTS, Levels
from testbed.common.table_report import TableReport
from testbed.errors import InputError
from testbed.radio.estimators.noise import Noise
from testbed.radio.reception import PILOT, Impairments

SYMBOL = np.dtype([("received", "<c8"), ("sent", "<u2"), ("decided", "<u2")])
# A noise floor that was fitted as 0 is taken to be this share of the noise with every amplifier on.
# It would otherwise make any pattern without amplifiers seem free of errors.
_UNSEEN_FLOOR = 0.02


def now() -> str:
    """Return the present time in UTC, as ISO 8601 text."""
    return datetime.now(UTC).isoformat(timespec="seconds")


class Origin(StrEnum):
    """Where data came from. Every file and screen states it.

    Attributes:
        REAL: Real devices.
        VIRTUAL: A bench with at least one emulated device.
        SIMULATOR: The simulator, which uses no devices.
        UNSTATED: A table whose origin the user did not state.
    """

    REAL = "real"
    VIRTUAL = "virtual"
    SIMULATOR = "simulator"
    UNSTATED = "unstated"

    @property
    def label(self) -> str:
        """The origin in words, such as "virtual bench"."""
        return {
            "real": "real devices",
            "virtual": "virtual bench",
            "unstated": "user's files (origin not stated)",
        }.get(self, self.value)


@dataclass(frozen=True)
class Calibration(ShownInNotebooks):
    """A model of one surface at one frequency, and where it came from.

    Attributes:
        estimate: The model, with its uncertainty and the result of its held-out check.
        noise_per_hz: The noise density that was measured, in mW/Hz. It is zero for a calibration
            from a table or a VNA, until a run has measured it.
        frequency_hz: The carrier frequency. It is NaN if a table did not state it.
        surface: The identity of the board. It is empty for a calibration from a table.
        origin: Where the measurements came from.
        created: When it was made, as ISO 8601 text in UTC.
        phase_noise_rad: The RMS phase error of one received symbol that the receiver's tracking
            leaves. It is 0 if none was found or it was not measured.
        levels: The units that its fields and its noise were measured in.
        band: The model at every frequency of a VNA's sweep, or None. `at` takes one of them.
        link_gain_db: The gain by which a run multiplied the fields, because they were measured
            with other instruments. It is None if they are as they were measured.
        tables: How each of the user's tables was read, if it was made from any.
        antennas: With several transmit antennas, the model of each port and the `beam` that
            `estimate` is for. With one it is None.
    """

    estimate: Estimate
    noise_per_hz: Noise
    frequency_hz: float
    surface: str
    origin: Origin
    created: str
    phase_noise_rad: float = 0.0
    levels: Levels = INSTRUMENTS
    band: Band | None = field(default=None, repr=False)
    link_gain_db: float | None = None
    tables: tuple[TableReport, ...] = field(default=(), repr=False)
    antennas: Antennas | None = field(default=None, repr=False)

    def at(self, frequency_hz: float) -> "Calibration":
        """Return the calibration for another frequency of its band.

        Args:
            frequency_hz: The carrier frequency. Between two points of the band, the model is
                interpolated, and a note gives the error.

        Returns:
            The calibration, with the same band. If the frequency is within 1 ppm of its own, or it
            states none, it is returned as it is.

        Raises:
            InputError: It has no band, the frequency is outside the band, or the points are too far
                apart there.
        """
        own_hz = self.frequency_hz
        if math.isnan(own_hz) or math.isclose(own_hz, frequency_hz, rel_tol=1e-6):
            return self
        if self.band is None:
            raise InputError(
                f"the calibration was made at {own_hz / 1e9:.9g} GHz, but "
                f"{frequency_hz / 1e9:.9g} GHz is needed. Calibrate again."
            )
        try:
            return replace(self, estimate=self.band.at(frequency_hz), frequency_hz=frequency_hz)
        except CalibrationError as error:
            raise InputError(str(error)) from error

    @property
    def ports(self) -> int:
        """The number of transmit antennas that it was made with."""
        return self.antennas.model.count if self.antennas else 1

    @property
    def knows_the_link(self) -> bool:
        """Whether it has a link's level and noise. A table or a VNA gives neither."""
        return self.estimate.method in ("coherent", "power") or self.link_gain_db is not None

    def criterion(self, psk: int) -> Criterion:
        """Return the measured noise in the form that judges a constellation."""
        noise, board = self.noise_per_hz, self.estimate.model.board
        floor_mw = noise.floor_mw or _UNSEEN_FLOOR * noise.per_amplifier_mw * board.elements
        share = noise.per_amplifier_mw / floor_mw if floor_mw else 0.0
        return Criterion(psk, share, self.phase_noise_rad)


@dataclass(frozen=True)
class Correction:
    """How the patterns of a codebook were measured over the air and brought into place.

    Attributes:
        designed: The fields that the calibration's model promised, shape (P,).
        rounds: The patterns and their fields as first measured, and after each round. The last is
            a fresh, precise measurement of the patterns that were used.
        fresh: Whether the calibration had been made just before, by the same run.
    """

    designed: NDArray[np.complex128]
    rounds: tuple[Round, ...]
    fresh: bool


@dataclass(frozen=True)
class Codebook:
    """The patterns that carry the surface's bits, as chosen from one calibration.

    Attributes:
        calibration: The calibration that the patterns were chosen from.
        pattern_set: The P patterns, each with its N_a, its ψ and its field. The fields are the
            measured ones if there is a `correction`, and otherwise the model's.
        psk: The PSK order A of the transmitter.
        correction: How the patterns were measured and corrected, or None if they were not.
    """

    calibration: Calibration
    pattern_set: PatternSet
    psk: int
    correction: Correction | None = None

    @property
    def patterns(self) -> int:
        """The number of patterns, P."""
        return len(self.pattern_set.fields)

    @cached_property
    def reference_row(self) -> int:
        """The index of the reference pattern. It is the strongest, and carries the pilots."""
        return int(np.argmax(np.abs(self.pattern_set.fields)))

    @property
    def reference_field(self) -> float:
        """The magnitude of the reference pattern's field, as received over sent amplitude."""
        return float(abs(self.pattern_set.fields[self.reference_row]))

    @cached_property
    def points(self) -> NDArray[np.complex128]:
        """The constellation point of each word, shape (A·P,), relative to the reference field."""
        fields = self.pattern_set.fields
        return compose(fields / fields[self.reference_row], self.psk)


@dataclass(frozen=True)
class Header:
    """What is known of a run before its first block.

    Attributes:
        origin: Where the data comes from.
        timing: "clocked" or "stepped".
        name: The campaign's name.
        started: When the run began, as ISO 8601 text in UTC.
        software: The name and version of the program that made it.
        seed: The seed of the payload.
        power_dbm: The transmit power of each sweep point.
        tolerance_db: The largest implementation loss that counts as a match.
        campaign_toml: The whole campaign, as the text of a campaign file.
        bench_toml: The bench file's text. It is empty if there was no bench.
        instruments: For each role, the device's identity and its settings as they were read back.
        payload: The contents of the user's file, for each stream that has one.
        levels: The units of all the run's levels, which are dBm or dBFS.
    """

    origin: Origin
    timing: str
    name: str
    started: str
    software: str
    seed: int
    power_dbm: tuple[float, ...]
    tolerance_db: float
    campaign_toml: str
    bench_toml: str
    instruments: Mapping[str, Mapping[str, Any]]
    payload: Mapping[str, bytes]
    levels: Levels = INSTRUMENTS

    @property
    def imported(self) -> bool:
        """Whether the capture was imported from another tool's recordings."""
        return "imported" in self.instruments

    @property
    def level_from_pilots(self) -> bool:
        """Whether its levels were scaled to agree with the calibration, rather than measured."""
        return any(facts.get("level_from") == "pilots" for facts in self.instruments.values())


class Status(IntEnum):
    """Whether a block is good and, if it is not, why it was rejected.

    Attributes:
        OK: The block is good.
        NO_SYNC: The receiver did not find the frame.
        OVERLOAD: The signal was too strong for the analyser's input range.
        MISSED_EDGES: The controller did not count one marker edge for each slot.
        DEVICE_FAULT: A device failed or did not answer.
        TOO_SLOW: In stepped timing, the recording ended before the last burst was sent.
        LOST_SAMPLES: The recording has a gap.
        PORTS_MOVED: The phase between the transmitter's ports had moved, and spoilt the beam.
    """

    OK = 0
    NO_SYNC = 1
    OVERLOAD = 2
    MISSED_EDGES = 3
    DEVICE_FAULT = 4
    TOO_SLOW = 5
    LOST_SAMPLES = 6
    PORTS_MOVED = 7

    @property
    def label(self) -> str:
        """The status in words, such as "no sync"."""
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Block:
    """The result of one attempt to send and record a block of symbols.

    A rejected block holds no symbols. A number that was not measured is NaN. Where
    `Header.levels` says dBFS, a level is in dBFS, and full scale takes the place of √mW.

    Attributes:
        point: The index of its sweep point.
        number: Its number within that sweep point. A second attempt repeats the number.
        status: Whether it is good.
        calibration: The index of the run's codebook that was in use.
        time_s: When it was received, in seconds since 1970.
        level_dbm: The generator's level, as it was read back.
        max_level_dbm: The analyser's input range.
        sample_rate_hz: The analyser's sample rate.
        gain: The received amplitude of the reference pattern, in √mW.
        delay_s: The time from the start of the recording to the start of the frame.
        frequency_offset_hz: How far the carrier was above the campaign's frequency.
        clock_offset_ppm: The difference between the two instruments' sample clocks.
        symbols: One record for each payload symbol, with the value `received` in √mW and the words
            `sent` and `decided`.
        pilots: One record for each known slot: the sync runs, pilots, probes and quiet slots.
        iq: The recording's samples in √mW, if the campaign keeps them. Otherwise it is empty.
        impairments: The faults of the radios that the receiver measured in this block.
    """

    point: int
    number: int
    status: Status
    calibration: int
    time_s: float
    level_dbm: float = np.nan
    max_level_dbm: float = np.nan
    sample_rate_hz: float = np.nan
    gain: float = np.nan
    delay_s: float = np.nan
    frequency_offset_hz: float = np.nan
    clock_offset_ppm: float = np.nan
    symbols: NDArray[np.void] = field(default_factory=lambda: np.empty(0, SYMBOL))
    pilots: NDArray[np.void] = field(default_factory=lambda: np.empty(0, PILOT))
    iq: NDArray[np.complex64] = field(default_factory=lambda: np.empty(0, np.complex64))
    impairments: Impairments = field(default_factory=Impairments)

    @property
    def errors(self) -> int:
        """The number of symbols in which the decided word differs from the one that was sent."""
        return int(np.count_nonzero(self.symbols["sent"] != self.symbols["decided"]))
