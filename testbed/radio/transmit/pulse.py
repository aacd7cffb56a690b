"""The transmit pulse, and the waveform that is made of it.

The surface multiplies the signal by a value that steps at every symbol edge. A root-raised-cosine
pulse reaches over many symbols, so it would be cut into pieces with different patterns on them.
This pulse stays inside its own symbol, and is weakest at the edges, where the elements settle. With
t in symbols and the taper α, it is the Tukey window::

    p(t) = ½ − ½·cos(2π·t/α)    for 0 ≤ t < α/2, and mirrored at the other end
    p(t) = 1                    in between

Source: Harris, "On the use of windows for harmonic analysis with the discrete Fourier transform",
Proc. IEEE, 1978.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Waveform
from sim.common.units import to_db
from testbed.config.campaign import Signal
from testbed.radio.transmit.frame import Frame

LEAD_SAMPLES = 4
"""The silence before a waveform's first slot."""


def pulse(time: NDArray[np.float64], taper: float) -> NDArray[np.float64]:
    """Return p(t) at `time`, in symbols. Its peak is 1, and it is zero outside 0 to 1."""
    ramp = np.clip(np.minimum(time, 1 - time) / (taper / 2), 0, 1)
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * ramp))


def pulse_energy(taper: float) -> float:
    """Return the mean of p² over a symbol: 3/8 on the ramps, and 1 between them."""
    return 1 - 5 * taper / 8


def modulate(
    frame: Frame, signal: Signal, leakage: complex = 0j, image: complex = 0j
) -> tuple[Waveform, float]:
    """Return the frame's waveform, and its mean power in dB relative to that of a symbol.

    A generator's level setting is that mean power, which includes the frame's silence. The marker
    rises at the start of each slot. The waveform is predistorted to cancel the errors of a
    generator that sends x + image·x* + leakage for the symbol x.
    """
    width = signal.samples_per_symbol
    time = np.arange(width, dtype=np.float64) / width
    shape = pulse(time, signal.taper)
    samples = np.outer(frame.symbols - image * frame.symbols.conj(), shape).ravel()
    marker = np.tile(time < 0.5, len(frame))
    # The marker starts low so that the first edge is one; generators want multiples of 4 samples.
    padding = (LEAD_SAMPLES, -len(samples) % 4)
    # The matched filter responds more to a constant than to a pulse of the same height.
    samples = np.pad(samples, padding) - leakage * (shape @ shape) / shape.sum()
    duty_db = to_db(float(np.vdot(samples, samples).real / len(samples) / np.mean(shape**2)))
    samples = (samples / max(float(np.abs(samples).max()), 1.0)).astype(np.complex64)
    return Waveform(samples, signal.sample_rate_hz, np.pad(marker, padding)), duty_db


def port_waveforms(
    waveform: Waveform, frame: Frame, signal: Signal, beam: NDArray[np.complex128]
) -> list[Waveform]:
    """Share a frame's waveform between the transmit ports, with the same power in all.

    Each port gets its weight in `beam`, or the whole of the slots that the frame gives it.
    """
    weights = beam[:, None]
    if frame.ports is not None:
        ports = np.zeros(len(waveform.samples), np.uint8)
        width = signal.samples_per_symbol
        ports[LEAD_SAMPLES:][: width * len(frame)] = frame.ports.repeat(width)
        weights = ports == np.arange(len(beam))[:, None]
    rows = (weights * waveform.samples).astype(np.complex64)
    return [replace(waveform, samples=row) for row in rows]
