"""Let a network analyser clock the controller, so that one sweep measures many patterns.

The sweep stays at one frequency. The first pattern is set beforehand, and the edge after each point
latches the next. A lost edge would shift every later point by one pattern, so a sweep counts only
if the controller saw exactly one edge for each point.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from calibration.model import Patterns
from drivers.errors import DeviceError
from drivers.protocols import ClockedSurface, ClockingNetworkAnalyser, Sweep
from testbed.bench.devices import Bench
from testbed.errors import InputError

# Starting a sweep and setting a pattern take a few milliseconds at the least. Clocking saves that
# for each pattern, but adds a dwell to each point, and needs a sweep for each frequency.
_SAVED_S, _MOST_FREQUENCIES = 3e-3, 8
_LEAST_DWELL_S = 50e-6
# A stop or a pause waits for the batch to end.
_BATCH_S = 1.0
_MOST_POINTS = 1601  # Every supported model takes this many.


class EdgesLost(DeviceError):
    """The controller did not count one edge for each point of a sweep."""


class ClockedSweeps:
    """Measures up to `batch` patterns at a time, with one sweep for each frequency."""

    def __init__(
        self, vna: ClockingNetworkAnalyser, surface: ClockedSurface, sweep: Sweep, settle_s: float
    ) -> None:
        self._vna, self._surface, self._frequencies_hz = vna, surface, sweep.frequencies_hz
        clocking = surface.clocking
        self.dwell_s = max(1 / clocking.max_rate_hz + settle_s, _LEAST_DWELL_S)
        pattern_s = sweep.points * (1 / sweep.if_bandwidth_hz + self.dwell_s)
        room = min(clocking.table_size, clocking.sequence_length, _MOST_POINTS)
        self.batch = max(min(room, int(_BATCH_S / pattern_s)), 1)

    def measure(self, patterns: Patterns) -> NDArray[np.complex64]:
        """Return S21, shape (K, F). The first pattern must be on the surface already."""
        surface, count = self._surface, len(patterns)
        points = max(count, 2)
        following = np.minimum(np.arange(1, points + 1), count - 1).astype(np.uint16)
        surface.load_table(patterns.states, patterns.amplifiers)
        s21 = np.empty((count, len(self._frequencies_hz)), np.complex64)
        for column, frequency_hz in enumerate(self._frequencies_hz.tolist()):
            # Every other sweep runs backwards, since it begins on the last pattern.
            backwards = column % 2
            surface.load_sequence(np.uint16(count - 1) - following if backwards else following)
            self._vna.clock_points(frequency_hz, points, self.dwell_s)
            s21[:: -1 if backwards else 1, column] = self._sweep(points)[:count]
        if len(self._frequencies_hz) % 2 == 0:
            surface.set_pattern(patterns.states[-1])
        return s21

    def _sweep(self, points: int) -> NDArray[np.complex64]:
        self._surface.arm()
        try:
            self._vna.sweep()
        except BaseException:
            with suppress(DeviceError):
                self._surface.disarm()
            raise
        if (edges := self._surface.disarm()) != points:
            raise EdgesLost(
                "Marker cable",
                f"the controller counted {edges} of {points} edges",
                "Connect the VNA's trigger output to the controller's marker input, or set "
                "vna.clocks_surface = false.",
            )
        return self._vna.fetch()


def clocked_sweeps(bench: Bench, sweep: Sweep, amplified: bool) -> ClockedSweeps | None:
    """Return clocked sweeps if the bench is wired for them and they are the faster way."""
    config, vna, surface = bench.config, bench.vna, bench.surface
    if not (config.vna and config.vna.clocks_surface):
        return None
    if not (isinstance(vna, ClockingNetworkAnalyser) and isinstance(surface, ClockedSurface)):
        clocked = isinstance(surface, ClockedSurface)
        cause = (
            "the VNA's driver has no clock_points" if clocked else "the surface has no marker input"
        )
        raise InputError(f"vna.clocks_surface is true, but {cause}. Set it to false.")
    if amplified and config.amplifiers.driver != "controller":
        return None
    sweeps = ClockedSweeps(vna, surface, sweep, config.surface.settle_s)
    added_s = sweep.points * sweeps.dwell_s - config.surface.settle_s
    return sweeps if sweep.points <= _MOST_FREQUENCIES and added_s < _SAVED_S else None
