"""The matched simulator: it computes each slot of a real frame from a calibration, plus noise."""

from collections.abc import Callable

import numpy as np

from calibration.antennas.model import Antennas, MultiportModel, first_port
from calibration.common.nominal import nominal_ports
from calibration.estimate import Estimate
from calibration.model import Board
from sim.common.units import from_db
from testbed.backends.base import Acquisition
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.radio.estimators.noise import Noise
from testbed.radio.reception import Reception
from testbed.radio.transmit.frame import SlotKind, frame_of
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Calibration, Origin, Status, now

_PAPER_NOISE_DBM = -80.0


class SimulatedBackend:
    """A backend without devices. Its only impairment is white Gaussian noise."""

    overlaps = False

    def __init__(self, calibration: Calibration, campaign: Campaign, control: Control) -> None:
        self._control, self._pilot_spacing = control, campaign.signal.pilot_spacing
        self._model = calibration.estimate.model
        self._noise = calibration.noise_per_hz.scaled(campaign.signal.symbol_rate_hz)
        if campaign.simulator.noise_dbm is not None:
            self._noise = Noise(from_db(campaign.simulator.noise_dbm))
        elif not calibration.knows_the_link:
            raise InputError(
                "this calibration comes from a measurement table or a VNA, so the noise level is "
                "unknown. Set simulator.noise_dbm in the campaign."
            )

    def play(
        self, transmission: Transmission, meanwhile: Callable[[], object] = lambda: None
    ) -> Acquisition:
        self._control.checkpoint()
        frame = frame_of(transmission, self._pilot_spacing)
        fields = self._model.field(transmission.table) * np.sqrt(from_db(transmission.power_dbm))
        reference = fields[transmission.reference_row]
        fields *= np.exp(-1j * np.angle(reference))
        noise = (
            np.random.default_rng(transmission.seed)
            .standard_normal(2 * len(frame))
            .view(np.complex128)
        )
        noise *= np.sqrt(self._noise.of(transmission.table) / 2)[frame.rows]
        received = (fields[frame.rows] * frame.symbols + noise).astype(np.complex64)
        data, gain = received[frame.slots(SlotKind.DATA)], float(abs(reference))
        return Acquisition(Status.OK, reception=Reception(data, frame.pilots(received), gain))


def nominal_calibration(campaign: Campaign) -> Calibration:
    """Draw one of the paper's channels on an ideal 3-bit board, for a run with no calibration."""
    groups = tuple(range(128)) if campaign.modulation.amplified else None
    board = Board(rows=8, columns=16, states=9, off_state=8, amplifier_groups=groups)
    models = nominal_ports(board, np.random.default_rng(campaign.seed), campaign.antennas)
    model, response = models[0], np.array([each.response for each in models])
    static = np.array([each.static for each in models])
    ports, beam = (
        MultiportModel(board, static, response, 0 * response.real),
        first_port(len(models)),
    )
    return Calibration(
        Estimate(model, np.zeros(model.response.shape), phase_error_deg=0.0, symbols=0, notes=()),
        Noise(from_db(_PAPER_NOISE_DBM) / campaign.signal.symbol_rate_hz),
        campaign.frequency_hz,
        surface="the paper's channel, drawn from the seed",
        origin=Origin.SIMULATOR,
        created=now(),
        antennas=Antennas(ports, beam, np.zeros(ports.count)) if ports.count > 1 else None,
    )
