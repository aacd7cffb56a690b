"""Make faults occur on the virtual bench, at a chosen moment or at random."""

import threading
import zlib
from collections import Counter

import numpy as np

from sim.bench.settings import Fault, VirtualSettings

__all__ = ["Faults"]

_OF_RECORDINGS = ("trigger", "edge", "overload", "gap", "zeros")
_OF_BURSTS = ("underflow", "late_burst")
# A round figure for the replies that one recording takes. A reply's fault is rarer by this factor,
# so that each kind of fault spoils a similar share of the recordings.
_REPLIES_PER_RECORDING, _BURSTS_PER_RECORDING = 50, 10


class Faults:
    """Decides when the emulators misbehave. `testbed.emulate` gives one as `emulators.faults`.

    The faults that `virtual.faults` lists occur at random. `inject` places one exactly.

    Args:
        settings: The `[virtual]` section, for its `faults`, `fault_rate` and `seed`.

    Attributes:
        occurred: How many times each fault has occurred so far.
    """

    def __init__(self, settings: VirtualSettings) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._injected: dict[tuple[str, Fault], range] = {}
        self._opportunities: Counter[tuple[str, Fault]] = Counter()
        self._rngs: dict[tuple[str, Fault], np.random.Generator] = {}
        self.occurred: Counter[Fault] = Counter()

    def inject(self, role: str, fault: Fault, *, after: int = 0, times: int = 1) -> None:
        """Schedule a fault, replacing any earlier schedule for the same role and fault.

        Time is counted in opportunities for that fault:

        - Each reply is one for `lost`, `corrupt`, `late` and `split`.
        - Each piece of data that the device receives is one for `drop` and `reset`, and also for
          `deaf` if it has more than 1,000 bytes.
        - Each recording is one for `overload`, `gap` and `zeros`, and also for `trigger` and `edge`
          if it waits for the marker. These five belong to the role `analyser`. Each quarter of a
          second of a software radio's stream counts as one recording.
        - Each burst of a software radio is one for `underflow` and `late_burst`, which belong to
          the role `generator`.
        - Each sweep in which the role `vna` clocks the surface is one for `edge`.

        Args:
            role: The device: `surface`, `amplifiers`, `supply`, `generator`, `analyser`, `radio`
                or `vna`.
            fault: The fault's name. docs/reference/virtual-bench.md says what each does.
            after: How many opportunities pass first, counted from now.
            times: At how many opportunities in a row the fault then occurs.

        Example:
            Overload the second recording from now:

            >>> faults = Faults(VirtualSettings())
            >>> faults.inject("analyser", "overload", after=1)
            >>> [faults.occurs("analyser", "overload") for _ in range(3)]
            [False, True, False]
        """
        with self._lock:
            first = self._opportunities[role, fault] + after
            self._injected[role, fault] = range(first, first + times)

    def occurs(self, role: str, fault: Fault) -> bool:
        """Count one opportunity for a fault. The emulators call this.

        Args:
            role: The device's role.
            fault: The fault's name.

        Returns:
            Whether the fault occurs this time.
        """
        key = (role, fault)
        with self._lock:
            due = self._opportunities[key] in self._injected.get(key, ())
            self._opportunities[key] += 1
            if fault in self._settings.faults:
                if key not in self._rngs:
                    name = zlib.crc32(f"{role} {fault}".encode())
                    self._rngs[key] = np.random.default_rng([self._settings.seed, name])
                share = 1 if fault in _OF_RECORDINGS else 1 / _REPLIES_PER_RECORDING
                share = 1 / _BURSTS_PER_RECORDING if fault in _OF_BURSTS else share
                due |= self._rngs[key].random() < share * self._settings.fault_rate
            self.occurred[fault] += due
            return due
