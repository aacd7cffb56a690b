"""Name the likely causes when a run and its prediction disagree."""

import math
import tomllib
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from sim.units import from_db, to_db
from testbed.analysis.diagnosis.causes import Cause, Flaw
from testbed.analysis.diagnosis.residuals import Residuals
from testbed.analysis.diagnosis.signatures import SIGMAS, Budget, Claim
from testbed.records import Block, Codebook, Header, Origin

# Beyond this many symbols at one power, more add little, so most blocks are passed over.
_PLENTY_SYMBOLS = 500_000
_SPARSE_STRIDE = 8
_LEAST_DB = 0.3
# Beside a large cause, a small one is more likely its side effect.
_LEAST_SHARE = 0.15
_LEAST_RISE_DB = 0.5
_CALIBRATION_NOISE_ERROR_DB = 0.1
_LEAST_SAG_DB = 0.5
_SAG_CORRELATION = 0.97


class Diagnosis:
    """Hears a run's good blocks, and keeps a few sums for each power and calibration."""

    def __init__(self, header: Header) -> None:
        self._header, self._symbol_rate_hz = header, _symbol_rate_hz(header)
        self._parts: dict[tuple[int, int], Residuals] = {}

    def add(self, block: Block, codebook: Codebook) -> None:
        key = block.point, block.calibration
        if key not in self._parts:
            self._parts[key] = Residuals(codebook, stepped=self._header.timing == "stepped")
        part = self._parts[key]
        if part.symbols < _PLENTY_SYMBOLS or block.number % _SPARSE_STRIDE == 0:
            part.add(block)

    def causes(self, suspects: Collection[int]) -> tuple[Cause, ...]:
        """The largest first. `suspects` are the points that disagree with their prediction."""
        parts = [
            (point, part)
            for (point, _), part in self._parts.items()
            if part.symbols and part.gain > 0
        ]
        powers_dbm = np.array([self._header.power_dbm[point] for point, _ in parts])
        levels_db = [2 * to_db(part.gain / part.codebook.reference_field) for _, part in parts]
        shortfalls_db = powers_dbm - levels_db
        sags_db = _sags_db(powers_dbm, shortfalls_db)
        judged = [
            (part.symbols, Budget(part, float(shortfall_db), float(sag_db)).share_out())
            for (point, part), shortfall_db, sag_db in zip(
                parts, shortfalls_db, sags_db, strict=True
            )
            if point in suspects
        ]
        found = {cause.flaw: cause for cause in _pooled(judged)}
        if rise_db := self._floor_rise_db([part for _, part in parts]):
            evidence = f"the noise floor is {rise_db:.1f} dB higher than at the calibration"
            if hidden := found.get(Flaw.EXTRA_NOISE):
                rise_db, evidence = rise_db + hidden.size_db, f"{evidence}, and {hidden.evidence}"
            found[Flaw.EXTRA_NOISE] = Cause(Flaw.EXTRA_NOISE, rise_db, evidence)
        ranked = sorted(found.values(), key=lambda cause: -cause.size_db)
        return tuple(c for c in ranked if c.size_db >= _LEAST_SHARE * ranked[0].size_db)

    def _floor_rise_db(self, parts: list[Residuals]) -> float:
        """Over the whole run, or failing that at its worst power; 0 unless beyond doubt."""
        if self._header.origin is Origin.SIMULATOR:
            return 0.0
        rises = []
        for part in parts:
            table, calibration = part.codebook.pattern_set.patterns, part.codebook.calibration
            then_mw = float(calibration.noise_per_hz.of(table).mean()) * self._symbol_rate_hz
            now_mw = float(part.quiet.noise.of(table).mean())
            # A calibration from a table knows no noise.
            if then_mw > 0 and now_mw > 0:
                rises.append((to_db(now_mw / then_mw), part.quiet.error_db))
        if not rises:
            return 0.0
        rises_db, errors_db = np.transpose(rises)
        weights = errors_db**-2
        whole = (float(np.average(rises_db, weights=weights)), float(weights.sum() ** -0.5))
        for rise_db, error_db in (whole, *sorted(rises, reverse=True)):
            doubt_db = SIGMAS * math.hypot(error_db, _CALIBRATION_NOISE_ERROR_DB)
            if rise_db > max(_LEAST_RISE_DB, doubt_db):
                return rise_db
        return 0.0


def _pooled(judged: list[tuple[int, list[Claim]]]) -> Iterator[Cause]:
    """Each flaw's mean size over the symbols, with the evidence of where it is largest."""
    total = sum(symbols for symbols, _ in judged)
    for flaw in Flaw:
        seen = [(n / total, f) for n, claims in judged for f in claims if f.cause.flaw is flaw]
        size_db = sum(weight * claim.cause.size_db for weight, claim in seen)
        error_db = math.hypot(*(weight * claim.error_db for weight, claim in seen))
        if size_db > max(_LEAST_DB, SIGMAS * error_db):
            largest = max((claim.cause for _, claim in seen), key=lambda cause: cause.size_db)
            yield Cause(flaw, float(size_db), largest.evidence)


def _sags_db(
    powers_dbm: NDArray[np.float64], shortfalls_db: NDArray[np.float64]
) -> NDArray[np.float64]:
    """A stage ahead of the noise compresses without flattening it, but loses more at more power."""
    if len(set(powers_dbm)) >= 3 and np.ptp(shortfalls_db) > _LEAST_SAG_DB:
        powers_mw = from_db(powers_dbm)
        if np.corrcoef(powers_mw, shortfalls_db)[0, 1] > _SAG_CORRELATION:
            at_no_power_db = np.polyfit(powers_mw, shortfalls_db, 1)[1]
            return np.asarray(np.maximum(shortfalls_db - max(at_no_power_db, 0), 0))
    return np.zeros(len(powers_dbm))


def _symbol_rate_hz(header: Header) -> float:
    try:
        return float(tomllib.loads(header.campaign_toml)["signal"]["symbol_rate_hz"])
    except (KeyError, TypeError, ValueError):
        return math.nan
