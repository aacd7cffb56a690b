"""Tell the elements that do not answer to their state from those that have merely faded."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.model import SurfaceModel

_MISSED = 3e-4
"""The chance that noise lifts a dead element out of silence."""
_LEAK = 0.01
"""A dead element may still show this share of the rms response, through its neighbours."""
_FALSE_SHARE = 0.2
"""Silent elements are called dead if fading would explain no more than this share of them."""
_STEADIEST = 2.0
"""The largest Nakagami m taken for the healthy elements: about two Rician links with K = 8."""


@dataclass(frozen=True)
class Silence:
    elements: tuple[int, ...]
    """Those whose response cannot be told from none at all."""
    expected: float
    """How many healthy elements would be, given the spread of the others."""

    @property
    def dead(self) -> tuple[int, ...]:
        return self.elements if self.expected <= _FALSE_SHARE * len(self.elements) else ()

    @property
    def suspicious(self) -> bool:
        """Too many for fading, but too mixed with faded ones to name."""
        return not self.dead and len(self.elements) > self.expected + 4 * self.expected**0.5 + 2


def swing_power(model: SurfaceModel) -> NDArray[np.float64]:
    """The variance of each element's response over its states, shape (N, layers)."""
    return np.asarray(np.var(model.response, axis=1))


def find_silence(model: SurfaceModel, noise: NDArray[np.float64], freedom: int) -> Silence:
    """`noise` is the mean `swing_power` of a dead element, with `freedom` complex unknowns in it.

    The healthy elements' powers are taken to follow a gamma distribution, fitted by its moments.
    """
    from scipy.special import gammainc, gammainccinv

    power = swing_power(model)
    limit = (noise + _LEAK**2 * power.mean(axis=0)) * gammainccinv(freedom, _MISSED) / freedom
    silent = (power < limit).all(axis=1)
    if silent.all():
        return Silence(tuple(range(len(silent))), len(silent))
    heard = power[~silent, -1]
    shape = 1 / max(heard.var() / heard.mean() ** 2, 1 / _STEADIEST)
    expected = gammainc(shape, shape * limit[:, -1] / heard.mean()).sum()
    return Silence(tuple(np.flatnonzero(silent).tolist()), float(expected))
