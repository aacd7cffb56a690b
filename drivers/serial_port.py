"""Bytes to and from a serial port, or any address that pyserial understands."""

import socket
import time
from contextlib import suppress

import serial

from drivers.errors import DeviceError

_POLL_S = 0.02
_CHECK_CABLE = "Check the cable and the port's name, and that no other program has it open."


class SerialPort:
    """`device` is the name that errors carry; `timeout_s` bounds each write."""

    def __init__(self, device: str, port: str, *, baud_rate: int, timeout_s: float) -> None:
        self._device = device
        try:
            self._port = serial.serial_for_url(
                port, baudrate=baud_rate, timeout=_POLL_S, write_timeout=timeout_s, exclusive=True
            )
        except Exception as error:  # pyserial lets termios and URL errors through as they are.
            raise DeviceError(device, f"cannot open the port ({error})", _CHECK_CABLE) from error
        self._socket: socket.socket | None = None
        if port.lower().startswith("socket://"):
            self._socket = vars(self._port)["_socket"]
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise DeviceError(self._device, f"cannot send ({error})", _CHECK_CABLE) from error

    def read(self, deadline: float) -> bytes:
        """Whatever arrives next, or nothing once `time.monotonic` passes `deadline`."""
        try:
            while time.monotonic() < deadline:
                if first := self._port.read(1):
                    return first + self._read_waiting()
        except OSError as error:
            raise DeviceError(self._device, f"the port is gone ({error})", _CHECK_CABLE) from error
        return b""

    def close(self) -> None:
        if self._socket is not None:
            # pyserial's own close sleeps for 0.3 s on a socket.
            self._port.is_open = False
            self._socket.close()
        with suppress(OSError):
            self._port.close()

    def _read_waiting(self) -> bytes:
        if self._socket is None:
            return self._port.read(self._port.in_waiting)
        # On a socket `in_waiting` is never more than 1.
        self._port.timeout = 0
        try:
            return self._port.read(65536)
        finally:
            self._port.timeout = _POLL_S
