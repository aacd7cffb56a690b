"""The board's side of docs/reference/controller-protocol.md, with no pins or clock of its own.

Written in the part of Python that MicroPython also has, as one file that can be copied to a board.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False  # MicroPython has no typing module, and never evaluates annotations.
if TYPE_CHECKING:
    from typing import Protocol

    class Board(Protocol):
        def latch(self, pattern: bytes) -> None:
            """Drive the elements: one byte each, state in bits 0-6, amplifier enable in bit 7."""

        def amplifier_power(self, on: bool) -> None: ...

    class Player(Protocol):
        """Stores the pattern table and the sequence, and steps through them."""

        timer_hz: int
        """The rate at which its timer ticks, or 0 if it has none."""

        def store_pattern(self, row: int, pattern: bytes) -> None:
            """Add a row to the table. Row 0 begins a new table."""

        def store_entries(self, first: int, data: bytes) -> None:
            """Write row numbers, of two bytes each, into the sequence."""

        def pattern(self, entry: int) -> bytes:
            """Return the pattern that an entry of the sequence names."""

        def start(self, entries: int, timing: "Timing | None") -> None:
            """Follow the timer or, with no timing, the marker."""

        def edges(self) -> int:
            """Return the number of edges since `start`."""

        def stop(self) -> int:
            """Return `edges` or, if some came too early, the number of patterns latched whole."""


PROTOCOL_VERSION = 1
FIRMWARE = "1.1"
WATCHDOG_MS = 1000
MAX_ELEMENTS = 4096
MAX_PAYLOAD = MAX_ELEMENTS + 4

HELLO, STATUS, LATCH, READ, TABLE, SEQUENCE, CHECKSUMS, ARM, DISARM, POWER = range(1, 11)
TIMER, ARM_TIMED = 11, 12
OK, NO_SESSION, UNKNOWN_COMMAND, BAD_LENGTH, BAD_VALUE, NO_ROOM, NOT_READY, UNSUPPORTED = range(8)

_END = b"\xc0"
_REPLY = 0x80
_HEADER = 7
_LONGEST_FRAME = 2 * (_HEADER + MAX_PAYLOAD + 4)
_SMALL_INT = (1 << 30) - 1  # Larger integers allocate, and ticks_ms() wraps here too.


class _Refused(Exception):
    """Carries the result code of a request that changed nothing."""


def _require(condition: bool, result: int) -> None:
    if not condition:
        raise _Refused(result)


def _frame(body: bytes) -> bytes:
    body += struct.pack("<I", crc32(body))
    return _END + body.replace(b"\xdb", b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


def _unframe(frame: bytes) -> "bytes | None":
    data = frame.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", b"\xdb")
    if len(data) < _HEADER + 4 or struct.pack("<I", crc32(data[:-4])) != data[-4:]:
        return None
    return data[:-4]


class Timing:
    """The payload of ARM_TIMED. Times are in the timer's ticks, and `fraction` in 1/65536 tick."""

    def __init__(self, payload: bytes) -> None:
        self.fraction, self.period, self.delay, self.steps = struct.unpack("<HIII", payload)


class SoftwarePlayer:
    """The `Player` of a board that has no hardware for it, and reports each edge by a call."""

    timer_hz = 0

    def __init__(self, board: "Board", sequence_length: int) -> None:
        self._board = board
        self._table: list[bytes] = []
        self._sequence = bytearray(2 * sequence_length)
        self._entries = 0  # While it is stopped.
        self._edges = 0

    def store_pattern(self, row: int, pattern: bytes) -> None:
        self._table[row:] = [pattern]

    def store_entries(self, first: int, data: bytes) -> None:
        self._sequence[2 * first : 2 * first + len(data)] = data

    def pattern(self, entry: int) -> bytes:
        return self._table[self._sequence[2 * entry] | self._sequence[2 * entry + 1] << 8]

    def start(self, entries: int, timing: "Timing | None") -> None:
        self._edges = 0
        self._entries = entries

    def edges(self) -> int:
        return self._edges

    def stop(self) -> int:
        self._entries = 0
        return self._edges

    def step(self) -> None:
        if self._edges < self._entries:
            self._board.latch(self.pattern(self._edges))
        if self._entries and self._edges < _SMALL_INT:
            self._edges += 1


