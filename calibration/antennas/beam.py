"""Choose the beam and the patterns together, for the states that a board really has.

As in the paper's Section V-B, the two are improved in turn. For a beam p, a synthesis rule chooses
the patterns. With M for their fields from each port, shape (P, T), the fields are then M·p, and::

    the paper's objective, the mean of |M·p|²:   p = the leading right singular vector of M
    the lowest error rate (see `Criterion`):     p = a numerical search from the last beam

Such steps end at a local optimum, so they start from several beams. The starts are our own.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from calibration.antennas.model import MultiportModel, first_port
from calibration.model import CalibrationError, Patterns, SurfaceModel
from calibration.placement.criterion import Criterion
from calibration.synthesis import PatternSet
from sim.common.arrays import Complex

Rule = Callable[[SurfaceModel], PatternSet]

# A round that gains less than this is the last. No run could show the difference.
_WORTH_DB = 0.01
_MOST_ROUNDS, _FOCUS_ROUNDS = 8, 12
# Starts that agree to this share of their power lead to the same result.
_SAME_BEAM = 0.995


def choose_beam(
    model: MultiportModel, rule: Rule, criterion: Criterion | None = None
) -> tuple[Complex, PatternSet]:
    """Return the beam and its patterns, for the paper's objective or else for `criterion`."""

    def cost_db(chosen: PatternSet) -> float:
        if criterion:
            return criterion.score_of(chosen).cost_db
        return -10 * float(np.log10(np.mean(np.abs(chosen.fields) ** 2)))

    def tried(beam: Complex) -> tuple[float, Complex, PatternSet]:
        chosen = rule(model.beamformed(beam := normalised(beam)))
        return cost_db(chosen), beam, chosen

    found, starts = [], _starts(model, nulling=criterion is not None)
    for start in starts:
        with suppress(CalibrationError):
            found.append(tried(start))
    # If no start will do, the rule's own error says why.
    best = min(found or [tried(starts[0])], key=lambda each: each[0])
    for _ in range(_MOST_ROUNDS):
        before_db, beam, chosen = best
        fields = model.fields(chosen.patterns)
        beam = (
            _safest(fields, chosen.patterns, criterion, beam) if criterion else _strongest(fields)
        )
        with suppress(CalibrationError):
            best = min(best, tried(beam), key=lambda each: each[0])
        if not best[0] < before_db - _WORTH_DB:
            break
    return best[1], best[2]


def focusing_beam(model: MultiportModel, with_static: bool = True) -> Complex:
    """Return the beam that gives a focused surface the strongest field."""
    swings = model.response[..., -1] - model.response[..., -1].mean(axis=2, keepdims=True)
    static = (model.static + model.response[..., -1].mean(axis=2).sum(axis=1)) * with_static
    elements, reached = np.arange(model.board.elements), []
    for beam in (_strongest(swings.reshape(model.count, -1).T), *np.eye(model.count)):
        for _ in range(_FOCUS_ROUNDS):
            along = np.tensordot(beam, swings, 1) * np.exp(-1j * np.angle(beam @ static))
            fields = static + swings[:, elements, along.real.argmax(axis=1)].sum(axis=1)
            beam = fields.conj() / (np.linalg.norm(fields) or 1)
        reached.append((float(np.linalg.norm(fields)), beam))
    strength, beam = max(reached, key=lambda each: each[0])
    return normalised(beam) if strength else first_port(model.count)


def normalised(beam: Complex) -> Complex:
    """Return the beam with norm 1, and with phase 0 at port 0."""
    return np.asarray(beam * np.exp(-1j * np.angle(beam[0])) / np.linalg.norm(beam))


def _starts(model: MultiportModel, nulling: bool) -> list[Complex]:
    """Return beams that add the static path, ignore it, and with `nulling` also weaken it."""
    surface = focusing_beam(model, with_static=False)
    beams = [surface, focusing_beam(model)]
    if nulling and (size := np.linalg.norm(model.static)):
        static = model.static / size
        # Only a static path that rivals the surface is worth any of the surface's field.
        reach = np.abs(model.beamformed(surface).response).max(axis=(1, 2)).sum()
        if abs(surface @ model.static) > 0.2 * reach:
            beams += [surface - share * (surface @ static) * static.conj() for share in (0.5, 0.95)]
    starts: list[Complex] = []
    for beam in map(normalised, beams):
        if all(abs(np.vdot(beam, other)) ** 2 < _SAME_BEAM for other in starts):
            starts.append(beam)
    return starts


def _strongest(fields: Complex) -> Complex:
    """Solve the paper's (P3.1)."""
    return np.asarray(np.linalg.eigh(fields.conj().T @ fields)[1][:, -1])


def _safest(fields: Complex, patterns: Patterns, criterion: Criterion, beam: Complex) -> Complex:
    """Return the beam near `beam` with which these patterns need the least power."""
    from scipy.linalg import null_space
    from scipy.optimize import minimize

    across, amplifiers = null_space(beam.conj()[None]), patterns.amplifiers.sum(axis=1)

    def moved(step: np.ndarray) -> Complex:
        return normalised(beam + across @ np.ascontiguousarray(step).view(np.complex128))

    def cost_db(step: np.ndarray) -> float:
        return min(criterion.score(fields @ moved(step), amplifiers).cost_db, 1e3)

    size = 2 * across.shape[1]
    simplex = np.vstack([np.zeros(size), 0.1 * np.eye(size)])
    options = {"initial_simplex": simplex, "maxfev": 25 * size, "xatol": 0.01, "fatol": 0.002}
    return moved(minimize(cost_db, simplex[0], method="Nelder-Mead", options=options).x)
