"""The connection to the controller: numbered requests, each repeated until it is answered.

The host picks a random *session* number and announces it with HELLO. A board that has restarted, or
has accepted another host, no longer knows that number, and so the host learns of it.
"""

import secrets
import struct
import threading
import time
from enum import IntEnum
from typing import NamedTuple

from drivers.controller.packets import Packet, PacketReader
from drivers.errors import BoardReset, DeviceError
from drivers.serial_port import PortGone, SerialPort

_REPLY = 0x80
_NO_SESSION, _UNKNOWN_COMMAND = 1, 2
# A quarter of the watchdog's 1 s, so that a few packets can be lost before it trips.
_RESEND_S = 0.25
_REFUSALS = {
    _UNKNOWN_COMMAND: "it does not know the command",
    3: "the length is wrong",
    4: "a value is out of range",
    5: "it has no room",
    6: "the sequence is empty or names a row that the table lacks",
    7: "it lacks the hardware",
}


class Command(IntEnum):
    HELLO = 1
    STATUS = 2
    LATCH = 3
    READ = 4
    TABLE = 5
    SEQUENCE = 6
    CHECKSUMS = 7
    ARM = 8
    DISARM = 9
    POWER = 10
    TIMER = 11
    ARM_TIMED = 12


class UnknownCommand(DeviceError):
    """The board's firmware does not have this command."""


class BoardStatus(NamedTuple):
    armed: bool
    powered: bool
    watchdog_trips: int
    edges: int


class ControllerLink:
    """One session with a board, which several threads may share.

    `timeout_s` limits one request with all its repeats.
    """

    def __init__(self, port: str, *, baud_rate: int, timeout_s: float) -> None:
        self.name = f"RIS controller at {port}"
        if not (baud_rate > 0 and timeout_s > 0):
            raise DeviceError(self.name, "the baud rate and the time-out must be above zero")
        self.bytes_per_s = baud_rate / 10  # A start bit, 8 data bits and a stop bit.
        self.closed = False
        self.power_wanted = False
        """Whether this host last asked for the amplifiers to be on."""
        self._timeout_s = timeout_s
        self._port = SerialPort(self.name, port, baud_rate=baud_rate, timeout_s=timeout_s)
        self._reader = PacketReader()
        self._lock = threading.Lock()
        # Not seeded: two runs with one seed must not pass for the same host.
        self._session = 1 + secrets.randbelow(0xFFFFFFFF)
        self._number = 0
        self._hello = b""
        self._session_lost = False

    def request(self, command: Command, payload: bytes = b"", *, reply_bytes: int = 0) -> bytes:
        """Send a request, and return its reply's data. `reply_bytes` extends the deadline."""
        with self._lock:
            if self.closed:
                raise DeviceError(self.name, "the connection is closed")
            switching_off = (command, payload) == (Command.POWER, b"\0")
            # STATUS and switching off need no session. They do not renew it either, or the
            # heartbeat would hide a reset from the rest of the driver.
            if self._session_lost and command != Command.STATUS and not switching_off:
                self._renew_session()
            try:
                reply = self._exchange(command, payload, reply_bytes)
            except PortGone:
                if not switching_off:
                    raise
                reply = self._exchange(command, payload, reply_bytes)
            if command == Command.HELLO:
                self._hello = reply
            if reply[0] == _NO_SESSION:
                self._session_lost = True
                raise BoardReset(
                    self.name,
                    "the board was reset, or another program took it over",
                    "Check its power supply and cable.",
                )
        if reply[0] != 0:
            reason = _REFUSALS.get(reply[0], f"result code {reply[0]}")
            error = UnknownCommand if reply[0] == _UNKNOWN_COMMAND else DeviceError
            raise error(self.name, f"the board refused {command.name}: {reason}")
        return reply[1:]

    def request_numbers(
        self, command: Command, layout: str, payload: bytes = b""
    ) -> tuple[int, ...]:
        """Send a request, and unpack its reply with the `struct` format `layout`."""
        data, size = self.request(command, payload), struct.calcsize(layout)
        if len(data) != size:
            raise DeviceError(
                self.name,
                f"the reply to {command.name} has {len(data)} bytes, not {size}",
                "Check the firmware against the controller protocol.",
            )
        return struct.unpack(layout, data)

    def request_status(self, command: Command, payload: bytes = b"") -> BoardStatus:
        """Send a request that the board answers with its status, and return that."""
        armed, powered, trips, edges = self.request_numbers(command, "<BBHI", payload)
        return BoardStatus(bool(armed), bool(powered), trips, edges)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            self._port.close()

    def _renew_session(self) -> None:
        if self._exchange(Command.HELLO, b"", len(self._hello)) != self._hello:
            raise DeviceError(self.name, "another board now answers on this port", "Connect again.")
        self._session_lost = False

    def _exchange(self, command: Command, payload: bytes, reply_bytes: int) -> bytes:
        self._number = (self._number + 1) & 0xFFFF
        request = Packet(self._session, self._number, command, payload)
        wire = request.encode()
        wire_s = (len(wire) + reply_bytes) / self.bytes_per_s
        wanted = (request.session, request.number, request.command | _REPLY)
        deadline = time.monotonic() + self._timeout_s + wire_s
        garbled = False
        while (now := time.monotonic()) < deadline:
            self._port.write(wire)
            resend = min(deadline, now + wire_s + min(_RESEND_S, self._timeout_s / 3))
            while data := self._port.read(resend):
                garbled = True
                for reply in self._reader.feed(data):
                    if (reply.session, reply.number, reply.command) == wanted and reply.payload:
                        return reply.payload
        raise DeviceError(
            self.name,
            f"no {'valid ' if garbled else ''}reply to {command.name} within {self._timeout_s:g} s",
            "Check the port, the baud rate, and that the board runs the controller firmware.",
        )
