"""Share the residuals at one power out among the faults that could have left them.

Timing and compression leave marks that nothing else does, but they also lower the level and move
the points. So they take their part first, and what is left goes to the other three.
"""

import math
from dataclasses import dataclass

import numpy as np

from sim.units import to_db
from testbed.analysis.diagnosis.causes import Cause, Flaw
from testbed.analysis.diagnosis.residuals import Residuals

SIGMAS = 3.5
_DB = 10 / math.log(10)
# Of a step between patterns, during a burst's preamble.
_LEAST_SETTLING = 0.06
_LEAST_SQUEEZE_DB = 0.7
_GROSS_LEAK = 0.4


@dataclass(frozen=True)
class Claim:
    cause: Cause
    error_db: float
    """The standard error of its size."""


class Budget:
    """What no fault has yet explained. Energies are multiples of the noise in the quiet slots.

    `shortfall_db` is how far the pilots are below the calibration, and `sag_db` the part of that
    which grows with the power.
    """

    def __init__(self, residuals: Residuals, shortfall_db: float, sag_db: float) -> None:
        self._residuals, self._sag_db, self._level_db = residuals, sag_db, shortfall_db
        # A bench without noise still has rounding.
        least_mw = 1e-12 * residuals.gain**2
        self._noises_mw = (
            residuals.quiet.noise.of(residuals.codebook.pattern_set.patterns) + least_mw
        )
        self._signal_mw = residuals.gain**2 * float(np.mean(np.abs(residuals.fields) ** 2))
        freedom = residuals.freedom.sum()
        self._noise_mw = float(residuals.freedom @ self._noises_mw / freedom)
        self._radial = float(residuals.radial.sum() / freedom / self._noise_mw)
        self._tangential = float(residuals.tangential.sum() / freedom / self._noise_mw)
        self._along, self._across = (mw / self._noise_mw for mw in residuals.offsets_mw)
        self._wander = residuals.wander_mw / self._noise_mw
        self._scatter_error_db = _DB / math.sqrt(freedom)
        self._noise_error_db = math.hypot(residuals.quiet.error_db, 1.5 * self._scatter_error_db)

    def share_out(self) -> list[Claim]:
        claimants = (self._leak, self._settling, self._compression, self._phase, self._noise)
        return [claim for make in (*claimants, self._stale) if (claim := make())]

    def _leak(self) -> Claim | None:
        leak = self._residuals.neighbours.leak()
        if leak is None:
            return None
        when = f"{abs(leak.lag)} symbol(s) {'before' if leak.lag > 0 else 'after'}"
        evidence = f"{100 * leak.share:.0f} % of each symbol follows the pattern from {when}"
        scatter_mw = (self._radial + self._tangential - 1) * self._noise_mw
        if leak.share > _GROSS_LEAK or scatter_mw > self._signal_mw:
            # The pilots are then on the wrong patterns too, and nothing else can be told.
            return self._take_all(evidence)
        energy = leak.energy_mw / self._noise_mw
        # Patterns in one quadrant leak more across than along, which is no phase noise.
        uneven = min(max(self._tangential - self._radial, 0), energy)
        self._tangential -= (energy + uneven) / 2
        self._radial -= (energy - uneven) / 2
        size_db = to_db(1 + energy + self._take_offsets(3 * energy))
        size_db += self._take_level(-2 * to_db(1 - leak.share))
        return Claim(Cause(Flaw.PATTERN_TIMING, size_db, evidence), 0.0)

    def _settling(self) -> Claim | None:
        share, error = self._residuals.settling.share(self._noise_mw)
        if share < max(_LEAST_SETTLING, SIGMAS * error):
            return None
        return self._take_all(
            f"the surface makes {100 * share:.0f} % of each step after the burst has begun"
        )

    def _compression(self) -> Claim | None:
        """A limiter flattens the noise that rides on a strong symbol, most of all along it."""
        residuals = self._residuals
        strong = np.abs(residuals.fields) > 0.8
        freedom = residuals.freedom[strong]
        if not freedom.any():
            return None
        along_mw = 2 * float(residuals.radial[strong].sum())
        squeeze_db = -to_db(max(along_mw / float(freedom @ self._noises_mw[strong]), 1e-6))
        error_db = math.hypot(residuals.quiet.error_db, _DB * math.sqrt(2 / freedom.sum()))
        if squeeze_db > max(_LEAST_SQUEEZE_DB, SIGMAS * error_db):
            level_db = self._take_level(2 * squeeze_db)
            evidence = f"noise along the strongest symbols is flattened by {squeeze_db:.1f} dB"
        elif self._sag_db:
            level_db = self._take_level(self._sag_db)
            evidence = f"the level lags behind the power, by {self._sag_db:.1f} dB here"
        else:
            return None
        size_db = level_db + to_db(1 + self._along)
        self._along = 0.0
        return Claim(Cause(Flaw.COMPRESSION, size_db, evidence), 0.0)

    def _phase(self) -> Claim:
        round_part = max(self._radial, 0.5)
        energy = max(self._tangential - round_part, 0) + self._wander
        rms_deg = math.degrees(math.sqrt(energy * self._noise_mw / self._signal_mw))
        evidence = f"symbols smear round the origin, by {rms_deg:.1f}° rms"
        # It all lies in one direction, so it is held against the noise in one direction.
        cause = Cause(Flaw.PHASE_NOISE, to_db(1 + energy / round_part), evidence)
        return Claim(cause, 2 * self._scatter_error_db)

    def _noise(self) -> Claim:
        size_db = to_db(max(2 * min(self._radial, self._tangential), 0.5))
        evidence = f"symbols carry {size_db:.1f} dB more noise than the quiet slots"
        return Claim(Cause(Flaw.EXTRA_NOISE, size_db, evidence), self._noise_error_db)

    def _stale(self) -> Claim:
        residuals, energy = self._residuals, self._along + self._across
        percent = 100 * math.sqrt(energy * self._noise_mw / self._signal_mw)
        evidence = (
            f"the level is {-self._level_db:+.1f} dB from the calibration's, and the patterns "
            f"sit {percent:.1f} % off their points"
        )
        cause = Cause(Flaw.STALE_CALIBRATION, abs(self._level_db) + to_db(1 + energy), evidence)
        # Each block's offsets are known to a few symbols' worth of noise.
        scatter = self._radial + self._tangential
        error = scatter * math.sqrt(len(residuals.fields) * residuals.blocks) / residuals.symbols
        return Claim(cause, _DB * error)

    def _take_level(self, most_db: float) -> float:
        taken_db = min(max(self._level_db, 0), most_db)
        self._level_db -= taken_db
        return taken_db

    def _take_offsets(self, most: float) -> float:
        total = self._along + self._across
        taken = min(total, most)
        if taken:
            self._along *= 1 - taken / total
            self._across *= 1 - taken / total
        return taken

    def _take_all(self, evidence: str) -> Claim:
        energy = self._radial + self._tangential + self._wander + self._take_offsets(math.inf)
        size_db = to_db(max(energy, 1))
        # Harmless settling must not take the blame for a weakened surface.
        size_db += self._take_level(2 * size_db)
        self._radial, self._tangential, self._wander = 0.5, 0.5, 0.0
        return Claim(Cause(Flaw.PATTERN_TIMING, size_db, evidence), 0.0)
