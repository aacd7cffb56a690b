"""The matched simulator: the same frames, computed per symbol from a calibration."""

import numpy as np

from calibration.estimate import Estimate
from calibration.model import Board
from calibration.nominal import nominal_model
from sim.units import from_db
from testbed.config.campaign import Campaign
from testbed.radio.noise import Noise
from testbed.radio.receiver import Reception
from testbed.records import Calibration, Origin, Status, now
from testbed.sequencer.link import Outcome, Shot

_PAPER_NOISE_DBM = -80.0


class SimulatedLink:
    def __init__(self, calibration: Calibration, campaign: Campaign) -> None:
        self._model = calibration.estimate.model
        self._noise = calibration.noise_per_hz.scaled(campaign.signal.symbol_rate_hz)
        if campaign.simulator.noise_dbm is not None:
            self._noise = Noise(from_db(campaign.simulator.noise_dbm))

    def play(self, shot: Shot) -> Outcome:
        frame = shot.frame
        fields = self._model.field(shot.table) * np.sqrt(from_db(shot.power_dbm))
        reference = fields[shot.reference_row]
        fields *= np.exp(-1j * np.angle(reference))
        noise = np.random.default_rng(shot.seed).standard_normal(2 * len(frame)).view(np.complex128)
        noise *= np.sqrt(self._noise.of(shot.table) / 2)[frame.rows]
        received = (fields[frame.rows] * frame.symbols + noise).astype(np.complex64)
        return Outcome(Status.OK, Reception(received, float(abs(reference))))


def nominal_calibration(campaign: Campaign) -> Calibration:
    """One draw of the paper's channel on an ideal 3-bit board, for a run with no calibration."""
    groups = tuple(range(128)) if campaign.modulation.amplified else None
    board = Board(rows=8, columns=16, states=9, off_state=8, amplifier_groups=groups)
    model = nominal_model(board, np.random.default_rng(campaign.seed))
    return Calibration(
        Estimate(model, np.zeros(model.response.shape), phase_error_deg=0.0, symbols=0, notes=()),
        Noise(from_db(_PAPER_NOISE_DBM) / campaign.signal.symbol_rate_hz),
        campaign.frequency_hz,
        surface="the paper's channel, drawn from the seed",
        origin=Origin.SIMULATOR,
        created=now(),
    )
