"""The kernel's queues of buffers, between an emulated Pluto's converters and its server."""

from collections import deque
from dataclasses import dataclass

from sim.bench.rf.radio_ports import RadioPorts, Samples

# Unless the bench runs in real time, a slow computer is forgiven a pause of this length.
_FORGIVEN_S = 1.0


@dataclass
class OpenBuffer:
    """A buffer that a client has opened. A cyclic one takes samples only once."""

    client: object
    samples: int
    cyclic: bool
    pushed: bool = False


class ReceiveQueue:
    """Fills `count` buffers ahead of the reader, and loses samples while all of them are full.

    Attributes:
        overflowed: The FPGA's flag, which stays set until it is cleared.
    """

    def __init__(self, ports: RadioPorts, rate_hz: float, samples: int, count: int) -> None:
        self._port, self._signal_path = ports.receive, ports.signal_path
        self._rate_hz, self._samples = rate_hz, samples
        self._port.start(rate_hz)
        # For each queued buffer, how many samples were lost just before it.
        self._losses, self._end = deque([0] * count), count * samples
        self._read_at_s, self._holds_one, self._reading = self._signal_path.now_s, False, False
        # Until the queue began, nothing took the converter's samples.
        self.overflowed = True

    def losing(self) -> int:
        """Return how many samples have found no room since the last buffer became full."""
        now_s = self._signal_path.now_s
        forgiven = self._reading or now_s - self._read_at_s < _FORGIVEN_S
        if forgiven and not self._signal_path.settings.real_time:
            return 0
        return max(int((now_s - self._port.time_s(self._end)) * self._rate_hz), 0)

    def refill(self, frequency_hz: float, full_scale_dbm: float) -> Samples:
        """Give the last buffer back to the queue, and wait for the oldest one."""
        if self._holds_one:
            self._losses.append(lost := self.losing())
            self._end += lost + self._samples
            self.overflowed |= lost > 0
        self._holds_one = self._reading = True
        self._port.skip(self._losses.popleft())
        piece = self._port.take(self._samples, frequency_hz, full_scale_dbm)
        self._end += piece.lost
        self.overflowed |= piece.lost > 0
        self._read_at_s, self._reading = self._signal_path.now_s, False
        return piece.samples
