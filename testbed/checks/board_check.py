"""Test over the air that a described board does what its description says.

Such a board may acknowledge a frame that it has misread, and most cannot read back. What the tests
cannot see is a mere renumbering of the elements or the states, which no calibration minds.
"""

from collections.abc import Iterator

import numpy as np

from calibration import coherent
from calibration.estimate import Estimate
from calibration.measure import ReferenceTooWeak
from calibration.model import Board, CalibrationError, Patterns
from testbed.bench.devices import Bench
from testbed.calibrating.meter import Meter

Result = tuple[str, bool, str, str]
"""The fields of a `Finding`: what was tested, whether it passed, what was seen, and the fix."""

_PATTERNS, _READINGS = 12, 3
_SIGMAS = 5
# A first reading that keeps this share of the last pattern's level would spoil a calibration.
_LATE_SHARE = 0.25
# A few dead elements are usual on a working board, and cost little.
_DEAD_SHARE = 0.05
# With no line of sight at all, about a tenth of the elements are 20 dB below the strong ones.
_FADED_SHARE = 0.2
# Evenly spaced states this close together, as a share of their spread, would number over 60.
_SAME_STATE = 0.1
# The test of the elements may take this many readings of this length for each element.
_MOST_READINGS, _READING_S = 12, 0.03
_COMPARE = "Compare [surface.frame] with the board's program"


def read_back(bench: Bench) -> Iterator[Result]:
    """Say whether a described board can report its pattern."""
    for frame in bench.config.surface.frames[:1]:
        detail = "the board reports its pattern, which is compared after every frame"
        if not frame.query:
            answers = "only acknowledges" if frame.acknowledgement else "answers nothing"
            detail = f"none: the board {answers}, so only the signal can show that it switches"
        yield "read-back", True, detail, ""


def over_the_air(meter: Meter, bench: Bench, seed: int) -> Iterator[Result]:
    """Test a described board, which is known to change the signal. RF must be on."""
    if bench.config.surface.frames:
        board, rng = bench.board(amplified=False), np.random.default_rng(seed)
        yield (timing := _frame_timing(meter, board, rng))
        if timing[1]:
            yield from _responses(meter, board, rng)


def _frame_timing(meter: Meter, board: Board, rng: np.random.Generator) -> Result:
    """Send each pattern several times, and see whether the first reading is that of the last."""
    states = rng.integers(board.states, size=(_PATTERNS, board.elements))
    gains = meter.gains(Patterns.passive(np.repeat(states, _READINGS, axis=0)))
    amplitudes = np.sqrt(gains).reshape(_PATTERNS, _READINGS)
    settled = amplitudes[:, 1:].mean(axis=1)
    step, kept = settled[:-1] - settled[1:], amplitudes[1:, 0] - settled[1:]
    share = float(step @ kept / (step @ step))
    error = np.sqrt(np.sum((kept - share * step) ** 2) / (len(step) - 1) / (step @ step))
    if share > max(_LATE_SHARE, _SIGMAS * error):
        return (
            "frame timing",
            False,
            f"the first reading after a frame shows {share:.0%} of the previous pattern",
            f"The board is a frame late, or slow. {_COMPARE}: line_end, greeting and "
            "acknowledgement. It must latch before it acknowledges. Or raise surface.settle_s.",
        )
    sure = share + 2 * error < 1 - _LATE_SHARE
    detail = "each frame takes effect at once" if sure else "the signal is too weak to tell"
    return "frame timing", True, detail, ""


def _responses(meter: Meter, board: Board, rng: np.random.Generator) -> Iterator[Result]:
    readings = _MOST_READINGS * (board.elements + 8 * board.states)
    try:
        estimate = coherent.calibrate(
            meter.fields,
            board,
            rng,
            accuracy_deg=None,
            max_symbols=readings * max(meter.least_repeats, int(_READING_S / meter.symbol_s)),
            least_repeats=meter.least_repeats,
        )
    except ReferenceTooWeak:
        raise
    except CalibrationError as error:
        yield "elements", False, "they could not be measured one by one", str(error)
        return
    yield _elements(estimate)
    yield _states(estimate)


def _elements(estimate: Estimate) -> Result:
    board = estimate.model.board
    silent = list(estimate.dead)
    if not silent:
        # Too many to be named one by one may still be far more than fading explains.
        power = np.var(estimate.model.response[..., 0], axis=1)
        faint = np.flatnonzero(power < 0.01 * np.percentile(power, 90))
        silent = faint.tolist() if len(faint) > _FADED_SHARE * board.elements + 3 else []
    if silent:
        places = "; ".join(map(board.place, silent[:3])) + "; …" * (len(silent) > 3)
        detail = f"{len(silent)} of {board.elements} never respond: {places}"
        passed = len(silent) <= _DEAD_SHARE * board.elements
        fix = f"{_COMPARE}: rows, columns, encoding, bits and separators. Then check the wiring."
        return "elements", passed, detail, "" if passed else fix
    if estimate.phase_error_deg > 2 * coherent.ENOUGH_DEG:
        return "elements", True, "the signal is too weak to test them one by one", ""
    return "elements", True, f"none of the {board.elements} was found dead", ""


def _states(estimate: Estimate) -> Result:
    """Test that no two states act alike, as they do when the board ignores a bit of the code."""
    response = estimate.model.response[..., 0]
    apart = np.linalg.norm(response[:, :, None] - response[:, None, :], axis=0)
    limit = _SAME_STATE * apart.max() * min(1, 8 / len(apart))
    alike = np.argwhere(np.triu(apart < limit, 1))
    if len(alike):
        detail = f"states {alike[0, 0]} and {alike[0, 1]} give the same signal"
        return "states", False, detail, f"{_COMPARE}: states, codes, bits and bit_order."
    return "states", True, f"the {len(apart)} states give different signals", ""
