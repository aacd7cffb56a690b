"""The text protocol of iiod, the server by which Analog Devices' radios are reached over TCP.

An attribute is named by the words that the protocol uses for it, such as
"ad9361-phy OUTPUT altvoltage1 frequency". The source is `iiod/ops.c` of libiio 0.24.
"""

import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar
from xml.etree import ElementTree

from drivers.errors import DeviceError
from drivers.transport.trace import RECEIVED, SENT, trace

PORT = 30431
# These numbers are Linux's, whatever this computer runs.
BUSY, INVALID = 16, 22
_REASONS = {
    2: ("it has no such setting", "Update its firmware."),
    9: ("its buffer is gone", "It may have restarted. Check its USB cable and its supply."),
    12: ("it is out of memory", "Restart it."),
    BUSY: ("it is busy", "Close any other program that uses it."),
    INVALID: ("the value is invalid", ""),
    110: ("its converters have stopped", "Restart it."),
}
_ADVICE = "Check its USB cable, that it answers a ping, and the address in the bench file."
# One bit for each channel of a buffer. The first two are I and Q of the first antenna.
_FIRST_ANTENNA = "00000003"
# The first try is short, so that a second one can still confirm a switch-off within 2 s.
_FIRST_TRY_S = 0.75
_BUSY_PAUSE_S = 0.02
_SLOWEST_BYTES_PER_S = 1e6
_LONGEST_LINE, _LONGEST_TEXT = 200, 1 << 22

_T = TypeVar("_T")


class IiodRefusal(DeviceError):
    """The server answered with an error number."""

    def __init__(self, device: str, request: str, number: int) -> None:
        reason, advice = _REASONS.get(number, (f"error {number}", ""))
        super().__init__(device, f"it refused {request!r}: {reason}", advice)
        self.number = number


@dataclass(frozen=True)
class Description:
    """What a server says of itself: facts such as `hw_serial`, and the names of its attributes."""

    facts: dict[str, str]
    attributes: frozenset[str]

    def matching(self, pattern: str) -> list[str]:
        return sorted(name for name in self.attributes if re.fullmatch(pattern, name))


def write_request(attribute: str, value: object) -> bytes:
    text = f"{value}\0"
    return f"WRITE {attribute} {len(text)}\r\n{text}".encode("ascii")


