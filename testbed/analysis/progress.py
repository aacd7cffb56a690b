"""Estimate how many symbols a sweep needs, how far it has come, and how much time is left."""

import math
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from sim.common.units import from_db
from sim.theory.exact_rates import ExactRates
from testbed.config.campaign import Campaign, SweepSettings
from testbed.events import BlockDone, CodebookChosen, Event, PointDone, PowerChanged
from testbed.records import Codebook, Status


def expected_symbols(campaign: Campaign, codebook: Codebook) -> list[int]:
    """Return the symbols that each sweep point needs, at the SER that the calibration predicts."""
    noise = codebook.calibration.noise_per_hz.scaled(campaign.signal.symbol_rate_hz)
    at_0_dbm = np.tile(noise.of(codebook.pattern_set.patterns), codebook.psk)
    at_0_dbm = at_0_dbm / codebook.reference_field**2
    rates, sweep = ExactRates(codebook.points, codebook.patterns), campaign.sweep
    return [_needed(sweep, rates.ser(at_0_dbm / from_db(dbm)).overall) for dbm in sweep.power_dbm]


def _needed(sweep: SweepSettings, ser: float) -> int:
    """Return min(max_symbols, min_errors / SER), in whole blocks."""
    if not 0 < sweep.min_errors < ser * sweep.max_symbols:
        return sweep.max_symbols
    blocks = math.ceil(sweep.min_errors / ser / sweep.block_symbols)
    return min(blocks * sweep.block_symbols, sweep.max_symbols)


class SweepProgress:
    """A listener that follows a run, and estimates the fraction done and the time left.

    A sweep point's length comes from its predicted SER until it has errors of its own. The speed is
    measured between blocks that were really sent, so pauses and replayed blocks do not count.
    """

    def __init__(self, campaign: Campaign, clock: Callable[[], float] = time.monotonic) -> None:
        self._campaign, self._clock = campaign, clock
        self._needs = [campaign.sweep.max_symbols for _ in campaign.sweep.power_dbm]
        self._symbols: Counter[int] = Counter()
        self._errors: Counter[int] = Counter()
        self._last_block_s: float | None = None
        self._timed_s, self._timed_symbols = 0.0, 0
        self._rf_on = False

    def __call__(self, event: Event) -> None:
        match event:
            case CodebookChosen(codebook) if not self._symbols:
                self._needs = expected_symbols(self._campaign, codebook)
            case PowerChanged(rf, _):
                self._rf_on, self._last_block_s = rf, None
            case PointDone(point):
                self._needs[point] = self._symbols[point]
            case BlockDone(block) if block.status is Status.OK:
                self._count(block.point, len(block.symbols), block.errors)

    @property
    def fraction(self) -> float:
        return self._symbols.total() / total if (total := sum(self._needs)) else 1.0

    @property
    def left_s(self) -> float | None:
        """The time left in seconds; None until two blocks have been timed."""
        left = sum(self._needs) - self._symbols.total()
        return left * self._timed_s / self._timed_symbols if self._timed_symbols else None

    def _count(self, point: int, symbols: int, errors: int) -> None:
        self._symbols[point] += symbols
        self._errors[point] += errors
        sent = self._symbols[point]
        if self._errors[point] or sent >= self._needs[point]:
            needed = _needed(self._campaign.sweep, self._errors[point] / sent)
            self._needs[point] = max(needed, sent)
        now_s = self._clock()
        if self._rf_on and self._last_block_s is not None:
            self._timed_s += now_s - self._last_block_s
            self._timed_symbols += symbols
        self._last_block_s = now_s
