"""The serial port or the TCP connection of a described board."""

import socket
import time
from urllib.parse import urlsplit

from drivers.errors import DeviceError
from drivers.serial_port import PortGone, SerialPort
from drivers.transport.trace import RECEIVED, SENT, trace

_CHECK_SERVER = (
    "Check the address and the network, and that the board's server is running and has no other "
    "client."
)


def is_tcp(port: str) -> bool:
    return port.lower().startswith(("tcp://", "socket://"))


class Serial(SerialPort):
    def waiting(self) -> bytes:
        """Return the bytes that have arrived, without waiting for any."""
        try:
            data = self._read_waiting()
        except OSError as error:
            raise PortGone(
                self._device, f"the port is gone ({error})", "Check its cable."
            ) from error
        if data:
            trace(self._device, RECEIVED, data)
        return data


class Tcp:
    """A TCP connection. pyserial's own drops what has arrived when it opens, such as a greeting."""

    def __init__(self, device: str, port: str, timeout_s: float) -> None:
        self._device, self._timeout_s = device, timeout_s
        try:
            address = urlsplit(port)
            if not (address.hostname and address.port):
                raise ValueError("write tcp://host:port")
            self._socket = socket.create_connection((address.hostname, address.port), timeout_s)
        except (OSError, ValueError) as error:
            raise DeviceError(device, f"cannot connect ({error})", _CHECK_SERVER) from error
        # Some servers take each piece that arrives for a whole frame.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes) -> None:
        trace(self._device, SENT, data)
        try:
            self._socket.settimeout(self._timeout_s)
            self._socket.sendall(data)
        except OSError as error:
            raise PortGone(self._device, f"cannot send ({error})", _CHECK_SERVER) from error

    def read(self, deadline: float) -> bytes:
        left_s = deadline - time.monotonic()
        return self._receive(left_s) if left_s > 0 else b""

    def waiting(self) -> bytes:
        return self._receive(0)

    def close(self) -> None:
        self._socket.close()

    def _receive(self, wait_s: float) -> bytes:
        try:
            self._socket.settimeout(wait_s)
            data = self._socket.recv(65536)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as error:
            cause = f"the connection is lost ({error})"
            raise PortGone(self._device, cause, _CHECK_SERVER) from error
        if not data:
            raise PortGone(self._device, "it closed the connection", _CHECK_SERVER)
        trace(self._device, RECEIVED, data)
        return data
