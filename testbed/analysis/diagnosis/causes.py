"""The faults that the diagnosis can name, and what to try for each."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any


class FaultKind(StrEnum):
    """A kind of fault. The values appear in JSON and on screens."""

    STALE_CALIBRATION = "stale calibration"
    PATTERN_TIMING = "pattern timing"
    COMPRESSION = "compression"
    PHASE_NOISE = "phase noise"
    EXTRA_NOISE = "extra noise"
    INTERFERENCE = "interference"
    SPUR = "spur"
    DC_OFFSET = "dc offset"
    IQ_IMAGE = "iq image"
    LOST_SAMPLES = "lost samples"
    INTERSYMBOL_INTERFERENCE = "intersymbol interference"
    ELEMENT_COUPLING = "element coupling"


_ADVICE = {
    FaultKind.STALE_CALIBRATION: (
        "Calibrate again, and look for a moved antenna or a stuck element."
    ),
    FaultKind.PATTERN_TIMING: (
        "Lower signal.symbol_rate_hz or raise signal.taper, and check the marker cable and the "
        "controller's delay."
    ),
    FaultKind.COMPRESSION: ("Lower the power, or put an attenuator before the stage that limits."),
    FaultKind.PHASE_NOISE: (
        "Lock generator and analyser to one 10 MHz reference, and lower signal.pilot_spacing "
        "(stepped: sweep.block_symbols)."
    ),
    FaultKind.EXTRA_NOISE: (
        "Look for a noisy amplifier or supply, and check the analyser's attenuation and input "
        "range. On a software radio, raise the receive gain."
    ),
    FaultKind.INTERFERENCE: (
        "Move frequency_hz to a free channel, switch off Wi-Fi nearby, or shield the bench."
    ),
    FaultKind.SPUR: (
        "Move frequency_hz by a few symbol rates, or find the tone's source, which is often a "
        "clock or a switching supply."
    ),
    FaultKind.DC_OFFSET: ("Run the generator's IQ calibration and the analyser's alignment."),
    FaultKind.IQ_IMAGE: ("Run the IQ calibration of the generator and of the analyser."),
    FaultKind.LOST_SAMPLES: (
        "Lower the sample rate or sweep.block_symbols, close other programs, and give the radio"
        " a USB or network port of its own."
    ),
    FaultKind.INTERSYMBOL_INTERFERENCE: (
        "Widen the analyser's IF filter to at least three times the symbol rate, or lower "
        "signal.symbol_rate_hz."
    ),
    FaultKind.ELEMENT_COUPLING: (
        'With modulation.synthesis = "total" or modulation.scheme = "adapted", a run corrects its '
        "patterns for this, and the cost is what is then left."
    ),
}


@dataclass(frozen=True)
class Cause:
    """A fault that the diagnosis found, with its cost and the evidence for it.

    Attributes:
        flaw: The kind of fault. It equals a string such as "phase noise" or "stale calibration".
        size_db: A rough estimate of its cost: how much more transmit power would make up for it.
        evidence: What was measured that points to this fault, in words.
    """

    flaw: FaultKind
    size_db: float
    evidence: str

    @property
    def advice(self) -> str:
        """What to try against this kind of fault, in a sentence."""
        return _ADVICE[self.flaw]

    def as_dict(self) -> dict[str, Any]:
        """Return the cause as plain data. The key "cause" holds `flaw`."""
        return {
            "cause": self.flaw.value,
            "size_db": self.size_db,
            "evidence": self.evidence,
            "advice": self.advice,
        }
