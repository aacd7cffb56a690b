"""The probability that each element of a fitted table is dead, and has not merely faded.

A coherent calibration measures on until `common.dead_elements` can decide. The readings of a table
are fixed, so this rule weighs the evidence that there is. The rule is our own. The fitted gain ĉᵢ
is the true gain plus a complex Gaussian error of variance vᵢ, and the true gain is::

    dead:     0                            for a share π of the elements
    healthy:  √((1 - s)·Ω)·a + √(s·Ω)·n    a is Nakagami-m, n is Gaussian, both of power 1

With w = vᵢ + s·Ω and u = (1 - s)·Ω/m, the density of a healthy ĉᵢ is proportional to::

    (w/(w + u))ᵐ / w · exp(-|ĉᵢ|²/(w + u)) · ₁F₁(1 - m; 1; -|ĉᵢ|²·u/(w·(w + u)))

Nobody knows π, m, s or Ω, so Bayes' rule averages over a grid of them. A model that misses the
surface scatters all the gains, which then look deeply faded, and a small one is no evidence.
"""

import numpy as np

from calibration.table.fit import jacobian, residuals
from calibration.table.search import TableFit
from sim.common.arrays import Real

# The grids are judgements. They reach from fading worse than Rayleigh's to an even illumination.
_SHAPES = (0.3, 0.5, 1, 2, 4, 8, 16)
_SCATTERED = (0, 0.05, 0.15, 0.4)
_POWERS = np.geomspace(0.6, 2.4, 15)
"""Ω, as a multiple of the mean |ĉᵢ|²."""
_DEAD_SHARES = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4])
_DEAD_PRIOR = np.array([0.3, 0.2, 0.2, 0.2, 0.07, 0.02, 0.01])
"""Most boards have no dead element, and few have many."""
_LEAK = 0.01
"""The share of the rms gain that a dead element may still show, through its neighbours."""


def dead_probability(power: Real, variance: Real) -> Real:
    """Apply the rule to |ĉᵢ|² in `power` and vᵢ in `variance`, both of shape (G,)."""
    from scipy.special import hyp1f1, softmax

    power, variance = power / power.mean(), variance / power.mean() + _LEAK**2
    m, s, mean = (axis.reshape(-1, 1) for axis in np.meshgrid(_SHAPES, _SCATTERED, _POWERS))
    w, u = variance + s * mean, (1 - s) * mean / m
    healthy = m * np.log(w / (w + u)) - np.log(w) - power / (w + u)
    healthy += np.log(hyp1f1(1 - m, 1, -power * u / (w * (w + u))))
    share = _DEAD_SHARES[:, None, None]
    dead = np.log(share / variance) - power / variance
    either = np.logaddexp(dead, np.log1p(-share) + healthy)
    belief = softmax(np.log(_DEAD_PRIOR)[:, None] + either.sum(axis=2))
    return np.asarray(np.einsum("ab,abi->i", belief, np.exp(dead - either)))


def misfit_errors(fit: TableFit) -> Real:
    """The rms error of each gain if the residuals are the model's own misfit, and not noise.

    Misfit does not average out over the readings of one pattern, and may gather in the patterns
    that decide one gain. The cluster-robust covariance allows for both: K.-Y. Liang and S. L.
    Zeger, "Longitudinal data analysis using generalized linear models", Biometrika 73(1), 1986.
    Where misfit leaves rival solutions, the spread of a gain's size among them is added.
    """
    from scipy.sparse import csr_array

    data, gains = fit.data, fit.parameters.gains
    errors = residuals(data, fit.parameters) / np.sqrt(1 - fit.leverage)
    pulls = jacobian(data, fit.parameters)
    pulls *= (errors / np.resize(fit.weights.variance, len(errors)))[:, None]
    pattern = np.unique(data.states, axis=0, return_inverse=True)[1].ravel()
    rows = np.arange(len(errors))
    summed = csr_array((np.ones(len(rows)), (np.resize(pattern, len(rows)), rows))) @ pulls
    parts = np.sum((summed @ fit.covariance[:, 2 : 2 + 2 * len(gains)]) ** 2, axis=0)
    apart = [(np.abs(rival.gains) - np.abs(gains)) ** 2 for rival in fit.rivals]
    rivalry = 2 * np.mean(apart, axis=0) if apart else 0
    return np.asarray(np.sqrt(parts[::2] + parts[1::2] + rivalry))
