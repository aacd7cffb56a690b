"""Learn the generator's carrier leakage and IQ image, so that the next waveform cancels them.

Each is one complex value v with variance p, tracked by a scalar Kalman filter (Kalman, "A new
approach to linear filtering and prediction problems", 1960). A waveform that was made to cancel c
leaves a residue r, measured with variance s. Then

    p ← p + |w·v|²,    k = p / (p + s),    v ← v + k·(c + r − v),    p ← (1 − k)·p,

where w is the share by which the value may change between waveforms.

An instrument's leakage is a fixed share of its signal. A software radio's is a fixed share of its
full scale, so against the signal it grows as the samples are scaled down.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.radio.reception import ModulatorError

# The largest correction. No working modulator needs more, and it would raise the waveform's peaks.
_MOST = 0.5
# The w above. Both values depend a little on the waveform's level and on its share of silence.
_WANDER = 0.03
# A radio's gain stays fixed, so its values move only with its temperature.
_RADIO_WANDER = 0.01
# The least |v|² / p that is cancelled. Noise alone reaches it once in e¹² ≈ 160,000 recordings.
_SIGNIFICANT = 12.0


class Predistortion:
    """The two estimates. A generator that shows neither fault gets unchanged waveforms.

    `full_scale_dbm` is given for a software radio.
    """

    def __init__(self, full_scale_dbm: float | None = None) -> None:
        self._full_scale_dbm = full_scale_dbm
        self._values, self._variances = np.zeros(2, np.complex128), np.full(2, _MOST**2)

    def wanted(self, power_dbm: float) -> NDArray[np.complex128]:
        """The leakage and the image to cancel. Each is 0 unless it stands out of its noise."""
        shown = np.abs(self._values) ** 2 > _SIGNIFICANT * self._variances
        values = self._values / self._amplitudes(power_dbm)
        return np.asarray(shown * values * _MOST / np.maximum(np.abs(values), _MOST))

    def learn(
        self, cancelled: NDArray[np.complex128], left: ModulatorError, power_dbm: float
    ) -> None:
        """Update the estimates with `left`, measured on a waveform made to cancel `cancelled`."""
        scale = self._amplitudes(power_dbm)
        wander = _WANDER if self._full_scale_dbm is None else _RADIO_WANDER
        prior = self._variances + np.abs(wander * self._values) ** 2
        gain = prior / (prior + left.variances * scale**2)
        self._values = self._values + gain * ((cancelled + left.values) * scale - self._values)
        self._variances = (1 - gain) * prior

    def _amplitudes(self, power_dbm: float) -> NDArray[np.float64]:
        """Return the signal's amplitude in the units in which each value is kept."""
        below_db = 0.0 if self._full_scale_dbm is None else power_dbm - self._full_scale_dbm
        return np.array([10 ** (below_db / 20), 1.0])
