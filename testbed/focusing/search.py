"""Find the strongest or the weakest pattern with a meter, whatever instruments are behind it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.estimate import Estimate
from calibration.focus import by_power, coherent
from calibration.focus.coherent import NULL_DB, Found
from calibration.focus.local_model import LocalModel
from calibration.groups import membership, model_of_groups, spread_patterns
from calibration.measure import Readings
from calibration.model import CalibrationError, Patterns
from sim.common.arrays import Real
from testbed.calibrating.codebook import as_measured
from testbed.calibrating.meter import Meter
from testbed.config.campaign import Campaign

# The mean power of K random patterns is good to about 4.3/√K dB. Slow boards get fewer.
_RANDOM, _RANDOM_IF_SLOW = 200, 96
# Each random pattern is averaged until its noise is this share of their mean power.
_RANDOM_NOISE = 0.25
# A focus this near to its prediction has nothing to gain, if the model is known to hold.
_AS_PREDICTED = 10 ** (-0.1 / 10)
# A calibration is given up if it explains less than this share of how random patterns differ.
_LEAST_EXPLAINED = 0.3


@dataclass(frozen=True)
class SearchResult:
    """What a search found. All powers are gains, and not in dB."""

    pattern: Patterns
    found: Found
    predicted: float
    focus: float
    random: float
    random_patterns: int
    limited_by: str | None


class Search:
    """One search from one calibration. Building it measures the random patterns.

    Args:
        meter: Measures the patterns.
        estimate: The calibration.
        campaign: Gives the mode, the method and the seed.
        max_symbols: About the most that the improvement may spend.
        foreign: Whether other instruments made the calibration, so that its scale is unknown.
    """

    def __init__(
        self, meter: Meter, estimate: Estimate, campaign: Campaign, max_symbols: int, foreign: bool
    ) -> None:
        self._meter, self._estimate = meter, estimate
        self._member = membership(estimate.model.board)
        self._by_power = campaign.calibration.method == "power"
        self._model = LocalModel(
            self._fields,
            model_of_groups(estimate.model),
            campaign.modulation.amplified,
            np.random.default_rng([campaign.seed, 1]),
            max_symbols,
            meter.least_repeats,
        )
        slow = self._by_power or meter.least_repeats > 1
        self._count = _RANDOM_IF_SLOW if slow else _RANDOM
        self._scale = 1.0
        self._random, self._explained = self._measure_random(foreign)

    @property
    def stale(self) -> bool:
        return self._explained < _LEAST_EXPLAINED

    def focus(self, fresh: bool) -> SearchResult:
        """Find the strongest pattern. `fresh` says that the calibration was only just made."""
        model, best = self._model, self._focused()
        predicted, check = float(abs(model.field(best.states)) ** 2), self._estimate.check
        if self._by_power:
            best = by_power.improved_focus(self._gains, model, best)
        elif not (fresh and check and check.linear and best.power > _AS_PREDICTED * predicted):
            best = coherent.improved_focus(model, best)
        return self._result(best, predicted, best.power, None)

    def null(self, faintest: float) -> SearchResult:
        """Find the weakest pattern. The meter finds no power below `faintest` times its noise."""
        model, focus = self._model, self._focused()
        states = coherent.weakest(model)
        predicted = float(abs(model.field(states)) ** 2) + self._model_error(states)
        if self._by_power:
            best = by_power.improved_null(self._gains, model, states, focus)
        else:
            best = coherent.improved_null(model, states, focus, faintest * model.noise)
        # Noise alone gives a reading of six times its variance once in 400 times.
        limit = "noise" if best.power < 6 * best.variance else "surface"
        goal = focus.power * 10 ** (-NULL_DB / 10)
        # The goal counts as reached within the error of the last reading, if that error is small.
        slack = 1.5 * math.sqrt(best.variance) * (best.variance < goal / 4)
        if math.sqrt(max(best.power, best.variance)) <= math.sqrt(goal) + slack:
            limit = "goal"
        elif limit == "surface" and model.left <= 0:
            limit = "noise"
        best = replace(best, power=max(best.power, best.variance))
        return self._result(best, predicted, focus.power, limit)

    def _focused(self) -> Found:
        if self._by_power:
            return by_power.measured(self._gains, self._model, self._model.reference)
        return coherent.measured_focus(self._model)

    def _measure_random(self, foreign: bool) -> tuple[float, float]:
        """Return their mean power, and the share of their differences that the model explains."""
        model = self._model
        shape = self._count, model.board.elements
        states = model.rng.integers(model.board.states, size=shape, dtype=np.uint8)
        modelled = model.field(states)
        if self._by_power:
            powers = self._gains(model.patterns(states))
            scatter = by_power.measured(self._gains, model, states[0]).variance
            measured, noise, modelled = np.sqrt(powers) + 0j, scatter, np.abs(modelled) + 0j
            mean = float(powers.mean())
        else:
            first = model.read(states[:16])
            spread = max(np.var(first.fields) - first.variance.mean(), first.variance.mean() / 8)
            wanted = _RANDOM_NOISE * (spread if foreign else np.var(modelled))
            readings = model.read(states, float(wanted), 1 / 8)
            measured, noise = (
                readings.fields,
                float(np.mean(readings.variance * (readings.fields != 0))),
            )
            mean = max(
                float(np.mean(np.abs(measured) ** 2)) - noise, noise / math.sqrt(len(states))
            )
        seen = max(float(np.var(measured)) - noise, noise / math.sqrt(len(states)), 1e-300)
        if not np.var(modelled) > 0:
            raise CalibrationError("In this calibration, no element changes the signal.")
        if foreign:
            ratio = (
                mean / np.mean(np.abs(modelled) ** 2) if self._by_power else seen / np.var(modelled)
            )
            self._scale = math.sqrt(ratio)
            model.static, model.options = self._scale * model.static, self._scale * model.options
        shared = abs(np.vdot(modelled - modelled.mean(), measured)) / len(states)
        return mean, float(shared**2 / np.var(modelled) / seen)

    def _model_error(self, states: np.ndarray) -> float:
        """Return the expected squared error of the calibration's field for a weak pattern."""
        estimate, pattern = self._estimate, self._spread(self._model.patterns(states))
        chosen = np.arange(len(self._member)), pattern.states[0], 1 * pattern.amplifiers[0]
        error = float(np.sum(np.bincount(self._member, estimate.uncertainty[chosen]) ** 2))
        excess = estimate.check.excess if estimate.check else 0.0
        return self._scale**2 * error + excess**2 * self._random

    def _result(
        self, best: Found, predicted: float, focus: float, limit: str | None
    ) -> SearchResult:
        pattern = self._spread(self._model.patterns(best.states))
        return SearchResult(pattern, best, predicted, focus, self._random, self._count, limit)

    def _spread(self, patterns: Patterns) -> Patterns:
        return as_measured(self._estimate, spread_patterns(patterns, self._member))

    def _fields(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        return self._meter.fields(self._spread(patterns), self._spread(reference), repeats)

    def _gains(self, patterns: Patterns) -> Real:
        return self._meter.gains(self._spread(patterns))
