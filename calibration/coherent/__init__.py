"""Coherent calibration, which measures the phase of each field as well as its magnitude.

All the elements reflect at once, and each switches between two states by a code of its own::

    field of pattern k = m + Σᵢ wₖᵢ·dᵢ + noise,    wₖᵢ = ±1
    estimate of dᵢ     = mean over k of wₖᵢ·(field of pattern k)

Here dᵢ is half the difference between element i's two responses. The codes are orthogonal, so the
mean cancels every other element. Weighted least squares then combines many such sets of patterns
into the model, and fresh patterns check it.

The codes follow S. D. Silverstein, "Application of orthogonal codes to the calibration of active
phased array antennas for communication satellites", IEEE Trans. Signal Processing 45(1), 1997. The
steps around them, in `shared_table` and `per_element`, are our own.
"""

from dataclasses import replace
from math import ceil
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.coherent import holdout, per_element, shared_table
from calibration.coherent.survey import Survey
from calibration.common.dead_elements import dead_notes
from calibration.common.validation import check_board, checked_table
from calibration.estimate import Check, Estimate
from calibration.groups import board_of_groups, membership, spread_patterns
from calibration.measure import CountingMeasure, Measure, Readings
from calibration.model import Board, CalibrationError, Patterns, SurfaceModel

__all__ = ["calibrate"]

SPEND_ALL_DEG = 1e-3
"""An accuracy of this or finer asks for the best that `max_symbols` can give."""
ENOUGH_DEG = 6.0
"""An rms phase error of ε radians costs a focused pattern 4.34·ε² dB, which is 0.048 dB here."""
_CHECK_SHARE = 0.025
"""The share of the symbols spent on the check. It is a judgement: more would leave the fit less."""


