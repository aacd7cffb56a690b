"""Check a waveform and convert it to 16-bit samples, as every generator's driver must."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.protocols import Waveform

_FULL_SCALE = 32767


def checked(device: str, waveform: Waveform) -> NDArray[np.complex64]:
    """Return the waveform's samples, or refuse a waveform that no generator could play."""
    samples = np.ascontiguousarray(waveform.samples, np.complex64)
    if samples.ndim != 1 or samples.size == 0:
        raise DeviceError(device, f"a waveform needs one row of samples, not {samples.shape}")
    if waveform.marker.shape != samples.shape:
        raise DeviceError(device, "a waveform needs one marker level per sample")
    if not np.abs(samples).max() <= 1 + 1e-6:
        raise DeviceError(device, "a waveform's samples must be finite and within magnitude 1")
    if not 0 < waveform.sample_rate_hz < math.inf:
        raise DeviceError(device, "a waveform's sample rate must be above zero")
    return samples


def quantise(device: str, waveform: Waveform) -> NDArray[np.int16]:
    """Check the waveform, and return its 16-bit I and Q, shape (samples, 2)."""
    values = checked(device, waveform).view(np.float32)
    return np.rint(values * _FULL_SCALE).astype(np.int16).reshape(-1, 2)


def rms_and_peak(iq: NDArray[np.int16]) -> tuple[float, float]:
    """Return the RMS and the peak magnitude of all samples, zeros included, with full scale 1.

    Pure silence is reported as full scale, since no finite gain could bring it to a level.
    """
    power = np.einsum("ij,ij->i", iq, iq, dtype=np.float64) / _FULL_SCALE**2
    return (math.sqrt(power.mean()), math.sqrt(power.max())) if power.any() else (1.0, 1.0)
