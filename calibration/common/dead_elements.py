"""Tell dead elements from healthy ones that have faded. Coherent calibrations use this rule.

The rule is our own. It looks at pᵢ, the variance of element i's response over its states. Both a
dead and a healthy element are taken to give a gamma distribution, written Gamma(shape, mean)::

    dead:     pᵢ ~ Gamma(d, vᵢ)    vᵢ is the noise in pᵢ, from d fitted complex values
    healthy:  pᵢ ~ Gamma(m, p̄)     Nakagami-m fading, with m and p̄ from the responsive elements

1. An element is *unresponsive* if its pᵢ is no more than noise could give a dead element.
2. If fading could explain many of the unresponsive elements, none is called dead.
3. Otherwise, one is dead if more dead elements are expected above its pᵢ than healthy ones below.

The constants are judgements. They trade dead elements that are missed against healthy ones that are
called dead, and lean towards missing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.groups import membership
from calibration.model import Board, SurfaceModel

_MISSED = 3e-4
"""The probability that noise makes a dead element look responsive."""
_LEAK = 0.01
"""The share of the rms response that a dead element may still show, through its neighbours."""
_FADED_OF_UNRESPONSIVE = 0.2
_FADED_OF_ALL = 0.003
"""Step 2: the most that fading may explain, as shares of the unresponsive and of all elements."""
_PRIOR_DEAD = 0.3
"""The number of dead elements expected on a board that has no other unresponsive element."""
_SURE_ODDS = 50
"""With odds below this in step 3, the result is doubtful and more averaging is worthwhile."""
_LARGEST_M = 2.0
"""A cap on m, so that deep fades are never ruled out. Two Rician paths with K = 8 give about 2."""
_MOST_NAMED = 20


@dataclass(frozen=True)
class DeadElementTest:
    """The result of `find_dead_elements`."""

    count: int
    """The number of unresponsive elements."""
    expected: float
    """How many of them fading would explain."""
    dead: tuple[int, ...] = ()
    doubtful: bool = False
    """More averaging might show one of the dead to be alive, or the other way round."""

    @property
    def suspicious(self) -> bool:
        """Whether more are unresponsive than fading explains, although none can be named."""
        return not self.dead and self.count > self.expected + 4 * math.sqrt(self.expected) + 2


def state_variance(model: SurfaceModel) -> NDArray[np.float64]:
    """The variance of each element's response over its states, shape (N, layers)."""
    return np.asarray(np.var(model.response, axis=1))


def find_dead_elements(
    power: NDArray[np.float64], noise: NDArray[np.float64], freedom: int
) -> DeadElementTest:
    """Apply the rule to pᵢ in `power` and vᵢ in `noise`, both (N, layers), with d = `freedom`.

    An element must be unresponsive in every layer. Steps 2 and 3 use the last, strongest layer.
    """
    from scipy.special import gammainc, gammaincc, gammainccinv

    noise = noise + _LEAK**2 * power.mean(axis=0)
    limit = noise * gammainccinv(freedom, _MISSED) / freedom
    unresponsive = (power < limit).all(axis=1)
    count = int(unresponsive.sum())
    if unresponsive.all():
        return DeadElementTest(count, count)
    power, noise, limit = power[:, -1], noise[:, -1], limit[:, -1]
    mean = power[~unresponsive].mean()
    shape = 1 / max(power[~unresponsive].var() / mean**2, 1 / _LARGEST_M)
    expected = float(gammainc(shape, shape * limit / mean).sum())
    if expected > min(_FADED_OF_UNRESPONSIVE * count, _FADED_OF_ALL * len(power)):
        return DeadElementTest(count, expected)
    dead_above = (count - 1 + _PRIOR_DEAD) * gammaincc(freedom, freedom * power / noise)
    healthy_below = len(power) * gammainc(shape, shape * power / mean)
    dead = np.flatnonzero(unresponsive & (dead_above > healthy_below))
    doubtful = bool(np.any(unresponsive & (dead_above < _SURE_ODDS * healthy_below)) and len(dead))
    return DeadElementTest(count, expected, tuple(dead.tolist()), doubtful)


def dead_notes(dead_test: DeadElementTest, board: Board) -> list[str]:
    """Tell the user what the test found, if anything."""
    count, unit = len(dead_test.dead), "elements" if board.groups is None else "groups"
    first = np.unique(membership(board), return_index=True)[1]
    if dead_test.suspicious:
        return [
            f"{dead_test.count} of {len(first)} {unit} show no response, where fading would "
            f"explain about {dead_test.expected:.1f}. Ask for a finer accuracy to tell which are "
            "dead."
        ]
    if not dead_test.dead:
        return []
    places = "; ".join(board.place(int(first[each])) for each in dead_test.dead[:_MOST_NAMED])
    if count > _MOST_NAMED:
        places += f"; and {count - _MOST_NAMED} more"
    if board.groups is None:
        return [f"Dead or stuck, {count} of {len(first)} elements: {places}."]
    return [
        f"No response from {count} of {len(first)} groups, whose elements are dead or cancel each "
        f"other. They begin at {places}."
    ]
