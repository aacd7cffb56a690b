"""The likely causes of a disagreement, and what to try for each."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any


class Flaw(StrEnum):
    STALE_CALIBRATION = "stale calibration"
    PATTERN_TIMING = "pattern timing"
    COMPRESSION = "compression"
    PHASE_NOISE = "phase noise"
    EXTRA_NOISE = "extra noise"


_ADVICE = {
    Flaw.STALE_CALIBRATION: "Calibrate again, and look for a moved antenna or a stuck element.",
    Flaw.PATTERN_TIMING: "Lower signal.symbol_rate_hz or raise signal.taper, and check the "
    "marker cable and the controller's delay.",
    Flaw.COMPRESSION: "Lower the power, or put an attenuator before the stage that limits.",
    Flaw.PHASE_NOISE: "Lock generator and analyser to one 10 MHz reference, and lower "
    "signal.pilot_spacing (stepped: sweep.block_symbols).",
    Flaw.EXTRA_NOISE: "Look for an interferer, a noisy amplifier or supply, and a changed "
    "analyser attenuation.",
}


@dataclass(frozen=True)
class Cause:
    flaw: Flaw
    size_db: float
    """How far it lowers the signal over the error power. It ranks causes, and is not the loss."""
    evidence: str

    @property
    def advice(self) -> str:
        return _ADVICE[self.flaw]

    def as_dict(self) -> dict[str, Any]:
        return {
            "cause": self.flaw.value,
            "size_db": self.size_db,
            "evidence": self.evidence,
            "advice": self.advice,
        }