def calibrate(
    measure: Measure,
    board: Board,
    rng: np.random.Generator,
    *,
    accuracy_deg: float | None = 1.5,
    max_symbols: int = 1_000_000,
    states: Literal["shared", "per-element"] | NDArray[np.complex128] = "shared",
    groups: ArrayLike | None = None,
    least_repeats: int = 1,
) -> Estimate:
    """Estimate the static path and every element's response in every state, and check the result.

    Phase 0 is that of the strongest focused pattern. On a board with an OFF state, that state's
    response is 0 and `static` is the true static path. The same is true with a given state table,
    or with amplifiers and a shared one. Otherwise no measurement can tell the static path from what
    all states have in common. Each element's responses then average to 0, and `static` holds the
    rest.

    Args:
        measure: The function that measures the fields of patterns.
        board: The surface. With amplifiers, each element is measured with its amplifier off and on.
        rng: The source of the random patterns.
        accuracy_deg: Averaging stops when the rms standard error of the phases is this many
            degrees. With None, it stops when more would gain a focused pattern under 0.05 dB,
            which is enough if the chosen patterns will be measured afterwards.
        max_symbols: The most symbols to spend. If they do not give the accuracy, a note says so.
        states: "shared" learns one state table t for all elements, so that cᵢ(s) = cᵢ·t(s). An
            array of shape (states,) gives that table. "per-element" learns every cᵢ(s) on its own.
        groups: The group of each element, shape (N,). The default is the board's. A group switches
            as one, and each of its elements is given an equal share of its response.
        least_repeats: The fewest symbols of one pattern that `measure` can take. Symbols are asked
            for in multiples of this, even if a large board then needs more than `max_symbols`.

    Returns:
        The model, with its uncertainty, the held-out check and any dead elements.

    Raises:
        CalibrationError: An argument is invalid, `max_symbols` is too few for this board, a reading
            is not finite, or the elements' states make no measurable difference.
        ReferenceTooWeak: The receiver could lock on no reference pattern.

    Example:
        This calibrates a made-up surface whose third element is dead.

        >>> rng = np.random.default_rng(0)
        >>> board = Board(rows=4, columns=4, states=2)
        >>> gains = np.exp(2j * np.pi * rng.random(16)) * (np.arange(16) != 2)
        >>> truth = SurfaceModel(board, 2.0, np.outer(gains, [1, -1])[:, :, None])
        >>> def measure(patterns, reference, repeats):
        ...     [zero], variance = truth.field(reference), np.full(len(patterns), 0.1 / repeats)
        ...     noise = rng.normal(size=(len(patterns), 2)) @ [1, 1j] * np.sqrt(variance / 2)
        ...     fields = truth.field(patterns) * abs(zero) / zero + noise
        ...     return Readings(fields, variance, abs(zero))
        >>> estimate = calibrate(measure, board, rng)
        >>> estimate.phase_error_deg < 1.5, estimate.check.linear, estimate.dead
        (True, True, (2,))
    """
    if groups is not None:
        board = replace(board, groups=_labels(groups))
    check_board(board)
    brief, accuracy_deg = accuracy_deg is None, ENOUGH_DEG if accuracy_deg is None else accuracy_deg
    if not accuracy_deg > 0:
        raise CalibrationError(f"The accuracy must be above 0°, not {accuracy_deg}°.")
    table = _given_table(states, board)
    separate = table is None and states == "per-element"
    units, member = board_of_groups(board), membership(board)
    least = (per_element if separate else shared_table).least_symbols(units)
    least = max(least + holdout.PATTERNS, ceil(least / (1 - _CHECK_SHARE)))
    if least_repeats > 1:
        max_symbols = max(max_symbols // least_repeats, least)
    if max_symbols < least:
        raise CalibrationError(
            f"Calibrating this board takes at least {least:,} symbols; {max_symbols:,} are allowed."
        )

    def measure_units(patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        if board.groups is not None:
            patterns, reference = (spread_patterns(p, member) for p in (patterns, reference))
        return measure(patterns, reference, repeats * least_repeats)

    meter = CountingMeasure(measure_units)
    target_rad = np.radians(max(accuracy_deg, SPEND_ALL_DEG))
    budget = max_symbols - max(holdout.PATTERNS, int(_CHECK_SHARE * max_symbols))
    latest: list[tuple[Survey, Check]] = []

    def checked(found: Survey) -> Check:
        if not latest or latest[-1][0] is not found:
            repeats = max(1, int(_CHECK_SHARE * meter.symbols / holdout.PATTERNS))
            model, uncertainty = found.model, found.uncertainty
            result = holdout.check_model(meter, found.reference, model, uncertainty, repeats, rng)
            latest.append((found, result))
        return latest[-1][1]

    if separate:
        found = per_element.survey(meter, units, rng, target_rad, budget)
    else:
        # Where each pattern takes long to set, one code block is a third of the time of three.
        holds = (lambda found: checked(found).linear) if brief and least_repeats > 1 else None
        found = shared_table.survey(meter, units, rng, target_rad, budget, table, holds)
    check = checked(found)

    error_deg = float(np.degrees(found.phase_errors().max()))
    spent, notes = meter.symbols * least_repeats, []
    if SPEND_ALL_DEG < accuracy_deg < error_deg:
        notes.append(
            f"The phases are good to {error_deg:.2g}°, not the {accuracy_deg:g}° asked for, after "
            f"{spent:,} of {max_symbols * least_repeats:,} symbols. Raise the transmit power or "
            "allow more."
        )
    notes += dead_notes(found.dead_test, board)
    if not check.linear:
        notes.append(_misfit_note(check, separate, table is not None))

    share = 1 / np.bincount(member)[member, None, None]
    return Estimate(
        SurfaceModel(board, found.model.static, found.model.response[member] * share),
        found.uncertainty[member] * share,
        error_deg,
        spent,
        tuple(notes),
        check=check,
        # A group may show no response only because its elements cancel each other.
        dead=found.dead_test.dead if board.groups is None else (),
    )


def _misfit_note(check: Check, separate: bool, table_given: bool) -> str:
    cause = "the elements may affect each other"
    if table_given:
        cause = f"the given state table may not be this board's, or {cause}"
    elif not separate:
        cause += ', or they may not share one state table (try "per-element")'
    return (
        f"The linear model does not hold: fresh patterns miss it by {check.excess:.1%} of their "
        "field, beyond the noise. That alone does not say why. Compression, interference, late "
        "patterns or a room that changes do it too, and ris check looks for those. If it finds "
        f"none, {cause}."
    )


def _labels(groups: ArrayLike) -> tuple[int, ...]:
    labels = np.asarray(groups)
    if labels.ndim != 1 or labels.dtype.kind not in "iu":
        raise CalibrationError("The groups must be a list of whole numbers, one for each element.")
    return tuple(labels.tolist())


def _given_table(states: str | ArrayLike, board: Board) -> NDArray[np.complex128] | None:
    if isinstance(states, str):
        if states not in ("shared", "per-element"):
            raise CalibrationError(
                f'The states are "shared", "per-element" or a table, not {states!r}.'
            )
        return None
    return checked_table(states, board)
