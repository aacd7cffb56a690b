"""Suit a calibration to a campaign's antennas, and follow the phases between their ports."""

from dataclasses import replace

import numpy as np

from calibration.antennas.beam import focusing_beam
from calibration.antennas.model import Antennas, first_port
from calibration.antennas.survey import MeasurePorts, moved_phases
from calibration.model import SurfaceModel
from sim.common.arrays import Real
from testbed.common.quantities import counted
from testbed.errors import InputError
from testbed.records import Calibration, Codebook

# Two ports that are this far apart lose 0.008 dB.
_LEAST_MOVE_RAD = np.radians(5.0)
_SIGMAS = 4.0
# With this many symbols from each port, a phase is good to 2° even at an SNR of 0 dB.
_PATTERNS, _SYMBOLS = 4, 1024


def steered(calibration: Calibration, antennas: Antennas) -> Calibration:
    """Return the calibration with these antennas, and with the estimate for their beam."""
    estimate = antennas.model.estimate(calibration.estimate, antennas.beam)
    return replace(calibration, estimate=estimate, antennas=antennas)


def strongest_model(calibration: Calibration) -> SurfaceModel:
    """Return the model to check limits with, since a chosen beam may be weaker than a lone port."""
    if antennas := calibration.antennas:
        return antennas.model.beamformed(focusing_beam(antennas.model))
    return calibration.estimate.model


def with_antennas(calibration: Calibration, count: int) -> Calibration:
    """Return the calibration of the first `count` ports."""
    antennas, known = calibration.antennas, calibration.ports
    if count > known:
        raise InputError(
            f"the campaign has antennas = {count}, but the calibration was made with "
            f"{counted(known, 'antenna')}. Calibrate again with this campaign."
        )
    if antennas is None or count == known:
        return calibration
    model = antennas.model.first(count)
    if count == 1:
        estimate = model.estimate(calibration.estimate, first_port(1))
        return replace(calibration, estimate=estimate, antennas=None)
    return steered(calibration, Antennas(model, focusing_beam(model), antennas.moved_rad[:count]))


def measure_moves(measure: MeasurePorts, codebook: Codebook, antennas: Antennas) -> Real:
    """Return how far each port's phase has moved against port 0, or zeros if none clearly has."""
    every = codebook.pattern_set.patterns
    strongest = np.argsort(-np.abs(antennas.model.fields(every)[:, 0]))[:_PATTERNS]
    patterns = every[strongest]
    readings = measure(patterns, patterns[0], _SYMBOLS // len(patterns))
    phases_rad, errors_rad = moved_phases(antennas.model, patterns, readings)
    moved = np.abs(phases_rad) > np.maximum(_LEAST_MOVE_RAD, _SIGMAS * errors_rad)
    return np.asarray(phases_rad * moved.any())