class IiodLink:
    """One connection, made when it is first needed and again after a failure.

    It may hold one buffer, which the server closes when the connection ends.

    Attributes:
        buffer_samples: The length of the open buffer, or 0 if there is none.
    """

    def __init__(self, name: str, host: str, port: int, timeout_s: float) -> None:
        self._name, self._address, self._timeout_s = name, (host, port), timeout_s
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._received, self._deadline = bytearray(), 0.0
        self.buffer_samples = 0

    def describe(self) -> Description:
        def exchange() -> ElementTree.Element:
            self._send(b"PRINT\r\n")
            return ElementTree.fromstring(self._text("PRINT"))

        root, names = self._repeatable(exchange), set()
        for device in root.iter("device"):
            for owner in (device, *device.iter("channel")):
                words = [device.get("name", "")]
                if owner is not device:
                    words += [owner.get("type", "").upper(), owner.get("id", "")]
                names |= {" ".join([*words, a.get("name", "")]) for a in owner.findall("attribute")}
        facts = {a.get("name", ""): a.get("value", "") for a in root.iter("context-attribute")}
        return Description(facts, frozenset(names))

    def read(self, attribute: str) -> str:
        def exchange() -> str:
            self._send(f"READ {attribute}\r\n".encode("ascii"))
            return self._text(f"READ {attribute}").decode("ascii").strip("\0\n ")

        return self._repeatable(exchange)

    def write(self, attribute: str, value: object) -> None:
        request = write_request(attribute, value)
        self._repeatable(lambda: self._ask(request, f"{attribute} = {value}"))

    def set_buffer_count(self, device: str, count: int) -> None:
        """Set how many buffers the kernel queues. It is refused while any client has one open."""
        deadline = time.monotonic() + self._timeout_s / 2
        while True:
            try:
                self._repeatable(lambda: self._command(f"SET {device} BUFFERS_COUNT {count}"))
                return
            except IiodRefusal as error:
                # The server frees a buffer a moment after it has been closed.
                if error.number != BUSY or time.monotonic() > deadline:
                    raise
            time.sleep(_BUSY_PAUSE_S)

    def open_buffer(self, device: str, samples: int) -> None:
        with self._exchange(self._timeout_s):
            self._command(f"OPEN {device} {samples} {_FIRST_ANTENNA}")
            self.buffer_samples = samples

    def read_buffer(self, device: str, size: int) -> bytes:
        """Return the next buffer, which has `size` bytes."""
        with self._exchange(self._timeout_s):
            if self._command(f"READBUF {device} {size}") != size or self._line() != _FIRST_ANTENNA:
                raise ValueError("a buffer of another size, or with other channels")
            return self._take(size)

    def write_buffer(self, device: str, data: bytes) -> None:
        """Return once the whole of `data` is in the device's memory, and queued for output."""
        with self._exchange(self._timeout_s + len(data) / _SLOWEST_BYTES_PER_S):
            self._command(f"WRITEBUF {device} {len(data)}")
            if self._ask(data, "the samples") != len(data):
                raise ValueError("only some of the samples were taken")

    def hang_up(self) -> None:
        """End the connection and its buffer at once, even while another thread waits on it."""
        link, self._socket, self.buffer_samples = self._socket, None, 0
        if link:
            with link, suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def _repeatable(self, exchange: Callable[[], _T]) -> _T:
        """Try an exchange again on a new connection, unless a buffer went with the old one."""
        deadline = time.monotonic() + self._timeout_s
        if not self.buffer_samples:
            try:
                with self._exchange(min(self._timeout_s / 2, _FIRST_TRY_S)):
                    return exchange()
            except IiodRefusal:
                raise
            except DeviceError:
                pass
        with self._exchange(deadline - time.monotonic()):
            return exchange()

    @contextmanager
    def _exchange(self, timeout_s: float) -> Iterator[None]:
        deadline = time.monotonic() + timeout_s
        silent = DeviceError(self._name, f"no reply within {self._timeout_s:g} s", _ADVICE)
        if not self._lock.acquire(timeout=max(timeout_s, 0)):
            raise silent
        try:
            self._deadline = deadline
            if self._socket is None:
                self._received.clear()
                self._socket = socket.create_connection(self._address, self._left_s())
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield
        except IiodRefusal:
            raise
        except BaseException as error:
            # The rest of this reply could otherwise pass for the next one.
            self.hang_up()
            if isinstance(error, TimeoutError):
                raise silent from error
            if isinstance(error, OSError):
                cause = f"the connection failed ({error.strerror or error})"
                raise DeviceError(self._name, cause, _ADVICE) from error
            if isinstance(error, ValueError | ElementTree.ParseError):
                cause = f"its reply is not what iiod would send ({error})"
                raise DeviceError(self._name, cause, _ADVICE) from error
            raise
        finally:
            self._lock.release()

    def _command(self, line: str) -> int:
        return self._ask(f"{line}\r\n".encode("ascii"), line)

    def _ask(self, data: bytes, request: str) -> int:
        self._send(data)
        return self._number(request)

    def _number(self, request: str) -> int:
        if not re.fullmatch(r"-?\d+", line := self._line()):
            raise ValueError(f"{line[:20]!r} is not a number")
        if int(line) < 0:
            raise IiodRefusal(self._name, request, -int(line))
        return int(line)

    def _text(self, request: str) -> bytes:
        if (size := self._number(request)) > _LONGEST_TEXT:
            raise ValueError(f"a text of {size} bytes")
        return self._take(size + 1).rstrip(b"\0\n")

    def _line(self) -> str:
        while (end := self._received.find(b"\n", 0, _LONGEST_LINE)) < 0:
            if len(self._received) >= _LONGEST_LINE:
                raise ValueError("a line with no end")
            self._receive()
        return self._take(end + 1).decode("ascii", "replace").strip()

    def _take(self, size: int) -> bytes:
        while len(self._received) < size:
            self._receive()
        data = bytes(self._received[:size])
        del self._received[:size]
        trace(self._name, RECEIVED, data.replace(b"\0\n", b"\n") if size < _LONGEST_LINE else data)
        return data

    def _receive(self) -> None:
        if not (data := self._timed_socket().recv(1 << 16)):
            raise ConnectionError("it hung up")
        self._received += data

    def _send(self, data: bytes) -> None:
        trace(self._name, SENT, data.removesuffix(b"\0") if len(data) < _LONGEST_LINE else data)
        self._timed_socket().sendall(data)

    def _timed_socket(self) -> socket.socket:
        if (link := self._socket) is None:
            raise ConnectionError("it was closed")
        link.settimeout(self._left_s())
        return link

    def _left_s(self) -> float:
        if (left_s := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left_s
