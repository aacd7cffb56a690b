"""What `shared_table` and `per_element` have in common.

Each makes a *survey*: rounds of measuring and fitting, until the model is accurate enough.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.common.dead_elements import DeadElementTest, state_variance
from calibration.model import Patterns, SurfaceModel

MAX_ROUNDS = 5
"""Each round aims at the full accuracy, so this limit matters only if the errors stop falling."""
_FAINT = 0.2
"""Elements below this share of the rms magnitude are left out of the phase error.

The value is a judgement. Faint elements add little to a field, yet would take most of the symbols.
"""


@dataclass(frozen=True)
class Survey:
    """The model after a round, with the rms error of each response in `uncertainty`."""

    model: SurfaceModel
    uncertainty: NDArray[np.float64]
    reference: Patterns
    """The pattern whose field has phase zero."""
    dead_test: DeadElementTest

    def phase_errors(self) -> NDArray[np.float64]:
        return phase_errors(self.model, self.uncertainty)


def phase_errors(model: SurfaceModel, uncertainty: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each layer's rms phase error in radians, relative to the stronger layer's responses."""
    swing = state_variance(model).max(axis=1)
    counted = swing > _FAINT**2 * swing.mean()
    power = np.sum(np.abs(model.response[counted]) ** 2, axis=1).max(axis=1)
    variance = np.sum(uncertainty[counted] ** 2, axis=1) / (2 * power[:, None])
    return np.asarray(np.sqrt(variance.mean(axis=0)))


def symbols_wanted(
    spent: NDArray[np.float64], errors: NDArray[np.float64], target: float, affordable: float
) -> NDArray[np.float64]:
    """The further symbols that bring each layer's error to `target`, up to `affordable` in all.

    The variance falls as 1/symbols.
    """
    # Ask for a tenth more, because another round would cost more than that.
    wanted = spent * np.maximum(1.1 * (errors / target) ** 2 - 1, 0)
    return np.asarray(wanted * min(1, affordable / max(wanted.sum(), 1)))
