"""Coherent calibration: orthogonal coded patterns with all elements lit, and least squares.

1. Find a reference that locks and a rough state table (`scout`).
2. Measure one short coded block (`codes`), enough to focus the surface into a strong reference.
3. Against that reference, measure blocks and a few probes (`design`) and fit everything so far
   (`fit`), until the accuracy is reached or the symbols are spent.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from numpy.typing import NDArray

from calibration.codes import Block, code_length, measure_block
from calibration.design import focused, opposite_pairs, probe_count, probes
from calibration.estimate import Estimate
from calibration.factors import Factors
from calibration.fit import CAPTURE_PHASE_RAD, Fit, fit
from calibration.measure import Measure, Readings
from calibration.model import Board, CalibrationError, Patterns
from calibration.scout import Scouting, least_scout_symbols, scout

# What one capture holds. Blocks are sized to fill captures; other sizes only cost time.
_CAPTURE_SYMBOLS = 8000
_CAPTURE_PATTERNS = 255

_COARSE_SNR = 25
"""Per element, after the coarse block: phases to about 8°, which focus to within 0.1 dB."""
_PROBE_SHARE = 0.06
_MAX_ROUNDS = 5
_MAX_BLOCKS_A_ROUND = 64
_FAINT = 0.2
"""Elements under this share of the median magnitude do not set the averaging."""


@dataclass
class _Meter:
    """Counts the symbols that `measure` spends, and refuses readings that cannot be fitted."""

    measure: Measure
    symbols: int = 0

    def __call__(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        readings = self.measure(patterns, reference, repeats)
        self.symbols += len(patterns) * repeats
        for values in (readings.fields, readings.variance):
            if values.shape != (len(patterns),) or not np.isfinite(values).all():
                raise CalibrationError(
                    "The measurement did not give one finite field and variance for each of "
                    f"{len(patterns)} patterns."
                )
        return readings


def calibrate(
    measure: Measure,
    board: Board,
    rng: np.random.Generator,
    *,
    accuracy_deg: float = 1.5,
    max_symbols: int = 1_000_000,
) -> Estimate:
    """Estimate the static path and every element's response in every state.

    The elements share one state table of any shape, cᵢ(s) = cᵢ·tₛ, and each has a second cᵢ with
    its amplifier on. Averaging goes on until the rms standard error of the phases is
    `accuracy_deg`, and never past `max_symbols`.

    Phase zero is that of the strongest focused pattern. With an OFF state, that state's
    response is 0 and `static` is the true static path. Without one, amplifiers show the same zero.
    With neither, no measurement can tell the static path from what all states have in common: each
    element's responses then average to 0 over its states, and `static` takes the rest.
    """
    layers = 1 if board.amplifier_groups is None else 2
    length = code_length(board.elements)
    probe_symbols = probe_count(board.states, layers)
    # Two blocks a layer leave residuals, from which the fit learns the real noise.
    least_round = 2 * layers * length + probe_symbols
    least = least_scout_symbols(board) + layers * length + probe_symbols + least_round
    _check(board, accuracy_deg, max_symbols, least)

    meter = _Meter(measure)
    seen = scout(meter, board, rng, least_scout_symbols(board) + (max_symbols - least) // 4)
    spare = max_symbols - meter.symbols - (least - least_scout_symbols(board))
    repeats = 1 + int(min(_COARSE_SNR * seen.noise, spare / (4 * layers)) / length)
    known, coarse = _measure_coarse(meter, board, seen, repeats, rng)
    reference, known, coarse_turn = _focus(known)
    coded = np.full(layers, float(repeats * length))
    fine: list[Block] = []
    probed: list[tuple[Patterns, Readings]] = []
    target = np.radians(accuracy_deg)

    # The first probes also have to settle the table, so they get a larger share.
    probe_budget = min(repeats * length / 3, spare / 4)
    for _ in range(_MAX_ROUNDS + 1):
        patterns = probes(known, rng)
        repeats = max(1, int(probe_budget / len(patterns)))
        probed.append((patterns, meter(patterns, reference, repeats)))
        result = fit(known, coarse_turn, coarse, fine, probed)
        known, coarse_turn = result.factors, result.coarse_turn
        errors, faint = _phase_errors(result)
        left = max_symbols - meter.symbols
        if fine and (errors.max() <= target or left < least_round or len(probed) > _MAX_ROUNDS):
            break

        # A tenth to spare, as another round costs more than a few more repeats.
        wanted = coded * np.maximum(1.1 * (errors / target) ** 2 - 1, 0)
        affordable = (left - least_round) / (1 + _PROBE_SHARE)
        wanted *= min(1, affordable / max(wanted.sum(), 1))
        probe_budget = _PROBE_SHARE * wanted.sum()
        first_round = not fine
        for layer in range(layers):
            if first_round or wanted[layer] > 0:
                before = meter.symbols
                symbols = int(wanted[layer]) + 2 * length
                fine += _measure_fine(meter, reference, known, bool(layer), symbols, target, rng)
                coded[layer] += meter.symbols - before

    error_deg = float(np.degrees(errors.max()))
    notes = []
    if error_deg > accuracy_deg:
        notes.append(
            f"The phases are good to {error_deg:.2g}°, not the {accuracy_deg:g}° asked for, after "
            f"{meter.symbols:,} of {max_symbols:,} symbols. Raise the transmit power or allow more."
        )
    if faint:
        notes.append(
            f"{faint} of {board.elements} elements respond with under {_FAINT:.0%} of the median "
            "magnitude; the phase error leaves them out."
        )
    return Estimate(known.model(), result.uncertainty, error_deg, meter.symbols, tuple(notes))


def _check(board: Board, accuracy_deg: float, max_symbols: int, least: int) -> None:
    if board.rows < 1 or board.columns < 1 or not 2 <= board.states <= 256:
        raise CalibrationError(
            "A board needs at least one row and column and 2 to 256 states; this one has "
            f"{board.rows} × {board.columns} elements and {board.states} states."
        )
    if board.off_state is not None and not 0 <= board.off_state < board.states:
        raise CalibrationError(f"OFF state {board.off_state} is not one of {board.states} states.")
    if board.amplifier_groups is not None and len(board.amplifier_groups) != board.elements:
        raise CalibrationError(
            f"The board names {len(board.amplifier_groups)} enable lines for {board.elements} "
            "elements; it needs one for each."
        )
    if not accuracy_deg > 0:
        raise CalibrationError(f"The accuracy must be above 0°, not {accuracy_deg}°.")
    if max_symbols < least:
        raise CalibrationError(
            f"Calibrating this board takes at least {least:,} symbols; {max_symbols:,} are allowed."
        )


def _measure_coarse(
    measure: Measure, board: Board, seen: Scouting, repeats: int, rng: np.random.Generator
) -> tuple[Factors, list[Block]]:
    """One block a layer, and the factors that it gives with the scouted table."""
    pairs = opposite_pairs(seen.table, board.elements, rng)
    modes = (False,) if board.amplifier_groups is None else (False, True)
    blocks = [
        measure_block(
            measure, seen.reference, pairs, amplified=on, repeats=repeats, mirrored=False, rng=rng
        )
        for on in modes
    ]
    first, second = seen.table[pairs.T]
    gains = np.column_stack([2 * block.swings / (first - second) for block in blocks])
    static = blocks[0].mean - complex(gains[:, 0] @ (first + second) / 2)
    return Factors(board, static, gains, seen.table), blocks


def _focus(known: Factors) -> tuple[Patterns, Factors, complex]:
    """The strongest reference, the factors with it as phase zero, and the turn back from there."""
    candidates = focused(known, known.gains.shape[1] == 2)
    fields = known.model().field(candidates)
    best = int(np.abs(fields).argmax())
    turn = complex(np.exp(1j * np.angle(fields[best])))
    turned = replace(known, static=known.static / turn, gains=known.gains / turn)
    return candidates[best], turned, turn


def _measure_fine(
    measure: Measure,
    reference: Patterns,
    known: Factors,
    amplified: bool,
    symbols: int,
    target_rad: float,
    rng: np.random.Generator,
) -> list[Block]:
    """Spend up to `symbols` on at least two blocks, each as long as its captures allow."""
    elements = known.board.elements
    length = code_length(elements)
    leak = CAPTURE_PHASE_RAD * abs(known.static) / np.sqrt(length)
    tolerated = target_rad * np.median(np.abs(known.gains).max(axis=1)) / 2
    mirrored = bool(length > _CAPTURE_PATTERNS and leak > tolerated and symbols >= 4 * length)
    length *= 1 + mirrored
    most_repeats = _CAPTURE_SYMBOLS // min(length, _CAPTURE_PATTERNS)
    passes = symbols // length
    blocks = min(max(2, ceil(passes / most_repeats)), _MAX_BLOCKS_A_ROUND)
    return [
        measure_block(
            measure,
            reference,
            opposite_pairs(known.table, elements, rng),
            amplified=amplified,
            repeats=(passes + block) // blocks,
            mirrored=mirrored,
            rng=rng,
        )
        for block in range(blocks)
    ]


def _phase_errors(result: Fit) -> tuple[NDArray[np.float64], int]:
    """Each layer's rms phase error against the stronger layer, and how many elements are faint."""
    power = np.sum(np.abs(result.factors.model().response) ** 2, axis=1).max(axis=1)
    counted = power > _FAINT**2 * np.median(power)
    variance = np.sum(result.uncertainty[counted] ** 2, axis=1) / (2 * power[counted, None])
    return np.sqrt(variance.mean(axis=0)), int(np.sum(~counted))