class Controller:
    """Answers the host's requests, and has a pattern latched on each marker edge.

    It starts with the amplifiers off and every element in the OFF state, or else in state 0. A
    board that brings no `player` must call `on_marker` at each edge.
    """

    def __init__(
        self,
        board: "Board",
        *,
        serial: str,
        rows: int,
        columns: int,
        states: int,
        off_state: "int | None",
        amplifier_group_size: int,
        table_size: int,
        sequence_length: int,
        max_rate_hz: float,
        player: "Player | None" = None,
    ) -> None:
        elements = rows * columns
        for name, value, low, high in (
            ("rows", rows, 1, MAX_ELEMENTS),
            ("rows * columns", elements, 1, MAX_ELEMENTS),
            ("states", states, 1, 128),
            ("off_state", off_state or 0, 0, states - 1),
            ("amplifier_group_size", amplifier_group_size, 0, elements),
            ("table_size", table_size, 1, 0xFFFF),
            ("sequence_length", sequence_length, 1, _SMALL_INT >> 1),
            ("max_rate_hz", max_rate_hz, 1, 0xFFFFFFFF),
        ):
            if not low <= value <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {value}")
        self._board = board
        self._elements = elements
        self._states = states
        self._group_size = amplifier_group_size
        self._table_size = table_size
        self._sequence_length = sequence_length
        self._max_rate_hz = int(max_rate_hz)
        self._software = SoftwarePlayer(board, 0 if player else sequence_length)
        self._player = player or self._software
        capabilities = struct.pack(
            "<BHHBBHHIIHH",
            PROTOCOL_VERSION,
            rows,
            columns,
            states,
            0xFF if off_state is None else off_state,
            amplifier_group_size,
            table_size,
            sequence_length,
            int(max_rate_hz),
            MAX_PAYLOAD,
            WATCHDOG_MS,
        )
        self._hello = capabilities + f"ris-testbed\0RIS controller\0{serial}\0{FIRMWARE}".encode()
        # The enable bit of each element that shares its line with the next one.
        group = amplifier_group_size or 1
        shared = bytes([0x80 if (i + 1) % group else 0 for i in range(elements - 1)])
        self._shared_lines = int.from_bytes(shared, "little")

        self._received = b""
        self._session = 0
        self._number = 0
        self._reply = b""
        self._heard_ms = 0
        self._trips = 0
        self._rows = self._table_crc = 0
        self._entries = self._sequence_crc = 0
        self._highest_row = 0
        self._armed = False
        self._edges = 0
        self._switch(False)
        self._latch(bytes([off_state or 0]) * elements)

    def feed(self, data: bytes, now_ms: int) -> bytes:
        """Take bytes from the host, split anywhere; returns the bytes to send back."""
        frames = (self._received + data).split(_END)
        self._received = frames.pop()
        if len(self._received) > _LONGEST_FRAME:
            self._received = b""
        replies = []
        for frame in frames:
            request = _unframe(frame)
            # A line that echoes must not make the board answer its own replies.
            if request is not None and not request[6] & _REPLY:
                replies.append(self._answer(request, now_ms))
        return b"".join(replies)

    def on_marker(self) -> None:
        """Handle a rising marker edge. Allocates nothing, so a hard interrupt may call it."""
        self._software.step()

    def upcoming(self) -> bytes:
        """Return the pattern that the next `on_marker` will latch. Allocates nothing."""
        return self._pattern_after(self._software.edges() + 1 if self._armed else 0)

    def poll(self, now_ms: int) -> None:
        """Run the watchdog. `now_ms` may wrap at 2**30, as `time.ticks_ms` does."""
        silent_ms = (now_ms - self._heard_ms) & _SMALL_INT
        # The upper half of the range is a time just before the last request.
        if self._powered and WATCHDOG_MS <= silent_ms <= _SMALL_INT >> 1:
            self._switch(False)
            self._trips = (self._trips + 1) & 0xFFFF

    def _answer(self, request: bytes, now_ms: int) -> bytes:
        session, number, command = struct.unpack("<IHB", request[:_HEADER])
        payload = request[_HEADER:]
        header = struct.pack("<IHB", session, number, command | _REPLY)
        if session != 0 and session == self._session:
            ahead = (number - self._number) & 0xFFFF
            if ahead >= 0x8000:  # An old request that came late.
                return b""
            if ahead == 0:  # A repeat: answer again, but do not act again.
                self._heard_ms = now_ms
                return self._reply
        elif session != 0 and command == HELLO:
            self._session = session
        elif command == STATUS or (command == POWER and payload == b"\x00"):
            # Reading the status and switching off need no session.
            return _frame(header + self._outcome(command, payload))
        else:
            return _frame(header + bytes([NO_SESSION]))
        self._heard_ms = now_ms
        self._number = number
        self._reply = _frame(header + self._outcome(command, payload))
        return self._reply

    def _outcome(self, command: int, payload: bytes) -> bytes:
        try:
            return bytes([OK]) + self._execute(command, payload)
        except _Refused as refusal:
            return bytes([refusal.args[0]])

    def _execute(self, command: int, payload: bytes) -> bytes:
        _require(HELLO <= command <= ARM_TIMED, UNKNOWN_COMMAND)
        takes_payload = command in (LATCH, TABLE, SEQUENCE, POWER, ARM_TIMED)
        _require(bool(payload) == takes_payload and len(payload) <= MAX_PAYLOAD, BAD_LENGTH)
        if command == HELLO:
            return self._hello
        if command == READ:
            return self._pattern_after(self._player.edges() if self._armed else 0)
        if command == CHECKSUMS:
            return struct.pack(
                "<IIII", self._rows, self._table_crc, self._entries, self._sequence_crc
            )
        if command == TIMER:
            return struct.pack("<I", self._player.timer_hz)
        if command == LATCH:
            _require(len(payload) == self._elements, BAD_LENGTH)
            self._check_patterns(payload)
            self._disarm()
            self._latch(payload)
        elif command == TABLE:
            self._write_table(payload)
        elif command == SEQUENCE:
            self._write_sequence(payload)
        elif command == ARM:
            self._arm(None)
        elif command == ARM_TIMED:
            _require(len(payload) == 14, BAD_LENGTH)
            _require(self._player.timer_hz > 0, UNSUPPORTED)
            self._arm(Timing(payload))
        elif command == DISARM:
            self._disarm()
        elif command == POWER:
            _require(len(payload) == 1, BAD_LENGTH)
            _require(payload[0] <= 1, BAD_VALUE)
            _require(payload[0] == 0 or self._group_size > 0, UNSUPPORTED)
            self._switch(payload[0] == 1)
        edges = self._player.edges() if self._armed else self._edges
        return struct.pack("<BBHI", self._armed, self._powered, self._trips, edges)

    def _arm(self, timing: "Timing | None") -> None:
        _require(self._entries > 0 and self._highest_row < self._rows, NOT_READY)
        if timing:
            _require(1 <= timing.steps <= self._entries, BAD_VALUE)
            # A period at the top rate may still be trimmed, by up to 1 %.
            ticks = 100 * (timing.period + 1) * self._max_rate_hz
            _require(ticks > 99 * self._player.timer_hz, BAD_VALUE)
        self._disarm()
        self._player.start(self._entries, timing)
        self._armed = True

    def _disarm(self) -> None:
        if self._armed:
            self._edges = self._player.stop()
            self._pattern = self._pattern_after(self._edges)
            self._armed = False

    def _pattern_after(self, edges: int) -> bytes:
        return self._player.pattern(min(edges, self._entries) - 1) if edges else self._pattern

    def _check_patterns(self, data: bytes) -> None:
        for value in set(data):
            _require(value & 0x7F < self._states, BAD_VALUE)
            _require(value < 0x80 or self._group_size > 0, UNSUPPORTED)
        if self._shared_lines:
            for start in range(0, len(data), self._elements):
                bits = int.from_bytes(data[start : start + self._elements], "little")
                _require((bits ^ (bits >> 8)) & self._shared_lines == 0, BAD_VALUE)

    def _write_table(self, payload: bytes) -> None:
        size, data = self._elements, payload[4:]
        _require(len(data) > 0 and len(data) % size == 0, BAD_LENGTH)
        first = int.from_bytes(payload[:4], "little")
        _require(first in (0, self._rows), BAD_VALUE)
        _require(first + len(data) // size <= self._table_size, NO_ROOM)
        self._check_patterns(data)
        self._disarm()
        for start in range(0, len(data), size):
            self._player.store_pattern(first + start // size, data[start : start + size])
        self._rows = first + len(data) // size
        self._table_crc = crc32(data, self._table_crc if first else 0)

    def _write_sequence(self, payload: bytes) -> None:
        data = payload[4:]
        _require(len(data) > 0 and len(data) % 2 == 0, BAD_LENGTH)
        first, count = int.from_bytes(payload[:4], "little"), len(data) // 2
        _require(first in (0, self._entries), BAD_VALUE)
        _require(first + count <= self._sequence_length, NO_ROOM)
        # One at a time: a tuple of them all needs a block that a fragmented heap may not have.
        highest = 0
        for at in range(0, len(data), 2):
            highest = max(highest, data[at] | data[at + 1] << 8)
        self._disarm()
        self._player.store_entries(first, data)
        self._entries = first + count
        self._sequence_crc = crc32(data, self._sequence_crc if first else 0)
        self._highest_row = max(highest, self._highest_row) if first else highest

    def _latch(self, pattern: bytes) -> None:
        self._board.latch(pattern)
        self._pattern = pattern

    def _switch(self, on: bool) -> None:
        self._board.amplifier_power(on)
        self._powered = on
