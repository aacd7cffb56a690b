"""Measure fresh patterns, random and focused, for the held-out check of a coherent model."""

import numpy as np
from numpy.typing import NDArray

from calibration.coherent.fit import unreported_variance
from calibration.common.factors import aligned_states
from calibration.common.holdout import check_predictions
from calibration.estimate import Check
from calibration.groups import enable_lines
from calibration.measure import Measure
from calibration.model import Patterns, SurfaceModel

RANDOM = 24
PATTERNS = RANDOM + 8
"""The check has 24 random and 8 focused patterns. More would each get less averaging."""


def check_model(
    measure: Measure,
    reference: Patterns,
    model: SurfaceModel,
    uncertainty: NDArray[np.float64],
    repeats: int,
    rng: np.random.Generator,
) -> Check:
    """Measure the patterns and judge the model. `reference` must be the model's phase 0.

    The two kinds of pattern are judged apart, because the strong focused fields would hide errors
    in the random ones.
    """
    patterns = fresh_patterns(model, rng)
    readings = measure(patterns, reference, repeats)
    measured, predicted = readings.fields, model.field(patterns)
    layer = patterns.amplifiers.astype(np.intp)
    from_model = uncertainty[np.arange(model.board.elements), patterns.states, layer] ** 2
    explained = readings.variance + unreported_variance(measured, repeats) + from_model.sum(axis=1)
    kinds = (slice(RANDOM), slice(RANDOM, None))
    return check_predictions(measured, predicted, explained, sets=kinds)


def fresh_patterns(model: SurfaceModel, rng: np.random.Generator) -> Patterns:
    board = model.board
    active = board.amplifier_groups is not None
    random = rng.integers(board.states, size=(RANDOM, board.elements), dtype=np.uint8)
    focused = aligned_states(model, rng.uniform(0, 2 * np.pi, PATTERNS - RANDOM), active)
    # Half of them focus only half of the surface, as the patterns of an inner ring do.
    half = board.elements // 2
    focused[::2, half:] = random[: len(focused[::2]), half:]
    amplifiers = np.full((PATTERNS, board.elements), active)
    if active:
        amplifiers[:RANDOM] = (rng.random(random.shape) < 0.5)[:, enable_lines(board)]
    return Patterns(np.concatenate([random, focused]), amplifiers)
