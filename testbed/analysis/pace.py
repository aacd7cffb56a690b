"""The listener that says how far a sweep has come, and how long it will still take."""

import math
import time
from collections import Counter
from collections.abc import Callable

from testbed.config.campaign import Sweep
from testbed.events import BlockDone, Event, PointDone, PowerChanged
from testbed.records import Status


class Pace:
    """A point needs min(max_symbols, min_errors / SER) symbols, in whole blocks.

    A point with no errors yet is taken to run to its limit, so the time left is on the long side.
    The speed is that between blocks heard; a pause, and blocks replayed from a file, do not count.
    """

    def __init__(self, sweep: Sweep, clock: Callable[[], float] = time.monotonic) -> None:
        self._sweep, self._clock = sweep, clock
        self._symbols: Counter[int] = Counter()
        self._errors: Counter[int] = Counter()
        self._done: set[int] = set()
        self._last_block_s: float | None = None
        self._timed_s, self._timed_symbols = 0.0, 0
        self._on_air = False

    def __call__(self, event: Event) -> None:
        match event:
            case PowerChanged(rf, _):
                self._on_air, self._last_block_s = rf, None
            case PointDone(point):
                self._done.add(point)
            case BlockDone(block) if block.status is Status.OK:
                self._symbols[block.point] += len(block.symbols)
                self._errors[block.point] += block.errors
                now_s = self._clock()
                if self._on_air and self._last_block_s is not None:
                    self._timed_s += now_s - self._last_block_s
                    self._timed_symbols += len(block.symbols)
                self._last_block_s = now_s

    @property
    def fraction(self) -> float:
        """Each point counts alike."""
        points = range(len(self._sweep.power_dbm))
        shares = (1 if p in self._done else self._symbols[p] / self._needed(p) for p in points)
        return sum(shares) / len(points)

    @property
    def left_s(self) -> float | None:
        """None until two blocks have been timed."""
        if not self._timed_symbols:
            return None
        points = set(range(len(self._sweep.power_dbm))) - self._done
        left = sum(self._needed(point) - self._symbols[point] for point in points)
        return left * self._timed_s / self._timed_symbols

    def _needed(self, point: int) -> int:
        sweep, symbols, errors = self._sweep, self._symbols[point], self._errors[point]
        if not (sweep.min_errors and errors):
            return sweep.max_symbols
        blocks = math.ceil(symbols * max(sweep.min_errors / errors, 1) / sweep.block_symbols)
        return min(blocks * sweep.block_symbols, sweep.max_symbols)
