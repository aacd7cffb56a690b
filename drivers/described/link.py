"""The exchange with a described board: its greeting, its acknowledgements and repeats.

Such a board numbers nothing, so a reply is told from an older one only by when it comes. Whatever
has arrived is therefore read before each request, and after a repeat the link waits for the second
answer that may still come. Otherwise every later frame would seem to be acknowledged at once, while
the board was still one frame behind.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from drivers.described.port import Serial, Tcp, is_tcp
from drivers.errors import DeviceError
from drivers.serial_port import PortGone

T = TypeVar("T")
TRIES = 3
# An Arduino restarts when its port is opened, and its boot loader takes up to this long.
_BOOT_S = 2.0
_BITS_PER_BYTE = 10
# An unanswered frame is given this long beyond its time on the wire, for USB and the board.
_UNANSWERED_S = 0.005
# More than the longest reply that a description can ask for.
_MOST_BYTES = 1 << 21


@dataclass(frozen=True)
class Handshake:
    """How a board answers. The section `[surface.frame]` explains each attribute."""

    baud_rate: int
    greeting: bytes
    start_s: float | None
    acknowledgement: bytes
    refusal: bytes
    reconnect: bool


class BoardLink:
    """One connection, which the tiles of a board may share from several threads.

    Attributes:
        restarts: How often the board is known to have started again since the link was made.
    """

    def __init__(self, name: str, port: str, handshake: Handshake, timeout_s: float) -> None:
        if not timeout_s > 0:
            raise DeviceError(name, "the time-out must be above zero")
        self._name, self._address, self._handshake = name, port, handshake
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._port: Serial | Tcp | None = None
        self._closed = self._answered = False
        self._heard = self._tail = self._unread = b""
        self.restarts = 0
        self._open()

    def send(self, frame: bytes) -> None:
        """Send a frame, and return when it is acknowledged, or else when it should have arrived."""
        expected, refusal = self._handshake.acknowledgement, self._handshake.refusal

        def accepted(heard: bytes) -> bool | None:
            if refusal and refusal in heard:
                return False
            return expected in heard or None

        with self._lock:
            if expected:
                self._ask(frame, accepted, f"no acknowledgement {shown(expected)}", 0)
                return
            self._ask(frame, lambda _: True, "the frame was not sent", 0)
            time.sleep(self._wire_s(len(frame)) + _UNANSWERED_S)

    def ask(self, query: bytes, parse: Callable[[bytes], T | None], reply_bytes: int) -> T:
        """Send `query`, and return what `parse` makes of the reply, of about `reply_bytes`."""
        with self._lock:
            return self._ask(query, parse, f"no pattern in reply to {shown(query)}", reply_bytes)

    def listen(self) -> None:
        """Take in what the board has sent unasked, which may show that it has restarted."""
        with self._lock:
            try:
                self._drain()
            except PortGone:
                self._drop()
                raise

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop()

    def _ask(
        self, request: bytes, parse: Callable[[bytes], T | None], failure: str, reply_bytes: int
    ) -> T:
        """`parse` returns None while the reply is not whole, and False if it is a refusal."""
        wait_s = self._timeout_s / TRIES + self._wire_s(len(request) + reply_bytes)
        unanswered, heard, gone = 0, b"", None
        for _ in range(TRIES):
            try:
                port = self._drain()
                port.write(request)
                answer = self._wait_for(parse, wait_s)
                heard, gone = self._heard or heard, None
                if answer is not None and answer is not False:
                    if unanswered:
                        self._wait_for(lambda _: None, wait_s)
                    elif answer is True and self._handshake.acknowledgement:
                        self._unread = heard.partition(self._handshake.acknowledgement)[2]
                    self._answered = True
                    return answer
                unanswered += answer is None
                if self._handshake.reconnect and is_tcp(self._address):
                    # The server may hold part of a frame, which would join the next one.
                    unanswered = 0
                    self._drop()
            except PortGone as error:
                gone = error
                self._drop()
            self._answered = False
        raise gone or DeviceError(
            self._name,
            f"{failure} in {TRIES} tries; it sent {shown(heard) if heard else 'nothing'}",
            "Check its power and cable, and compare [surface.frame] with its program: above all "
            "the size, line_end, baud_rate and what it answers. ris check --trace shows the bytes.",
        )

    def _drain(self) -> Serial | Tcp:
        port, expected = self._port or self._open(), self._handshake.acknowledgement
        stale = port.waiting()
        restarted = self._watch(stale)
        stale, self._unread = self._unread + stale, b""
        # One byte of a longer, harmless message must not pass for an acknowledgement.
        surplus = expected.strip() and stale.strip().startswith(expected.strip())
        if surplus and self._answered and not restarted:
            self._answered = False
            raise DeviceError(
                self._name,
                "it acknowledged more frames than were sent, so its pattern was in doubt",
                "If this keeps happening, check the size, line_end and greeting in "
                "[surface.frame].",
            )
        return port

    def _wait_for(self, parse: Callable[[bytes], T | None], wait_s: float) -> T | None:
        deadline, self._heard = time.monotonic() + wait_s, b""
        while (answer := parse(self._heard)) is None and self._port:
            if not (data := self._port.read(deadline)):
                break
            self._watch(data)
            self._heard = (self._heard + data)[-_MOST_BYTES:]
        return answer

    def _watch(self, data: bytes) -> bool:
        """Count a greeting as a restart, unless it could be part of an ordinary answer."""
        greeting, seen = self._handshake.greeting, self._tail + data
        self._tail = seen[max(len(seen) - len(greeting) + 1, 0) :]
        found = len(greeting) > 2 and greeting not in self._handshake.acknowledgement
        found = found and greeting in seen
        self.restarts += found
        return found

    def _open(self) -> Serial | Tcp:
        if self._closed:
            raise DeviceError(self._name, "the connection is closed")
        handshake, tcp, restarts = self._handshake, is_tcp(self._address), self.restarts
        port = self._port = (
            Tcp(self._name, self._address, self._timeout_s)
            if tcp
            else Serial(
                self._name, self._address, baud_rate=handshake.baud_rate, timeout_s=self._timeout_s
            )
        )
        greeting, boot_s = handshake.greeting, 0.0 if tcp else _BOOT_S
        try:
            wait_s = boot_s + self._timeout_s
            if not self._wait_for(lambda heard: greeting in heard or None, wait_s):
                raise DeviceError(
                    self._name,
                    f"no greeting {shown(greeting)} within {wait_s:g} s; it sent "
                    + (shown(self._heard) if self._heard else "nothing"),
                    "Check its address and baud_rate, and that no other program uses it. If it "
                    "greets only when it is powered up, leave surface.frame.greeting out.",
                )
            usual_s = 0.0 if greeting else boot_s
            self._wait_for(
                lambda _: None, usual_s if handshake.start_s is None else handshake.start_s
            )
        except BaseException:
            self._drop()
            raise
        self._answered, self.restarts = False, restarts
        return port

    def _drop(self) -> None:
        if self._port:
            self._port.close()
            # Opening a serial port again restarts many boards.
            self.restarts += not is_tcp(self._address)
        self._port, self._unread = None, b""

    def _wire_s(self, size: int) -> float:
        return size * _BITS_PER_BYTE / self._handshake.baud_rate


def shown(data: bytes) -> str:
    """Quote the start of `data`, with everything but printable ASCII escaped."""
    return repr(data[:40])[1:] + "…" * (len(data) > 40)
