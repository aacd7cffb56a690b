"""Keep the analyser's input range where the signal is neither clipped nor coarsely rounded.

Rounding to steps of Δ adds noise of power Δ²/12 to each of I and Q (Bennett, "Spectra of quantized
signals", 1948). If that noise lies m dB below the rest, it costs 10·log₁₀(1 + 10^(−m/10)) dB. The
range is lowered until this cost is negligible, but it always stays above the highest peak so far.
"""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from sim.common.units import from_db, to_db
from testbed.radio.estimators.outliers import row_median

_LOWEST_DBM, _HIGHEST_DBM = -80.0, 30.0
# Leaves room for a pattern that is stronger than any so far.
_HEADROOM_DB = 10.0
# The rounding noise of 12 bits, against full scale. It is assumed where no step shows.
_ROUNDING_DB = -74.0
# Rounding noise this far below the other noise costs 0.05 dB, and the second figure 0.01 dB.
_LEAST_MARGIN_DB, _GOOD_MARGIN_DB = 19.0, 26.0
# A smaller change is not worth setting the analyser up again.
_LEAST_CHANGE_DB = 5.0
# When rounding hides the signal, its peak is unknown, so the range comes down in steps.
_BLIND_STEP_DB = 30.0
# The length of one spectrum in samples, and the number of its bins used on each side.
_PIECE, _BINS = 256, 20


class InputRange:
    """Chooses the input range for the next recording from the previous ones.

    A software radio's range is `fixed`, since its gain steps are not calibrated.

    Attributes:
        level_dbm: The range to set. It begins as the bench file states it.
        lowest_dbm: The lowest range that may be chosen.
        quantisation_db: What rounding added to the noise of the last recording. It is NaN if the
            converter's steps could not be seen in the samples.
    """

    def __init__(self, stated_dbm: float, fixed: bool = False) -> None:
        self._fixed = fixed
        self.level_dbm = self._stated_dbm = stated_dbm
        self._highest_peak_dbm = -math.inf
        self.lowest_dbm = _LOWEST_DBM
        self.quantisation_db = math.nan

    @property
    def lowered_db(self) -> float:
        """How far the range is below the one in the bench file."""
        return max(self._stated_dbm - self.level_dbm, 0)

    def follow(self, recording: Recording, peak_dbm: float) -> bool:
        """Adjust the range to a recording, and return whether that recording should be repeated."""
        if self._fixed:
            return False
        now_dbm, peak_dbm = self.level_dbm, float(np.round(peak_dbm))
        if now_dbm <= self._stated_dbm and not (recording.overloaded and not self.lowered_db):
            self._highest_peak_dbm = max(self._highest_peak_dbm, peak_dbm)
        if recording.overloaded:
            was_lowered = self.lowered_db > 0
            ceiling_dbm = self._stated_dbm if was_lowered else _HIGHEST_DBM
            self.level_dbm = min(max(now_dbm, peak_dbm) + _HEADROOM_DB, ceiling_dbm)
            return was_lowered
        if now_dbm > self._stated_dbm:
            # A range that one spike has raised comes down again, since it costs noise.
            wanted_dbm = max(self._stated_dbm, peak_dbm + _HEADROOM_DB)
            self.level_dbm = wanted_dbm if wanted_dbm < now_dbm - _HEADROOM_DB else now_dbm

        floor_mw, rounding_mw = _noise(recording.samples)
        self.quantisation_db = math.nan
        if rounding_mw > 1e-3 * floor_mw:
            self.quantisation_db = -to_db(max(1 - rounding_mw / (floor_mw + 1e-30), 0.1))
        margin_db = to_db(floor_mw / max(rounding_mw, from_db(now_dbm + _ROUNDING_DB)))
        if margin_db >= _LEAST_MARGIN_DB or now_dbm > self._stated_dbm:
            return False
        wanted_dbm = max(
            now_dbm - round(min(_GOOD_MARGIN_DB - margin_db, _BLIND_STEP_DB)),
            self._highest_peak_dbm + _HEADROOM_DB,
            self.lowest_dbm,
        )
        if wanted_dbm > now_dbm - _LEAST_CHANGE_DB:
            return False
        self.level_dbm = wanted_dbm
        return margin_db < _LEAST_MARGIN_DB - _LEAST_CHANGE_DB


def _noise(samples: NDArray[np.complex64]) -> tuple[float, float]:
    """Return the power of the noise and of the rounding in one sample, in mW.

    The noise is the median of the spectrum near the carrier, in the quietest stretches, so that
    neither a tone nor a filter misleads it. The rounding is 0 if no steps can be seen.
    """
    from scipy import fft

    pieces = samples[: len(samples) // _PIECE * _PIECE].reshape(-1, _PIECE)
    # A stretch without any change is a gap, or tells nothing.
    pieces = pieces[(pieces != pieces[:, :1]).any(axis=1)]
    if not len(pieces):
        return 0.0, 0.0
    window = np.hanning(_PIECE).astype(np.float32)
    power = np.abs(fft.fft(pieces * window)[:, np.r_[-_BINS:-1, 2 : _BINS + 1]]) ** 2
    # One side of the spectrum picks the quietest stretches and the other measures them.
    # Using the same bins for both would bias the noise downwards.
    below, above = np.split(power / (window @ window), 2, axis=1)
    quietest = np.argsort(row_median(below)[:, 0])[: max(len(pieces) // 32, 4)]
    steps = np.diff(np.unique(pieces[quietest[:8]].real))
    step = float(steps.min()) if len(steps) else 0.0
    is_lattice = step > 0 and np.mean(np.abs(steps / step - np.rint(steps / step)) < 0.05) > 0.9
    return float(np.median(above[quietest]) / np.log(2)), is_lattice * step**2 / 6
