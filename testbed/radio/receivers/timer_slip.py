"""Measure when a surface that steps on its own timer changes its pattern, against the symbols.

At slot k the change comes τ(k) = τ₀ + s·k symbols late, where s is the slip between the two clocks.
With τ = l + u for a whole l, the symbol then holds a mixture of two patterns' fields,

    y·x* = (1 − a(u))·F[k − l] + a(u)·F[k − l − 1],

where a(u) is the share of the pulse's energy before u. For each run of slots and each l, the values
are summed by the pattern that was asked for l slots earlier, which gives the vector cₗ. The
likelihood of τ in that run, for unknown fields, then grows with

    J(τ) = |(1 − a)·cₗ + a·cₗ₊₁|² / ((1 − a)² + a²).

τ₀ and s are those of the straight line along which the sum of J is greatest. Near u = 0 the pulse
is too weak for J to show much, so the caller lets the timer run slow, and τ passes through several
symbols. The frame is that of `pattern_lag`. The method is derived here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from sim.common.arrays import Real
from testbed.config.campaign import Signal
from testbed.radio.receivers.pattern_lag import probe_values
from testbed.radio.transmit.frame import Frame, SlotKind
from testbed.radio.transmit.pulse import pulse

SWEPT_SYMBOLS = 4
"""By how many symbols the timer is meant to fall behind over the frame."""
MOST_SLIP = 200e-6
_LAGS = np.arange(-12, 28)
# The number of values of τ in one symbol, and of slots in one run.
_STEPS, _RUN = 64, 128
_SIGMAS = 12.0


@dataclass(frozen=True)
class Slip:
    """τ₀ in symbols, and s in symbols per symbol."""

    late: float
    rate: float


def measure_slip(recording: Recording, frame: Frame, signal: Signal, meant: float) -> Slip | None:
    """Return τ₀ and s, or None if the signal is too weak. `meant` is the s that was put in."""
    if (values := probe_values(recording, frame, signal)) is None:
        return None
    plain, probes = values.reshape(-1, _RUN), frame.slots(SlotKind.PROBE)
    asked = frame.rows.take(probes - _LAGS[:, None], mode="clip").reshape(len(_LAGS), -1, _RUN)
    likelihood = _likelihood(plain - plain.mean(axis=1, keepdims=True), asked, signal.taper)

    # Lines are described by their middle, where an error of the slope does not move them.
    middles = probes.reshape(-1, _RUN).mean(axis=1)
    centre, step = float(middles.mean()), 1 / _STEPS / float(np.ptp(middles) or 1)
    rates = meant + np.arange(-MOST_SLIP, MOST_SLIP + step, step)
    shifts = np.rint(np.outer(rates, middles - centre) * _STEPS).astype(np.intp)
    columns = np.arange(likelihood.shape[1])
    sums = np.zeros((len(rates), len(columns)))
    for run, values in enumerate(likelihood):
        sums += values.take(columns + shifts[:, run, None], mode="wrap")
    row, column = np.unravel_index(sums.argmax(), sums.shape)
    freedom = int(asked.max()) * len(plain)
    if not sums.max() > np.median(sums) * (1 + _SIGMAS / np.sqrt(freedom)):
        return None
    return Slip(float(_LAGS[0] + column / _STEPS - rates[row] * centre), float(rates[row]))


def _likelihood(plain: NDArray[np.complex64], asked: NDArray[np.uint16], taper: float) -> Real:
    """Return J for each run and each τ, shape (runs, (lags − 1)·steps)."""
    shown = asked[..., None] == np.arange(asked.max() + 1)
    sums = np.einsum("lrkp,rk->rlp", shown, plain) / np.sqrt(
        np.maximum(shown.sum(axis=2), 1)
    ).transpose(1, 0, 2)
    energy = pulse((np.arange(_STEPS) + 0.5) / _STEPS, taper) ** 2
    share = (np.cumsum(energy) - energy) / energy.sum()
    mixed = sums[:, :-1, :, None] * (1 - share) + sums[:, 1:, :, None] * share
    strength = np.sum(np.abs(mixed) ** 2, axis=2) / ((1 - share) ** 2 + share**2)
    return np.asarray(strength.reshape(len(plain), -1))
