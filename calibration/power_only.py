"""Calibration from received powers alone, for benches that cannot measure a phase.

The model of the power of pattern k, with one state table t, is::

    powerₖ = |g + Σᵢ cᵢ·t(sₖᵢ)|² + noise floor

1. If the state table is unknown, learn it roughly with the surface divided into a few large parts.
2. Read random patterns, and find rough phases from them (`table.search`).
3. Read a few partly focused patterns. Beside a strong static path, random patterns barely show the
   part of a response that lies at right angles to it.
4. Fit by least squares (`table.fit`), check on new patterns that are each read twice, and then fit
   those too.

The procedure is our own, and its constants are judgements.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calibration.estimate import Estimate
from calibration.groups import membership
from calibration.model import Board, CalibrationError, Patterns
from calibration.table.estimate import MIRROR_NOTE, check, estimate, known_table
from calibration.table.fit import MOST_GROUPS, Parameters, TableData, centred
from calibration.table.search import blas_threads, choose_image, reweighted_fit, rough_fit, search
from sim.common.arrays import Complex, Real

__all__ = ["calibrate", "settle_mirror"]

MeasurePower = Callable[[Patterns], Real]
"""Each pattern's received mW per transmitted mW, the noise floor included; shape (K,)."""

_SCAN_PARTS = 6
"""The parts in step 1. Fewer parts are stronger, but give fewer different patterns."""
_FOCUSED_SHARE = 0.1
"""The share of the readings for step 3, which is taken from the random patterns of step 2."""
_MIRROR_LEAD = 10
"""The log-likelihood by which pilots must favour one image. More would leave it open more often."""


@dataclass
class _PowerRecorder:
    """Measures patterns of groups, and keeps every reading in `data`."""

    measure_power: MeasurePower
    group: NDArray[np.intp]
    data: TableData
    scale: float = 0.0

    def read(self, states: NDArray[np.uint8]) -> TableData:
        power = np.asarray(self.measure_power(Patterns.passive(states[:, self.group])))
        if power.shape != (len(states),) or not np.all(np.isfinite(power) & (power >= 0)):
            raise CalibrationError(
                f"The measurement did not give one finite power for each of {len(states)} "
                "patterns. Powers are linear ratios here, not dB."
            )
        if np.all(power == power[0]):
            raise CalibrationError(
                "Every pattern gave the same power. Check that the surface is powered and that "
                "the antennas point at it."
            )
        self.scale = self.scale or float(np.sqrt(power.mean()))
        new = replace(self.data, states=states, values=np.sqrt(power) / self.scale)
        self.data = replace(
            new, states=np.r_[self.data.states, states], values=np.r_[self.data.values, new.values]
        )
        return new


