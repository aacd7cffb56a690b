"""The model of a surface that several transmit antennas light.

Port a has its own static path gₐ and responses cₐᵢ(s). With the beam p, of norm 1::

    field = Σₐ pₐ·(gₐ + Σᵢ cₐᵢ(sᵢ))

For one beam this is an ordinary `SurfaceModel`, in which P_t is the total power of all ports.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibration.estimate import Estimate
from calibration.model import Board, Patterns, SurfaceModel
from sim.common.arrays import Complex, Real


@dataclass(frozen=True)
class MultiportModel:
    """The static path and the responses of each of T transmit ports, against one phase zero.

    Attributes:
        board: The surface that is described.
        static: Each port's static path, shape (T,).
        response: Each port's responses, shape (T, N, states, layers).
        uncertainty: The rms error of each entry of `response`, in the same shape.
    """

    board: Board
    static: Complex
    response: Complex
    uncertainty: Real

    @property
    def count(self) -> int:
        """The number of ports, T."""
        return len(self.static)

    def beamformed(self, beam: Complex) -> SurfaceModel:
        """Return the model that the receiver sees if the ports have these weights, shape (T,)."""
        return SurfaceModel(
            self.board, complex(beam @ self.static), np.tensordot(beam, self.response, 1)
        )

    def fields(self, patterns: Patterns) -> Complex:
        """Return the field of each of K patterns from each port alone, shape (K, T)."""
        ports = zip(self.static, self.response, strict=True)
        return np.column_stack([SurfaceModel(self.board, *port).field(patterns) for port in ports])

    def first(self, count: int) -> "MultiportModel":
        """Return the model of the first `count` ports."""
        parts = self.static[:count], self.response[:count], self.uncertainty[:count]
        return MultiportModel(self.board, *parts)

    def scaled(self, factors: Complex) -> "MultiportModel":
        """Return the model with each port's fields multiplied by its factor, shape (T,)."""
        each = factors[:, None, None, None]
        return MultiportModel(
            self.board, factors * self.static, each * self.response, np.abs(each) * self.uncertainty
        )

    def estimate(self, like: Estimate, beam: Complex) -> Estimate:
        """Return `like` with the model and the uncertainty of a beam."""
        uncertainty = np.sqrt(np.tensordot(np.abs(beam) ** 2, self.uncertainty**2, 1))
        return replace(like, model=self.beamformed(beam), uncertainty=uncertainty)


@dataclass(frozen=True)
class Antennas:
    """The ports of a calibration, and the beam that its `estimate` is for.

    Attributes:
        model: The model of every port.
        beam: The complex weight of each port, shape (T,), with norm 1.
        moved_rad: How far each port's phase has moved against port 0 since it was calibrated,
            shape (T,). `model` and `beam` allow for that already.
        gain_db: The transmit power that the beam saves over port 0 alone, by the model, each with
            its own patterns. It is NaN until patterns have been chosen.
    """

    model: MultiportModel
    beam: Complex
    moved_rad: Real
    gain_db: float = np.nan

    def turned(self, phases_rad: Real) -> "Antennas":
        """Return these for ports whose phases have moved. Every pattern keeps its field."""
        turns = np.exp(1j * phases_rad)
        moved_rad = np.angle(turns * np.exp(1j * self.moved_rad))
        return Antennas(self.model.scaled(turns), self.beam / turns, moved_rad, self.gain_db)


def first_port(count: int) -> Complex:
    """Return the beam in which port 0 sends alone."""
    return np.eye(1, count, dtype=np.complex128).ravel()
