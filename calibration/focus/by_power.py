"""Improve a focus or a null with readings of the power alone.

The model proposes patterns, and the best that is measured is kept. For a null, the phase of the
remaining field F is needed. A known move m changes the power by 2·Re(F·m*) + |m|², so the powers
after a few moves give F by least squares. The method is our own.
"""

import numpy as np

from calibration.correction.moves import moved
from calibration.focus.coherent import NULL_DB, Found
from calibration.focus.local_model import LocalModel, States
from calibration.power_only import MeasurePower

_TRIED, _REPEATS = 16, 8
_ROUNDS, _PATIENCE = 12, 4
_MOVE_ERROR = 0.05


def measured(gains: MeasurePower, model: LocalModel, states: States, rounds: int = 0) -> Found:
    """Read one pattern several times. The variance is that of the amplitude in one reading."""
    powers = gains(model.patterns(np.tile(states, (_REPEATS, 1))))
    return Found(states, float(powers.mean()), float(np.sqrt(powers).var(ddof=1)), rounds)


def improved_focus(gains: MeasurePower, model: LocalModel, best: Found) -> Found:
    """Try the patterns that the model finds nearly as strong, which focus on other phases."""
    turns = np.exp(1j * np.linspace(-np.pi, np.pi, 4 * _TRIED, endpoint=False))
    tried = np.unique([(model.options * turn).real.argmax(axis=1) for turn in turns], axis=0)
    tried = tried[np.argsort(-np.abs(model.field(tried)))[:_TRIED]].astype(np.uint8)
    other = measured(gains, model, tried[gains(model.patterns(tried)).argmax()], 1)
    margin = 2 * np.sqrt((best.variance + other.variance) / _REPEATS)
    if np.sqrt(other.power) - np.sqrt(best.power) > margin:
        return other
    return Found(best.states, best.power, best.variance, 1)


def improved_null(gains: MeasurePower, model: LocalModel, states: States, focus: Found) -> Found:
    best, idle, rounds = measured(gains, model, states), 0, 0
    goal = focus.power * 10 ** (-NULL_DB / 10)
    while rounds < _ROUNDS and idle < _PATIENCE and best.power > max(goal, 2 * best.variance):
        field = _located(gains, model, best)
        # Where the likeliest moves have failed, others are tried, one of which may land well.
        free = model.rng.random((_TRIED, len(states))) < (0.3 if idle else 0.5)
        aims = -field * (1 + bool(idle) * model.rng.normal(0, 0.7, (_TRIED, 2)) @ [1, 1j])
        doubt = _MOVE_ERROR / 10**idle
        tried = np.array(
            [
                moved(model.options, best.states, aim, each, doubt)
                for aim, each in zip(aims, free, strict=True)
            ]
        )
        other = measured(gains, model, tried[gains(model.patterns(tried)).argmin()])
        rounds, idle = rounds + 1, idle + 1
        if other.power < best.power:
            best, idle = other, 0
    return measured(gains, model, best.states, rounds)


def _located(gains: MeasurePower, model: LocalModel, best: Found) -> complex:
    """Return the field of a weak pattern, in the model's phase."""
    moves = model.moves(best.states)
    elements = model.rng.permutation(len(moves))[:_TRIED]
    codes = np.abs(moves[elements]).argmax(axis=1)
    tried, steps = np.tile(best.states, (len(elements), 1)), moves[elements, codes]
    tried[np.arange(len(elements)), elements] = codes
    along = (gains(model.patterns(tried)) - best.power - np.abs(steps) ** 2) / 2
    real, imaginary = np.linalg.lstsq(np.column_stack([steps.real, steps.imag]), along)[0]
    return complex(np.sqrt(best.power) * np.exp(1j * np.arctan2(imaginary, real)))
