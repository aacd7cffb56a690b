"""The result of comparing a run with its prediction."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from testbed.analysis.diagnosis.causes import Cause
from testbed.analysis.diagnosis.health import Health
from testbed.analysis.loss import Loss, Verdict
from testbed.analysis.measured_points import MeasuredPoints
from testbed.analysis.prediction import Prediction
from testbed.analysis.tally import Tally
from testbed.common.display import ShownInNotebooks
from testbed.common.levels import INSTRUMENTS, Levels
from testbed.records import Origin


@dataclass(frozen=True)
class Point:
    """The measured and the predicted error rates at one sweep point.

    Attributes:
        measured: The errors that were counted, and the transmit power.
        predicted: The rates that the points and the measured noise predict; None if every
            block was rejected.
        loss: The implementation loss at this power.
        verdict: The verdict on this sweep point alone.
    """

    measured: Tally
    predicted: Prediction | None
    loss: Loss
    verdict: Verdict

    @property
    def snr_db(self) -> float:
        """The signal-to-noise ratio Es/N0 that the prediction is made for; NaN if there is none.

        It is the mean power of the constellation's points over the noise power in one symbol. Both
        are measured without the payload. It is infinite if there is no noise.
        """
        if self.predicted is None:
            return math.nan
        evm = self.predicted.evm_percent / 100
        return -20 * math.log10(evm) if evm else math.inf

    def as_dict(self) -> dict[str, Any]:
        """Return the sweep point as plain data, with the keys that `ris compare --json` uses."""
        predicted = self.predicted
        return {
            **self.measured.as_dict(),
            "predicted": predicted and predicted.ser.as_dict(),
            "predicted_ber": predicted and predicted.ber.as_dict(),
            "predicted_evm_percent": predicted and predicted.evm_percent,
            **_judgement(self.loss, self.verdict),
            "snr_db": self.snr_db,
        }


@dataclass(frozen=True)
class Comparison(ShownInNotebooks):
    """A run's measured error rates beside their prediction, with a verdict.

    `run`, `compare` and `import_recording` return one.

    Attributes:
        file: The capture that holds the run.
        origin: Whether the data came from real devices, the virtual bench or the simulator.
        complete: Whether the run reached its end.
        tolerance_db: How far from 0 dB the loss may be for a match.
        points: The result at each sweep point that has blocks, in the order of the sweep.
        loss: The implementation loss, from the errors of all sweep points together.
        verdict: The verdict on that loss. It is also a mismatch if any one sweep point is, and it
            is not a match if a sweep point has no usable block.
        causes: The faults that the diagnosis found, the costliest first. A healthy bench has none.
        warnings: The warnings of the run, or of reading its capture, such as which blocks were
            damaged and left out. The first 20 are listed.
        health: The bench's noise spectrum and impairments.
        corrections: What measuring and correcting the patterns found, each time that it was done.
        levels: The units of the powers and of the noise, which are dBm or dBFS.
    """

    file: Path
    origin: Origin
    complete: bool
    tolerance_db: float
    points: tuple[Point, ...]
    loss: Loss
    verdict: Verdict
    causes: tuple[Cause, ...] = ()
    warnings: tuple[str, ...] = ()
    health: Health = field(default_factory=Health)
    corrections: tuple[MeasuredPoints, ...] = ()
    levels: Levels = INSTRUMENTS

    def as_dict(self) -> dict[str, Any]:
        """Return the comparison as plain data, with the keys that `ris compare --json` uses."""
        return {
            "file": str(self.file),
            "origin": self.origin.value,
            "complete": self.complete,
            "levels": self.levels.as_dict(),
            "tolerance_db": self.tolerance_db,
            **_judgement(self.loss, self.verdict),
            "causes": [cause.as_dict() for cause in self.causes],
            "health": self.health.as_dict(),
            "corrections": [each.as_dict() for each in self.corrections],
            "warnings": list(self.warnings),
            "points": [point.as_dict() for point in self.points],
        }


def _judgement(loss: Loss, verdict: Verdict) -> dict[str, Any]:
    return {
        "verdict": verdict.value,
        "loss_db": loss.db,
        "loss_interval_db": (loss.low_db, loss.high_db),
    }
