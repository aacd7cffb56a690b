"""Take samples from a flowgraph's ZMQ PUB Sink, and notice those that are lost."""

import math
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from drivers.errors import DeviceError, StreamFault
from drivers.gnuradio import messages

SINK_ADVICE = (
    "The radio's source must feed a ZMQ PUB Sink at rx_address, of type complex, with Pass Tags "
    "on and no Filter Key."
)
_SLOW_ADVICE = "If this happens often, lower samp_rate in the flowgraph, or close other programs."
# A rate that is wrong by less than this is like a crystal's error, which the receiver follows.
_RATE_TOLERANCE = 20e-6


class SampleSubscriber:
    """Subscribes only while samples are wanted, so that none queue up between recordings.

    Attributes:
        produced: How many samples the flowgraph has made since the first that was seen.
    """

    def __init__(self, name: str, context: zmq.Context[Any], address: str, rate_hz: float) -> None:
        self._name, self._context, self._address, self._rate_hz = name, context, address, rate_hz
        self._socket: zmq.Socket[bytes] | None = None
        self._first: int | None = None
        self._next: int | None = None
        self._sample_zero_s = math.nan
        self.produced = 0

    def open(self) -> None:
        self.close()
        self._socket, self._next = self._context.socket(zmq.SUB), None
        self._socket.subscribe(b"")
        try:
            self._socket.connect(self._address)
        except zmq.ZMQError as error:
            raise DeviceError(self._name, f"{self._address} is no address ({error})") from error

    def close(self) -> None:
        if self._socket:
            self._socket.close(linger=0)
        self._socket = None

    def read(self, wait_s: float, wanted: bool) -> NDArray[np.complex64]:
        """Return the next message's samples, if any. Losses matter only if they are `wanted`."""
        if self._socket is None:
            raise DeviceError(self._name, "its stream has not been started")
        if not self._socket.poll(math.ceil(1000 * wait_s)):
            return np.zeros(0, np.complex64)
        try:
            message = messages.parse(self._socket.recv())
        except ValueError as error:
            raise DeviceError(self._name, str(error), SINK_ADVICE) from error
        expected, self._next = self._next, message.offset + len(message.samples)
        if self._first is None or message.offset < self._first:
            self._first = message.offset
        self.produced = self._next - self._first
        # Every tag is looked at, since each also dates the samples that follow.
        overflows = [self._shows_overflow(*tag) for tag in message.tags]
        if wanted and expected not in (None, message.offset):
            raise StreamFault(self._name, "its flowgraph dropped samples", _SLOW_ADVICE)
        if wanted and any(overflows):
            raise StreamFault(self._name, "its receiver overflowed", _SLOW_ADVICE)
        return message.samples

    def _shows_overflow(self, offset: int, key: object, value: object) -> bool:
        """The offsets run on after an overflow. A USRP shows it by stating the time afresh."""
        match key, value:
            case "rx_rate", float(rate_hz) if abs(rate_hz / self._rate_hz - 1) > _RATE_TOLERANCE:
                raise DeviceError(
                    self._name,
                    f"the radio runs at {rate_hz:,.0f} samples/s, but samp_rate is "
                    f"{self._rate_hz:,.0f}",
                    "Set samp_rate in the flowgraph to a rate that the radio can make.",
                )
            case "rx_time", (int(whole_s), float(fraction_s)):
                before_s = self._sample_zero_s
                self._sample_zero_s = whole_s - offset / self._rate_hz + fraction_s
                return not abs(self._sample_zero_s - before_s) * self._rate_hz < 1
        return False
