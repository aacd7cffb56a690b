"""One open VISA resource, with the deadlines that pyvisa-py does not keep by itself."""

import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from drivers.wire import RECEIVED, SENT, trace

_GUARD_PERIOD_S = 0.05


class VisaConnection:
    """Raises whatever pyvisa and its backends raise; after any error it is fit only to close."""

    def __init__(self, device: str, resource: str, visa_library: str, timeout_s: float) -> None:
        import pyvisa

        # pyvisa shares one manager per library, and closing it would close every instrument.
        manager = pyvisa.ResourceManager(visa_library)
        opened: Any = manager.open_resource(resource, open_timeout=_ms(timeout_s))
        self._device = device
        self._resource = opened
        self._due = math.inf
        self._expired = False
        self._closed = threading.Event()
        self._guard: threading.Thread | None = None
        try:
            self._resource.read_termination = "\n"
            self._is_stream = self._resource.resource_class == "SOCKET"
            self._tune_socket()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def deadline(self, timeout_s: float) -> Iterator[None]:
        """Raise TimeoutError if what is inside fails to finish in time."""
        from pyvisa import VisaIOError, constants

        self._resource.timeout = _ms(timeout_s)
        self._due = time.monotonic() + timeout_s
        try:
            yield
        except (OSError, VisaIOError) as error:
            if getattr(error, "error_code", None) == constants.StatusCode.error_timeout:
                self._expired = True
            if not self._expired:
                raise
        finally:
            self._due = math.inf
        if self._expired:
            raise TimeoutError

    def write(self, message: bytes) -> None:
        trace(self._device, SENT, message)
        if self._resource.write_raw(message + b"\n") <= len(message):
            raise OSError("only part of the message was sent")

    def read_line(self) -> str:
        line = b""
        while not line.strip():  # Skips the line feed that may follow a block.
            line = self._resource.read_raw()
        line = line.strip(b" \r\n")
        trace(self._device, RECEIVED, line)
        if not (line.isascii() and line.decode("ascii").isprintable()):
            raise ValueError(f"the reply {line[:60]!r} is garbled")
        return line.decode("ascii")

    def read_block(self) -> bytes:
        """A binary block, by its declared length: line feeds inside it are data."""
        self._resource.read_termination = None
        while (mark := self._read(1)).isspace():
            pass
        if mark != b"#":
            raise ValueError(f"a binary block should start with #, not {mark!r}")
        digits, length = self._read(1), b""
        if digits == b"(":
            while (digit := self._read(1)).isdigit():
                length += digit
        elif digits.isdigit():
            length = self._read(int(digits))
        if not length.isdigit():
            raise ValueError("a binary block did not declare its length")
        data = self._read(int(length))
        trace(self._device, RECEIVED, data)
        if not self._is_stream:
            self._read(1)  # These protocols count an unread terminator as an interrupted query.
        self._resource.read_termination = "\n"
        return data

    def close(self) -> None:
        self._closed.set()
        if self._guard:
            self._guard.join(1)
        with suppress(Exception):
            self._resource.close()

    def _read(self, count: int) -> bytes:
        return bytes(self._resource.read_bytes(count, chunk_size=1 << 20))

    def _tune_socket(self) -> None:
        session: Any = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        interface = getattr(session, "interface", None)
        if isinstance(interface, socket.socket):
            # pyvisa-py refuses the VISA attribute, and Nagle costs 44 ms a write and query.
            interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            session.max_recv_size = 1 << 16
            self._guard = threading.Thread(target=self._cut_when_due, args=[interface], daemon=True)
            self._guard.start()

    def _cut_when_due(self, connection: socket.socket) -> None:
        """pyvisa-py waits for ever on a socket whose peer stops reading, or keeps trickling."""
        while not self._closed.wait(_GUARD_PERIOD_S):
            if time.monotonic() > self._due:
                self._expired = True
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
                return


def _ms(time_s: float) -> int:
    return max(1, round(1000 * time_s))
