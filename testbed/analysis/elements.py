"""Each element of a calibration as one phase and one magnitude, for a map of the panel."""

import numpy as np
from numpy.typing import NDArray

from calibration.estimate import Estimate


def element_map(estimate: Estimate) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """∠cᵢ in degrees, and |cᵢ| in dB from the median; both (N,), and NaN for a dead element.

    Only differences between states are measured, so cᵢ is the first reflecting state less OFF, or
    less the mean of all states on a board with no OFF. The amplifiers are off.
    """
    response, off = estimate.model.response[..., 0], estimate.model.board.off_state
    own = response[:, int(off == 0)] - (response.mean(axis=1) if off is None else response[:, off])
    own[own == 0] = own[list(estimate.dead)] = np.nan
    level_db = 20 * np.log10(np.abs(own))
    median_db = 0 if np.isnan(level_db).all() else np.nanmedian(level_db)
    return np.degrees(np.angle(own)), level_db - median_db
