"""The result of focusing or nulling a surface."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.common.display import ShownInNotebooks
from testbed.records import Origin

_LIMITS = {
    "goal": "which is as deep as was aimed for",
    "noise": "which is down to the noise of the measurement; more power would show more",
    "surface": "and no pattern was found that does better",
}


@dataclass(frozen=True)
class Focus(ShownInNotebooks):
    """The pattern that `testbed.focus` left on the surface, and what it gives.

    Every level is a power gain in dB, as `relative_to` says.

    Attributes:
        null: Whether the least power was asked for, and not the most.
        states: The state of each element, seen from the front, shape (rows, columns).
        level_db: The measured level of that pattern. It is never below `noise_db`.
        predicted_db: The level that the calibration promised before any improvement. For a null it
            includes the calibration's own errors.
        random_db: The mean power of the random patterns that were measured.
        random_patterns: Their number.
        focus_db: The measured level of the focused surface, which a null is compared with.
        noise_db: The level of the noise that is left in the measurement of `level_db`.
        limited_by: What ended a null: "goal" if it is deep enough, "noise", or "surface" if no
            better pattern was found. It is None for a focus.
        relative_to: What the levels are relative to, in words.
        amplified: Whether the levels were measured with every amplifier on.
        rounds: The rounds of improvement by measurement.
        air_s: About how long the bench transmitted to measure, any calibration included.
        frequency_hz: The carrier frequency.
        origin: Whether the devices were real or emulated.
        file: The file that holds the pattern, or None.
    """

    null: bool
    states: NDArray[np.uint8] = field(repr=False)
    level_db: float
    predicted_db: float
    random_db: float
    random_patterns: int
    focus_db: float
    noise_db: float
    limited_by: str | None
    relative_to: str
    amplified: bool
    rounds: int
    air_s: float
    frequency_hz: float
    origin: Origin
    file: Path | None

    @property
    def gain_db(self) -> float:
        """The level over the mean power of random patterns. It is negative for a null."""
        return self.level_db - self.random_db

    def as_dict(self) -> dict[str, Any]:
        """Return the result as `ris focus --json` prints it."""
        return vars(self) | {
            "states": self.states.tolist(),
            "gain_db": self.gain_db,
            "origin": self.origin.value,
            "file": self.file and str(self.file),
        }


def summary(result: Focus) -> dict[str, str]:
    """Return the result in words, by the label of each line."""
    count = result.random_patterns
    lines = {
        "Null" if result.null else "Focus": (
            f"{'about ' * (result.limited_by == 'noise')}{result.level_db:.1f} dB measured, "
            f"{result.predicted_db:.1f} dB predicted"
        ),
        "Gain": f"{result.gain_db:+.1f} dB over the mean of {count} random patterns",
    }
    if result.limited_by:
        depth_db = result.focus_db - result.level_db
        lines["Depth"] = f"{depth_db:.1f} dB under the focus, {_LIMITS[result.limited_by]}"
    lines["Levels"] = result.relative_to + ", with every amplifier on" * result.amplified
    lines["Measured"] = (
        f"{result.origin.label}, {result.frequency_hz / 1e9:.9g} GHz, "
        f"{result.air_s:.3g} s on the air"
    )
    return lines | {"File": str(result.file or "not saved")}
