"""Feed a flowgraph's ZMQ PULL Source with bursts, and with silence between them."""

import math
import threading
import time
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from drivers.errors import DeviceError


class SamplePusher:
    """Keeps `queue` samples waiting in the flowgraph, so that a burst's delay is steady.

    The flowgraph does not say how much is waiting, so that is reckoned by the computer's clock.

    Attributes:
        sent: How many samples have been sent, silence included.
    """

    def __init__(
        self,
        name: str,
        context: zmq.Context[Any],
        address: str,
        rate_hz: float,
        queue: int,
        timeout_s: float,
    ) -> None:
        self._name, self._address, self._rate_hz, self._queue = name, address, rate_hz, queue
        self._lock = threading.Lock()
        self._empty_at = self._burst_over_at = time.perf_counter()
        self.sent = 0
        self._socket: zmq.Socket[bytes] = context.socket(zmq.PUSH)
        self._socket.sndtimeo, self._socket.linger = round(1000 * timeout_s), 0
        try:
            # GNU Radio's sources connect, so this end listens.
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise DeviceError(
                name,
                f"this computer cannot listen at tx_address, {address} ({error.strerror})",
                "It must be an address of this computer, with a port that no other program uses.",
            ) from error

    def close(self) -> None:
        with self._lock:
            self._socket.close()

    def wait_for_source(self) -> None:
        """Return when the flowgraph has connected, and the last burst has left its queue."""
        with self._lock:
            if not self._socket.poll(int(self._socket.sndtimeo), zmq.POLLOUT):
                raise self._not_taken()
        time.sleep(max(self._burst_over_at - time.perf_counter(), 0))

    def top_up(self, limit: float = math.inf) -> None:
        """Fill the queue with silence once a quarter has gone, but keep `sent` within `limit`."""
        with self._lock:
            room = self._room()
            if room > self._queue / 4 and (count := min(room, limit - self.sent)) > 0:
                self._push(np.zeros(int(count), np.complex64))

    def send(self, burst: NDArray[np.complex64], clocked: bool) -> int:
        """Send a burst in one message, so that a slow computer cannot break it in two.

        If the flowgraph is `clocked` by a radio, silence fills the queue first. Silence always
        follows, or the burst's end would stay in a buffer that is not yet full. Returns how many
        samples went before the burst.
        """
        with self._lock:
            lead = max(self._room(), 0) if clocked else 0
            before = self.sent + lead
            self._push(np.pad(burst, (lead, self._queue)))
            if not clocked:
                self._empty_at = time.perf_counter()
            self._burst_over_at = self._empty_at - self._queue / self._rate_hz
            return before

    def _room(self) -> int:
        now = time.perf_counter()
        self._empty_at = max(self._empty_at, now)
        return self._queue - round((self._empty_at - now) * self._rate_hz)

    def _push(self, samples: NDArray[np.complex64]) -> None:
        try:
            # A message that is not a whole number of these would stop the source for good.
            self._socket.send(samples.astype("<c8", copy=False).tobytes())
        except zmq.ZMQError as error:
            raise self._not_taken() from error
        self._empty_at += len(samples) / self._rate_hz
        self.sent += len(samples)

    def _not_taken(self) -> DeviceError:
        return DeviceError(
            self._name,
            f"its flowgraph takes no samples from {self._address}",
            "Check that it is running, and that a ZMQ PULL Source at tx_address feeds the radio.",
        )
