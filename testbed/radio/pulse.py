"""The transmit pulse, and the waveform made of it.

The surface multiplies the signal by a value that steps at every symbol edge. A root-raised-cosine
pulse reaches over many symbols, so it would be cut into pieces with different patterns on them.
This pulse stays inside its own symbol, and is weakest at the edges, where the elements settle.
"""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Waveform
from sim.units import to_db
from testbed.config.campaign import Signal
from testbed.radio.frame import Frame, Slot


def pulse(time: NDArray[np.float64], taper: float) -> NDArray[np.float64]:
    """A Tukey window over 0 ≤ `time` ≤ 1 symbol, with peak 1 and zero outside."""
    ramp = np.clip(np.minimum(time, 1 - time) / (taper / 2), 0, 1)
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * ramp))


def pulse_energy(taper: float) -> float:
    """The mean of pulse² over a symbol."""
    return 1 - 5 * taper / 8


def modulate(frame: Frame, signal: Signal) -> Waveform:
    """The frame's waveform, with a rising marker edge at the start of each slot."""
    width = signal.samples_per_symbol
    time = np.arange(width, dtype=np.float64) / width
    samples = np.outer(frame.symbols, pulse(time, signal.taper)).astype(np.complex64).ravel()
    marker = np.tile(time < 0.5, len(frame))
    # The marker starts low so that the first edge is one; generators want multiples of 4 samples.
    padding = (4, -len(samples) % 4)
    return Waveform(np.pad(samples, padding), signal.sample_rate_hz, np.pad(marker, padding))


def duty_db(frame: Frame) -> float:
    """The waveform's mean power, which a generator sets, over that of the symbols in it."""
    return to_db(1 - len(frame.slots(Slot.GUARD, Slot.QUIET)) / len(frame))