def calibrate(
    measure_power: MeasurePower,
    board: Board,
    rng: np.random.Generator,
    *,
    readings: int | None = None,
    states: Complex | None = None,
) -> Estimate:
    """Estimate the static path and every element's response in every state, from powers.

    The static path is given the phase 0. On a board with an OFF state, that state's response is 0.
    Otherwise each element's responses average to 0, and `static` holds the rest.

    Args:
        measure_power: A function that takes K patterns and returns their powers, shape (K,). Each
            is the received power, with the noise, divided by the transmitted power. It is not in
            dB.
        board: The surface, which must have no amplifiers.
        rng: The source of the random patterns.
        readings: The number of powers to read, including those of the check. The default is 8 for
            each element or group, 16 on a one-bit board, and more on a small board.
        states: The state table, shape (states,). Without it, one is learnt for all the elements.

    Returns:
        The model, with its uncertainty, the held-out check and any dead elements. If
        `ambiguous_mirror` is set, pass it to `settle_mirror` before you use it to send phases.

    Raises:
        CalibrationError: The board or the state table is invalid, the board has amplifiers or over
            2,048 groups, `readings` is too few, or the powers are negative, not finite or all
            equal.

    Example:
        >>> from calibration.model import SurfaceModel
        >>> rng = np.random.default_rng(0)
        >>> board, table = Board(rows=2, columns=4, states=4), np.array([1, 1j, -1, -1j])
        >>> gains = np.exp(2j * np.pi * rng.random(8))
        >>> truth = SurfaceModel(board, 2.0, np.outer(gains, table)[:, :, None])
        >>> estimate = calibrate(lambda p: abs(truth.field(p)) ** 2, board, rng, states=table)
        >>> np.allclose(estimate.model.response, truth.response, atol=1e-3)
        True
    """
    table = known_table(board, states)
    group = _groups(board)
    sizes = np.bincount(group)
    empty = TableData(np.empty((0, len(sizes)), np.uint8), np.empty(0), sizes, board.states, table)
    scan = 8 * (_SCAN_PARTS + board.states) * empty.learns_table
    checking = int(np.clip(len(sizes) // 4, 16, 64))
    least = scan + 2 * checking + 4 * len(sizes) + 16
    if readings is None:
        one_bit = board.states - (board.off_state is not None) <= 2
        readings = max((16 if one_bit else 8) * len(sizes), least + 2 * len(sizes) + 64)
    if readings < least:
        raise CalibrationError(
            f"Calibrating this board from powers takes at least {least:,} readings; "
            f"{readings:,} are allowed."
        )

    def random(count: int, width: int = len(sizes)) -> NDArray[np.uint8]:
        return rng.integers(board.states, size=(count, width), dtype=np.uint8)

    recorder = _PowerRecorder(measure_power, group, empty)
    if scan:
        parts = min(_SCAN_PARTS, len(sizes))
        part, coarse = rng.permutation(len(sizes)) % parts, random(scan, parts)
        seen = replace(recorder.read(coarse[:, part]), states=coarse, sizes=np.ones(parts, np.intp))
        table = search(seen, rng).parameters.table
    tables = [np.array([1, -1], dtype=complex) if table is None else table]
    if scan:
        tables.append(_equalised(tables[0]))

    left = readings - scan - 2 * checking
    focusing = max(8, int(_FOCUSED_SHARE * left))
    recorder.read(random(left - focusing))
    parameters = _best_rough(recorder.data, tables, rng)
    recorder.read(_partly_focused(parameters, random(focusing), rng))
    with blas_threads(len(sizes)):
        fit = search(recorder.data, rng, [parameters])

    held = recorder.read(np.tile(random(checking), (2, 1)))
    checked, warnings = check(fit, held, held)
    fit, ambiguous = choose_image(reweighted_fit(recorder.data, fit.parameters, fit.rivals))
    return estimate(
        fit,
        board,
        group,
        recorder.scale,
        method="power",
        checked=checked,
        warnings=warnings,
        ambiguous=ambiguous,
        errors=fit.gain_errors,
    )


def settle_mirror(estimate: Estimate, patterns: Patterns, fields: Complex) -> Estimate:
    """Choose between a model and its mirror image, using a few fields received with their phase.

    Args:
        estimate: The result of a calibration from powers.
        patterns: Three or more patterns, whose fields differ in phase by other than 0° or 180°.
        fields: What was received for each pattern, shape (K,). A common gain and phase do not
            matter.

    Returns:
        The estimate with the model or its complex conjugate, whichever fits better. If the fields
        do not decide, it comes back unchanged, with `ambiguous_mirror` still set.

    Raises:
        CalibrationError: There are fewer than three patterns, or not one finite field for each.
    """
    fields = np.asarray(fields, dtype=np.complex128)
    if fields.shape != (len(patterns),) or len(fields) < 3 or not np.isfinite(fields).all():
        raise CalibrationError(
            "Settling the mirror image takes three or more patterns, and a finite field for each."
        )
    if not estimate.ambiguous_mirror:
        return estimate
    model = estimate.model
    predicted = model.field(patterns)
    total = np.vdot(fields, fields).real * np.vdot(predicted, predicted).real
    kept, turned = (
        total * (1 + 1e-9) - abs(np.vdot(image, fields)) ** 2
        for image in (predicted, predicted.conj())
    )
    # The better image's residual is the only measure of the noise.
    if abs(kept - turned) * (len(fields) - 1) <= _MIRROR_LEAD * min(kept, turned):
        return estimate
    if turned < kept:
        model = replace(model, static=model.static.conjugate(), response=model.response.conj())
    notes = tuple(note for note in estimate.notes if note != MIRROR_NOTE)
    return replace(estimate, model=model, notes=notes, ambiguous_mirror=False)


def _groups(board: Board) -> NDArray[np.intp]:
    if board.amplifier_groups is not None:
        raise CalibrationError(
            "Powers alone calibrate a passive surface. Calibrate amplifiers coherently."
        )
    group = membership(board)
    if group.max() >= MOST_GROUPS:
        raise CalibrationError(
            f"Powers alone calibrate up to {MOST_GROUPS:,} elements or groups, and this board has "
            f"{group.max() + 1:,}. Group its elements, or calibrate coherently."
        )
    return group


def _equalised(table: Complex) -> Complex:
    """Stretch a table to equal width in all directions, as a strong static path hides its shape."""
    axes = np.linalg.svd(np.column_stack([table.real, table.imag]), full_matrices=False)[0]
    return centred(axes @ np.array([1, 1j]))


def _best_rough(data: TableData, tables: list[Complex], rng: np.random.Generator) -> Parameters:
    starts = [rough_fit(data, table, rng) for table in tables]
    return min(starts, key=lambda parameters: float(np.var(data.values - parameters.predict(data))))


def _partly_focused(
    parameters: Parameters, states: NDArray[np.uint8], rng: np.random.Generator
) -> NDArray[np.uint8]:
    """Align some of the groups in each pattern, enough to match the strength of the static path."""
    share = np.clip(1.5 * abs(parameters.static) / np.abs(parameters.gains).sum(), 0.1, 0.7)
    response = np.outer(parameters.gains, parameters.table)
    for row in states:
        chosen = rng.random(len(row)) < share
        row[chosen] = (response[chosen] * np.exp(2j * np.pi * rng.random())).real.argmax(axis=1)
    return states
