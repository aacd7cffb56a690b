"""Improve a focus or a null with readings of the complex field.

A focus is improved one class of elements at a time: the class is measured again, and takes its best
states (see `local_model`). A null is improved by measuring what is left of the field, and moving a
few elements of one freshly measured class so as to cancel it (see `correction.moves`).

The method is our own, and its constants are judgements.
"""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from calibration.correction.moves import moved
from calibration.focus.local_model import LocalModel, States

NULL_DB = 60.0
"""A null is deep enough this far under the focus. Few rooms stay still enough to keep more."""
# A focus is read to 0.02 dB, and two are compared to 0.03 dB.
_FOCUS_ERROR = 0.003
# Errors of this share in the elements' responses cost a focus about 0.03 dB.
_RESPONSE_ERROR = 0.12
_LEAST_GAIN = 10 ** (0.03 / 20)
_FOCUS_ROUNDS, _NULL_ROUNDS = 4, 16
# The error of a move, in power, before its class is measured again and afterwards.
_ROUGH, _FINE = 0.1, 0.002
# A field of more typical moves than this is lowered with the model as it is.
_FAR = 2.5
# A null is given up after this many rounds that did not better it.
_PATIENCE = 4


@dataclass(frozen=True)
class Found:
    """A pattern, its measured power gain with the variance of that field, and the rounds taken."""

    states: States
    power: float
    variance: float
    rounds: int = 0


def measured_focus(model: LocalModel) -> Found:
    """Measure the model's strongest pattern."""
    wanted = abs(_FOCUS_ERROR * model.field(model.reference)) ** 2
    readings = model.read(model.reference, float(wanted), 1 / 8)
    return Found(model.reference, abs(readings.fields[0]) ** 2, readings.variance[0])


def improved_focus(model: LocalModel, best: Found) -> Found:
    """Measure every element again near the best pattern, for as long as that pays."""
    swing = np.mean(np.abs(model.moves(best.states)).max(axis=1) ** 2) / 4
    for rounds in range(1, _FOCUS_ROUNDS + 1):
        states = best.states
        model.anchor(states, model.read(states, _FOCUS_ERROR**2 * best.power, 1 / 16).fields[0])
        for free in model.classes(diagonals_apart=False):
            model.remeasure(states, free, _RESPONSE_ERROR**2 * swing, 1 / 4)
            states = model.strongest(states, free)
        # Both are read together, so that a slow change of the gain cannot pass for progress.
        readings = model.read(np.array([best.states, states]), _FOCUS_ERROR**2 * best.power, 1 / 8)
        before, after = np.abs(readings.fields)
        kept = states if after > before else best.states
        best = Found(kept, max(before, after) ** 2, readings.variance[1], rounds)
        if after < _LEAST_GAIN * before or model.left <= 0:
            break
    return best


def weakest(model: LocalModel) -> States:
    """Return a pattern whose modelled field is near zero, or as weak as it can be made."""
    everything = np.ones(model.board.elements, bool)
    # Random patterns are nearer to zero than a focused one, unless the static path is strong.
    starts = model.rng.integers(model.board.states, size=(8, len(everything)), dtype=np.uint8)
    opposed = (model.options * np.conj(model.static + model.options.mean(axis=1).sum())).real
    found: list[States] = []
    for states in (*starts, opposed.argmin(axis=1).astype(np.uint8)):
        for _ in range(3):
            states = moved(model.options, states, -complex(model.field(states)), everything, 0)
        found.append(states)
    return min(found, key=lambda states: float(abs(model.field(states))))


def improved_null(model: LocalModel, states: States, focus: Found, faintest: float) -> Found:
    """Lower the field of `states` to `NULL_DB` under the focus, or as far as the symbols reach.

    `faintest` is the least power gain that the meter can find, or 0 if it can average any.
    """
    goal = focus.power * 10 ** (-NULL_DB / 10)
    move = float(np.mean(np.abs(model.moves(states)).max(axis=1) ** 2))
    classes = cycle(model.classes(diagonals_apart=True))
    # A small surface has too few elements in one class to cancel a field finely.
    if model.board.elements * (model.board.states - 1) < 64:
        classes = cycle(model.classes(diagonals_apart=False))
    best, variance, idle = None, move / 16, 0
    for rounds in range(_NULL_ROUNDS + 1):
        field, error = _weak_field(model, states, variance, faintest, 1 / 8)
        if abs(field) ** 2 < 9 * error and error > goal / 4:
            field, error = _weak_field(model, states, goal / 6, faintest, 1 / 4)
        power, idle = abs(field) ** 2, idle + 1
        if best is None or power + error < best.power + best.variance:
            best, idle = Found(states, power, error), 0
        if power < max(goal, 2 * error) or model.left <= 0 or idle >= _PATIENCE:
            break
        if rounds == _NULL_ROUNDS:
            break
        free, doubt = np.ones(len(states), bool), _ROUGH
        if power < _FAR**2 * move or idle:
            free, doubt = next(classes), _FINE
            # Two moves are four swings, and their errors should leave less than the goal.
            model.remeasure(states, free, max(goal, power / 100) / 16, 1 / 3)
        variance = max(goal / 6, min(power, move) / 400 if doubt == _FINE else move / 100)
        states = moved(model.options, states, -field, free, doubt)
    assert best is not None
    # The least of several noisy readings is too low, so the result is read afresh.
    wanted = max(best.power / 50, goal / 8)
    field, error = _weak_field(model, best.states, wanted, faintest, 1.0)
    return Found(best.states, abs(field) ** 2, error, rounds)


def _weak_field(
    model: LocalModel, states: States, variance: float, faintest: float, share: float
) -> tuple[complex, float]:
    """Measure a field and its variance, even if it is too weak for the meter to find.

    Moves a and b at opposite ends of the surface do not affect each other, so the field of the
    pattern p is F(p + a) + F(p + b) − F(p + a + b), all three of which are strong.
    """
    if faintest < variance or len(states) < 6:
        readings = model.read(states, variance, share)
        return complex(readings.fields[0]), float(readings.variance[0])
    moves, third = model.moves(states), len(states) // 3
    reach, codes = moves.real.max(axis=1), moves.real.argmax(axis=1)
    trio = np.tile(states, (3, 1))
    for row, end in enumerate((np.arange(third), np.arange(len(states) - third, len(states)))):
        order = end[np.argsort(-reach[end])]
        chosen = order[: 1 + np.searchsorted(np.cumsum(reach[order]), 2 * np.sqrt(faintest))]
        trio[row, chosen] = trio[2, chosen] = codes[chosen]
    readings = model.read(trio, variance / 3, share)
    return complex(readings.fields @ [1, 1, -1]), float(readings.variance.sum())
