"""A calibration as one phase and one magnitude for each element, and for each state.

Only differences between states are measured, so a response counts from that of OFF, or from the
mean of all states on a board with no OFF. The amplifiers are off.
"""

import numpy as np
from numpy.typing import NDArray

from calibration.estimate import Estimate

Polar = tuple[NDArray[np.float64], NDArray[np.float64]]


def element_map(estimate: Estimate) -> Polar:
    """In the first reflecting state: degrees, and dB from the median; (N,), NaN where dead."""
    phase_deg, level_db = _polar(_responses(estimate)[1])
    return phase_deg, level_db - (0 if np.isnan(level_db).all() else np.nanmedian(level_db))


def state_table(estimate: Estimate) -> Polar:
    """tₛ = Σᵢ cᵢ(s)·cᵢ* / Σᵢ|cᵢ|², with cᵢ as above: degrees and dB; (states,), NaN for OFF."""
    responses, own = _responses(estimate)
    return _polar(own.conj() @ responses / (np.vdot(own, own).real or 1))


def _responses(estimate: Estimate) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    response, off = estimate.model.response[..., 0], estimate.model.board.off_state
    responses = response - (response.mean(axis=1) if off is None else response[:, off])[:, None]
    responses[list(estimate.dead)] = 0
    return responses, responses[:, int(off == 0)]


def _polar(values: NDArray[np.complex128]) -> Polar:
    known = np.where(values == 0, np.nan, values)
    return np.degrees(np.angle(known)), 20 * np.log10(np.abs(known))
