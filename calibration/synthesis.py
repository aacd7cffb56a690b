"""From a model of the surface to the element states of each APSK pattern."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from calibration.factors import aligned_states, reflecting_states
from calibration.model import Board, CalibrationError, Patterns, SurfaceModel
from sim.constellation import Apsk

Mode = Literal["passive", "active", "active-off"]


@dataclass(frozen=True)
class PatternSet:
    """The P patterns of a link, in the order of the paper's Table I."""

    patterns: Patterns
    lit: NDArray[np.int64]
    """N_a: the elements that reflect on a passive surface, or amplify on an active one."""
    psi: NDArray[np.float64]
    """ψ in radians."""
    fields: NDArray[np.complex128]
    """What the model predicts, static path included."""


def paper_rule(model: SurfaceModel, apsk: Apsk, mode: Mode) -> PatternSet:
    """Light the first N_a elements, each in the state nearest to φ = -∠cᵢ + ∠g + ψ.

    - "passive": the rest are OFF, or in state 0 on a board with no OFF state.
    - "active": N_a amplify and the rest reflect, aligned too. Where elements share enable lines,
      whole lines amplify, as many as come nearest to N_a. If the calibrated gain is too low for
      the inner ring, this becomes "active-off" (the paper's Remark 3).
    - "active-off": N_a amplify and the rest are OFF.
    """
    if mode not in get_args(Mode):
        raise CalibrationError(f"The mode is one of {', '.join(get_args(Mode))}, not {mode!r}.")
    board = model.board
    psi = np.asarray(apsk.pattern_psi, dtype=np.float64)
    phases = np.angle(model.static) + psi
    unlit_reflect = mode == "active" and apsk.unlit_reflect(amplifier_gain(model))

    if unlit_reflect:
        counts = _ring_elements(apsk, board, amplifier_gain(model))
        lit = _whole_lines(model, apsk, counts)[apsk.pattern_ring]
        rest = aligned_states(model, phases, amplified=False)
    else:
        counts = _ring_elements(apsk, board, None)
        lit = np.arange(board.elements) < counts[apsk.pattern_ring, None]
        rest = np.full(lit.shape, board.off_state or 0, dtype=np.uint8)

    enabled = np.zeros_like(lit)
    if mode != "passive":
        lines = _lines(model)
        enabled = np.array([np.isin(lines, lines[row]) for row in lit])
        if not unlit_reflect and board.off_state is None:
            raise _no_off_state(model, apsk, mode)
    states = np.where(lit, aligned_states(model, phases, amplified=mode != "passive"), rest)
    patterns = Patterns(states, enabled)
    pattern_set = PatternSet(patterns, lit.sum(axis=1), psi, model.field(patterns))
    _check_usable(pattern_set)
    return pattern_set


def amplifier_gain(model: SurfaceModel) -> float:
    """ξ: the sum of the amplified magnitudes over the sum of the unamplified ones."""
    _lines(model)
    plain, amplified = np.abs(model.response[:, reflecting_states(model.board)]).sum(axis=(0, 1))
    return float(amplified / plain)


def _lines(model: SurfaceModel) -> NDArray[np.intp]:
    """Each element's enable line, numbered in the order of the lines' first elements."""
    if model.board.amplifier_groups is None or model.response.shape[2] < 2:
        raise CalibrationError(
            "An active surface needs amplifiers, and this calibration has none. Calibrate with "
            "the amplifiers connected, or use the passive mode."
        )
    _, first, line = np.unique(model.board.amplifier_groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[line]


def _ring_elements(apsk: Apsk, board: Board, gain: float | None) -> NDArray[np.int64]:
    try:
        return np.asarray(apsk.ring_elements(board.elements, gain), dtype=np.int64)
    except ValueError as error:
        raise CalibrationError(str(error)) from error


def _whole_lines(model: SurfaceModel, apsk: Apsk, counts: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each ring, the elements of the first lines that together come nearest to its count."""
    lines = _lines(model)
    totals = np.r_[0, np.cumsum(np.bincount(lines))]
    taken = np.abs(totals - counts[:, None]).argmin(axis=1)
    radius_error = np.abs(totals[taken] - counts) / len(lines) * (1 - 1 / amplifier_gain(model))
    if radius_error.max() > apsk.min_distance / 2 or len(set(taken)) < len(taken):
        raise CalibrationError(
            f"The rings need {', '.join(map(str, counts))} amplifying elements, which "
            f"{len(totals) - 1} enable line(s) cannot come near. Use fewer rings, or the "
            "active-off mode."
        )
    return np.asarray(lines < taken[:, None])


def _no_off_state(model: SurfaceModel, apsk: Apsk, mode: Mode) -> CalibrationError:
    cause = "The active-off mode turns the unlit elements OFF"
    if mode == "active":
        cause = (
            f"The amplifiers' gain of {amplifier_gain(model):.3g} is below the "
            f"{np.prod(apsk.ratios):.3g} that these rings need, so the unlit elements must be OFF"
        )
    return CalibrationError(f"{cause}, but this board has no OFF state.")


def _check_usable(pattern_set: PatternSet) -> None:
    fields = pattern_set.fields
    alike = np.abs(fields[:, None] - fields) <= 1e-9 * np.abs(fields).max()
    for pair in np.argwhere(np.triu(alike, 1)):
        first, second = (
            f"{row} (N_a = {pattern_set.lit[row]}, ψ = {np.degrees(pattern_set.psi[row]):.4g}°)"
            for row in pair
        )
        raise CalibrationError(
            f"Patterns {first} and {second} come out alike: the board has too few elements or "
            "phase states for this constellation. Use fewer points."
        )
