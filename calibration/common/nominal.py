"""A made-up surface, for the simulator when it is given no calibration."""

import numpy as np

from calibration.antennas.model import MultiportModel, first_port
from calibration.common.factors import Factors, reflecting_states
from calibration.model import Board, SurfaceModel
from sim.channels import Geometry, draw_channels


def nominal_model(board: Board, rng: np.random.Generator, *, gain: float = 10.0) -> SurfaceModel:
    """Draw one of the paper's channels, with random element phases and evenly spaced states.

    `gain` is the amplifiers' amplitude gain ξ, on a board that has them.
    """
    return nominal_ports(board, rng, 1, gain).beamformed(first_port(1))


def nominal_ports(
    board: Board, rng: np.random.Generator, ports: int, gain: float = 10.0
) -> MultiportModel:
    """Draw the same, for several transmit antennas. Port 0 does not depend on how many."""
    channel = draw_channels(Geometry(), board.elements, 1, rng)
    gains = (channel.h * channel.f).ravel() * np.exp(2j * np.pi * rng.random(board.elements))
    reflecting = reflecting_states(board)
    table = np.zeros(board.states, dtype=complex)
    table[reflecting] = np.exp(2j * np.pi * np.arange(len(reflecting)) / len(reflecting))
    layers = [1.0] if board.amplifier_groups is None else [1.0, gain]
    others = draw_channels(Geometry(), board.elements, ports - 1, rng)
    shares = np.vstack([channel.h, others.h]) / channel.h
    shares[0] = 1
    response = Factors(board, 0j, np.outer(gains, layers), table).model().response
    response = shares[:, :, None, None] * response
    return MultiportModel(board, np.append(channel.g, others.g), response, np.zeros(response.shape))
