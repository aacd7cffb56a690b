"""One measured figure, and a way to time."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    beside: str = ""
    """The peer or baseline as measured in the same run, or the conditions."""

    @property
    def met(self) -> bool:
        above = self.at_least is None or self.value >= self.at_least
        return above and (self.at_most is None or self.value <= self.at_most)

    @property
    def target(self) -> str:
        limits = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)


def best_time_s(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The shortest of several runs; by default in processor time."""
    times_s = []
    for _ in range(repeats):
        start = clock()
        work()
        times_s.append(clock() - start)
    return min(times_s)
