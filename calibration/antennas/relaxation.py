"""The paper's Algorithm 1 on a measured channel, for comparison with `beam`.

It assumes elements of any phase and equal magnitude. It is therefore given each element's response
in one state as h·f, and its phases are rounded to the board's states afterwards.
"""

import numpy as np

from calibration.antennas.beam import normalised
from calibration.antennas.model import MultiportModel
from calibration.model import CalibrationError
from sim.common.arrays import Complex
from sim.miso import MisoChannels
from sim.miso_relaxation import beamform_by_relaxation

# The time grows faster than N³, and is minutes at this size.
MOST_ELEMENTS = 256


def relaxed_beam(model: MultiportModel, weights: Complex) -> tuple[Complex, Complex]:
    """Return the beam, and for each element the phase factor of its wave against the static path.

    `weights` holds each element's wanted reflection in each pattern, with any gain, shape (P, N).
    """
    if (count := model.board.elements) > MOST_ELEMENTS:
        raise CalibrationError(
            f"The relaxation would take hours for {count} elements, and is offered for up to "
            f'{MOST_ELEMENTS}. Set modulation.beamforming = "alternating".'
        )
    plain = model.response[..., 0]
    paths = plain[:, np.arange(count), np.sum(np.abs(plain) ** 2, axis=0).argmax(axis=1)]
    channels = MisoChannels(paths[None], np.ones((1, count), np.complex128), model.static[None])
    try:
        found = beamform_by_relaxation(channels, weights)
    except ArithmeticError as error:
        raise CalibrationError(f'{error}. Set modulation.beamforming = "alternating".') from error
    beam = found.p[0]
    against_static = np.angle(found.theta[0] * (beam @ paths)) - np.angle(beam @ model.static)
    return normalised(beam), np.exp(1j * against_static)
