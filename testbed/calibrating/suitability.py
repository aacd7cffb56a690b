"""Decide whether a calibration is good enough for a run, and belongs to its bench and campaign."""

import math
from dataclasses import replace

import numpy as np

from calibration.estimate import Estimate
from testbed.bench.devices import Bench
from testbed.errors import InputError
from testbed.events import Listener, Warned
from testbed.records import Calibration

# Beyond this the error of a typical element's response is larger than the response. It is also the
# coarsest calibration.accuracy_deg, so a calibration that gave what was asked for is never refused.
_WORST_PHASE_DEG = 45.0
# At R² = 0 a model does no better than guessing the mean. Strong coupling leaves far more.
_LEAST_R2 = 0.1
_CONVINCING_R2 = 0.5

_AT_THE_BENCH = (
    "Run ris check, and keep the room still. If patterns may come late, check the marker cable or "
    "lower signal.symbol_rate_hz. If the signal is weak, raise calibration.power_dbm or "
    "calibration.max_symbols."
)
_WITH_A_VNA = (
    "Run ris check, and keep the room and the cables still. Choose a frequency in the usable band, "
    "or raise calibration.power_dbm or calibration.max_sweeps."
)
_FOR_A_TABLE = (
    "Check that each reading belongs to its pattern and that all come from one set-up, or "
    "measure more of them."
)


def flaw(calibration: Calibration) -> str | None:
    """Return why no run can use the calibration, or None if a run can."""
    estimate, check = calibration.estimate, calibration.estimate.check
    if not is_finite(calibration):
        return "some of its numbers are not finite"
    if not (estimate.phase_error_deg <= _WORST_PHASE_DEG or _vouched_for(estimate)):
        return (
            f"its phases are good only to {estimate.phase_error_deg:.0f}°, where a run needs "
            f"{_WORST_PHASE_DEG:g}° or better"
        )
    # Where the check passed, a low R² is the noise of the check's own readings.
    if check and not check.linear and not check.r2 >= _LEAST_R2:
        return (
            f"it does not predict patterns that it was not fitted to (R² is {check.r2:.2f}, where "
            f"a run needs {_LEAST_R2:g} or more)"
        )
    return None


def refusal(calibration: Calibration) -> str | None:
    """Return a message with the `flaw` and what to try, or None if there is no flaw."""
    reason, advice = flaw(calibration), _AT_THE_BENCH if calibration.surface else _FOR_A_TABLE
    advice = _WITH_A_VNA if calibration.estimate.method == "vna" else advice
    return reason and f"no run can use this calibration: {reason}. {advice} Then calibrate again."


def check_usable(calibration: Calibration, error: type[Exception] = InputError) -> None:
    """Raise `error` if no run can use the calibration."""
    if message := refusal(calibration):
        raise error(message)


def is_finite(calibration: Calibration) -> bool:
    model, noise = calibration.estimate.model, calibration.noise_per_hz
    parts = (model.static, model.response, noise.floor_mw, noise.per_amplifier_mw)
    if (antennas := calibration.antennas) and not all(
        np.isfinite(part).all()
        for part in (antennas.model.static, antennas.model.response, antennas.beam)
    ):
        return False
    return all(np.isfinite(part).all() for part in parts)


def check_same_board(calibration: Calibration, bench: Bench, emit: Listener) -> None:
    """Refuse a calibration of another board, and warn if it does not say which board it is for."""
    board = replace(calibration.estimate.model.board, groups=None)
    here = bench.board(amplified=board.amplifier_groups is not None)
    if bench.amplifiers is None:
        board = replace(board, amplifier_groups=None)
    if calibration.surface and calibration.surface != str(bench.surface.identity):
        raise InputError(
            f"the calibration belongs to {calibration.surface}, but this bench has "
            f"{bench.surface.identity}. Calibrate again."
        )
    if board != here:
        raise InputError(
            f"the calibration is for {board.rows} × {board.columns} elements with {board.states} "
            "states; this board differs in size, states or amplifier lines. Calibrate again."
        )
    if not calibration.surface or math.isnan(calibration.frequency_hz):
        emit(Warned("The calibration does not state its board and frequency; they are trusted."))


def _vouched_for(estimate: Estimate) -> bool:
    """Return whether a good held-out check outweighs a large phase error.

    In a fit to powers or to a table, a few faint elements can make the phase error large.
    """
    check = estimate.check
    return (
        estimate.method not in ("coherent", "vna")
        and check is not None
        and check.r2 >= _CONVINCING_R2
    )
