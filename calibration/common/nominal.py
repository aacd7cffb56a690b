"""A made-up surface, for the simulator when it is given no calibration."""

import numpy as np

from calibration.common.factors import Factors, reflecting_states
from calibration.model import Board, SurfaceModel
from sim.channels import Geometry, draw_channels


def nominal_model(board: Board, rng: np.random.Generator, *, gain: float = 10.0) -> SurfaceModel:
    """Draw one of the paper's channels, with random element phases and evenly spaced states.

    `gain` is the amplifiers' amplitude gain ξ, on a board that has them.
    """
    return nominal_ports(board, rng, 1, gain)[0]


def nominal_ports(
    board: Board, rng: np.random.Generator, ports: int, gain: float = 10.0
) -> list[SurfaceModel]:
    """Draw the same for each of several transmit antennas. Port 0 does not depend on how many."""
    channel = draw_channels(Geometry(), board.elements, 1, rng)
    gains = (channel.h * channel.f).ravel() * np.exp(2j * np.pi * rng.random(board.elements))
    reflecting = reflecting_states(board)
    table = np.zeros(board.states, dtype=complex)
    table[reflecting] = np.exp(2j * np.pi * np.arange(len(reflecting)) / len(reflecting))
    layers = [1.0] if board.amplifier_groups is None else [1.0, gain]
    others = draw_channels(Geometry(), board.elements, ports - 1, rng)
    paths = zip([*channel.g, *others.g], [gains, *(gains * others.h / channel.h)], strict=True)
    return [Factors(board, complex(g), np.outer(c, layers), table).model() for g, c in paths]
