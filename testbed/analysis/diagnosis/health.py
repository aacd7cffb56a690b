"""The bench's health: its noise spectrum, and each impairment with its cost and its cure."""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from sim.common.arrays import Real
from sim.common.units import to_db
from testbed.analysis.diagnosis.causes import Cause, FaultKind
from testbed.common.levels import ABSOLUTE
from testbed.records import Block

_KEPT_BLOCKS = 256


@dataclass(frozen=True)
class Impairment:
    """One imperfection of the bench, with its cost and its cure.

    Attributes:
        name: What it is, such as "interference" or "dc offset".
        cost_db: A rough estimate of how much more transmit power would make up for it.
        finding: What was measured, in words.
        cure: What to try, in words; empty if it is corrected.
        corrected: Whether the testbed has taken it out, so that it costs nothing.
    """

    name: str
    cost_db: float
    finding: str
    cure: str
    corrected: bool = False

    @classmethod
    def of(cls, cause: Cause) -> "Impairment":
        return cls(cause.flaw.value, cause.size_db, cause.evidence, cause.advice)


@dataclass(frozen=True)
class Health:
    """The state of the bench itself, judged apart from the comparison with the prediction.

    A fault that was there during the calibration affects the prediction and the data alike. The
    comparison cannot show such a fault, but the health can.

    Attributes:
        impairments: What was found, the costliest first and the corrected ones last.
        doubts: A sentence for each assumption of the prediction that does not hold.
        spectrum_hz: The frequencies of the noise spectrum, as offsets from the carrier. They span
            one symbol rate, and are empty if there is no noise to show.
        spectrum_dbm_hz: The power density of the quiet slots at those frequencies, after the
            receiver's corrections.
        floor_dbm_hz: The density of the thermal noise alone; NaN if there is no spectrum.
        unit: "dBm" or "dBFS". Both densities are in this unit per hertz.
    """

    impairments: tuple[Impairment, ...] = ()
    doubts: tuple[str, ...] = ()
    spectrum_hz: tuple[float, ...] = ()
    spectrum_dbm_hz: tuple[float, ...] = ()
    floor_dbm_hz: float = math.nan
    unit: str = ABSOLUTE

    def with_spectrum(self, spectrum_mw: Real, thermal_mw: float, symbol_rate_hz: float) -> Self:
        """Return a copy with the spectrum filled in, from powers at the matched filter's output."""
        steps = np.arange(len(spectrum_mw)) / len(spectrum_mw) - 0.5
        return replace(
            self,
            spectrum_hz=tuple((steps * symbol_rate_hz).tolist()),
            spectrum_dbm_hz=tuple(to_db(np.maximum(spectrum_mw, 1e-30) / symbol_rate_hz).tolist()),
            floor_dbm_hz=to_db(thermal_mw / symbol_rate_hz),
        )

    def as_dict(self) -> dict[str, Any]:
        """Return the health as plain data, with the attributes' names as keys."""
        return asdict(self)


class ImpairmentLog:
    """Keeps what the receiver and the backend measured in the latest blocks, by name."""

    def __init__(self) -> None:
        self._values: defaultdict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=_KEPT_BLOCKS)
        )

    def add(self, block: Block) -> None:
        noted = vars(block.impairments) | {"offset_hz": block.frequency_offset_hz}
        for name, value in noted.items():
            self._values[name].append(value)

    def usual(self, name: str) -> float:
        """Return the median of a measurement; NaN unless at least half of the blocks have it."""
        values = [value for value in self._values[name] if not math.isnan(value)]
        return (
            statistics.median(values)
            if 2 * len(values) >= len(self._values[name]) > 0
            else math.nan
        )

    def corrected(self, symbol_rate_hz: float) -> Iterator[Impairment]:
        """Yield an `Impairment` for each fault that was taken out of most blocks."""
        usual = self.usual
        offset_hz = (
            usual("offset_hz") if abs(usual("offset_hz")) > symbol_rate_hz / 10 else math.nan
        )
        for name, value, finding in (
            ("carrier offset", offset_hz, "the receiver follows a carrier that is {:+,.0f} Hz off"),
            (FaultKind.DC_OFFSET, usual("dc_dbc"), "the receiver takes out {:.0f} dBc"),
            (
                "carrier leakage",
                usual("leakage_dbc"),
                "the waveform cancels the generator's {:.0f} dBc",
            ),
            (
                FaultKind.IQ_IMAGE,
                usual("generator_image_db"),
                "the waveform cancels the generator's {:.0f} dB",
            ),
            (
                FaultKind.IQ_IMAGE,
                usual("analyser_image_db"),
                "the receiver takes out the analyser's {:.0f} dB",
            ),
            (
                FaultKind.SPUR,
                usual("spur_dbc"),
                f"the receiver takes out {{:.0f}} dBc at {usual('spur_hz'):+,.0f} Hz",
            ),
            (
                FaultKind.PATTERN_TIMING,
                usual("pattern_lag_symbols"),
                "the controller's sequence is moved ahead to cancel a {:.0f}-symbol lag",
            ),
            (
                "clock slip",
                usual("timer_slip_ppm"),
                "the controller's timer is trimmed by {:+.0f} ppm to the radio's clock",
            ),
        ):
            if not math.isnan(value):
                yield Impairment(str(name), 0.0, finding.format(value), "", corrected=True)
