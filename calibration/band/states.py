"""Sum up the responses across a band: what the focused surface adds, and a curve for each state."""

import numpy as np

from calibration.band.codes import Traces, energy
from calibration.band.fit import leading_table
from sim.common.arrays import Complex, Real

_PHASES = np.exp(-2j * np.pi * (np.arange(12) + 0.5) / 12).astype(np.complex64)


def focused_amplitude(responses: Traces | Complex) -> Real:
    """The mean over φ of Σᵢ maxₛ Re(cᵢ(s)·exp(-jφ)), for responses of shape (F, N, S); shape (F,).

    A constant that all of an element's states share averages out, so it need not be known.
    """
    return np.array(
        [(each.T[..., None] * _PHASES).real.max(axis=0).sum() / len(_PHASES) for each in responses],
        dtype=float,
    )


def state_curves(responses: Traces, zero: tuple[int, int]) -> Complex:
    """The response of a typical element in each state, shape (F, S), from shape (F, N, S).

    It is the state table that fits best, times the rms gain of the elements. Its phase follows the
    gains from point to point, less the straight line that a delay would give. It is 0 at the
    point and state that `zero` names.
    """
    table = leading_table(responses)
    gains = (responses @ table.conj().astype(np.complex64)[..., None])[..., 0]
    size = np.sqrt(energy(gains) / gains.shape[1])
    steps = np.sum(gains[:-1].conj() * gains[1:], axis=1, dtype=complex)
    curves = table * (size * np.exp(1j * np.r_[0, np.cumsum(np.angle(steps))]))[:, None]
    curves *= np.exp(-1j * np.angle(np.vdot(curves[:-1], curves[1:])) * np.c_[: len(curves)])
    return np.asarray(curves * np.exp(-1j * np.angle(curves[zero])))
