"""The two clocks by which stepped timing knows when a burst was sent, and when it is over."""

import time
from typing import Protocol

from drivers.protocols import Generator
from drivers.radio.analyser import RadioAnalyser
from testbed.bench.devices import Bench


class BurstClock(Protocol):
    """Times are in seconds from the start of the recording that was armed just before it."""

    exact: bool
    """Whether it is the recording's own clock. If not, only differences of its times are of use."""

    def fire(self) -> tuple[float, float]:
        """Send a burst. Return the earliest time of its start, and the latest but for latency."""

    def wait_until(self, time_s: float) -> None: ...


class HostClock:
    """The computer's clock, for an analyser that says nothing until its recording is over."""

    exact = False

    def __init__(self, generator: Generator) -> None:
        self._generator, self._armed_s = generator, time.perf_counter()

    def fire(self) -> tuple[float, float]:
        before_s = time.perf_counter() - self._armed_s
        self._generator.trigger()
        return before_s, time.perf_counter() - self._armed_s

    def wait_until(self, time_s: float) -> None:
        time.sleep(max(self._armed_s + time_s - time.perf_counter(), 0))


class SampleClock:
    """The sample time of a radio's stream.

    Waiting ends only when the samples have arrived. A burst that is found among them was therefore
    over before the next pattern was set, however slow the host or the link may be.
    """

    exact = True

    def __init__(self, generator: Generator, analyser: RadioAnalyser) -> None:
        self._generator, self._analyser = generator, analyser

    def fire(self) -> tuple[float, float]:
        before_s = self._analyser.received_s
        self._generator.trigger()
        if (timed_s := self._analyser.burst_s) is not None:
            return timed_s, timed_s
        return before_s, self._analyser.present_s

    def wait_until(self, time_s: float) -> None:
        self._analyser.wait_until(time_s)


def start_clock(bench: Bench) -> BurstClock:
    """Return the best clock for the recording that has just been armed."""
    if isinstance(bench.analyser, RadioAnalyser):
        return SampleClock(bench.generator, bench.analyser)
    return HostClock(bench.generator)
