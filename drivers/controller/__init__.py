"""The driver for the project's own controller board: a clocked surface and its amplifiers.

This file has the two drivers. `link` sends their requests, and `packets` encodes them. The protocol
is described in docs/reference/controller-protocol.md, and the board's side of it is in
`drivers.firmware`.
"""

import math
import struct
import threading
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from drivers.controller.link import Command, ControllerLink, UnknownCommand
from drivers.errors import DeviceError
from drivers.protocols import Clocking, Identity, Panel, Settings

__all__ = ["ControllerSurface"]

PROTOCOL_VERSION = 1
_CAPABILITIES = struct.Struct("<BHHBBHHIIHH")
# An element's byte holds its state code in bits 0 to 6, and its amplifier's enable in bit 7.
_STATE, _AMPLIFIER = np.uint8(0x7F), np.uint8(0x80)
# The time that one piece of an upload may take on the wire. It is well under the watchdog's 1 s, so
# that a lost piece can be sent again before the amplifiers are switched off.
_CHUNK_S = 0.15


@dataclass(frozen=True)
class Capabilities:
    """What the board reports about itself in its reply to HELLO."""

    identity: Identity
    panel: Panel
    clocking: Clocking
    amplifier_group_size: int
    max_payload: int
    watchdog_s: float


def _read_capabilities(link: ControllerLink) -> Capabilities:
    data = link.request(Command.HELLO)
    if data and data[0] != PROTOCOL_VERSION:
        raise DeviceError(
            link.name,
            f"the board speaks protocol version {data[0]}, not {PROTOCOL_VERSION}",
            "Flash the firmware that came with this release.",
        )
    names = data[_CAPABILITIES.size :].decode("utf-8", "replace").split("\0")
    if len(names) != 4:
        raise DeviceError(
            link.name, "its reply to HELLO is malformed", "Check the board's firmware."
        )
    _, rows, columns, states, off, group, table, sequence, rate, payload, watchdog_ms = (
        _CAPABILITIES.unpack_from(data)
    )
    if 0 in (rows, columns, states, watchdog_ms) or payload < max(rows * columns, 2) + 4:
        raise DeviceError(
            link.name, "its reply to HELLO holds impossible values", "Check the board's firmware."
        )
    panel = Panel(rows, columns, states, None if off == 0xFF else off)
    clocking = Clocking(table, sequence, float(rate))
    return Capabilities(Identity(*names), panel, clocking, group, payload, watchdog_ms / 1000)


class ControllerSurface:
    """The surface on the project's controller, in the role `drivers.protocols.TimedSurface`.

    The board reports its own size and limits when the driver connects. Whatever is uploaded is
    confirmed, by reading it back or by its checksum. Any method that talks to the board raises
    `BoardReset` if the board has restarted or another program has taken it over.

    Args:
        port: The serial port's name, such as `COM5`, or a pyserial URL such as
            `socket://127.0.0.1:5000`.
        baud_rate: The line's speed, in bits per second.
        timeout_s: The longest that one request may take with its repeats, in seconds.

    Raises:
        DeviceError: The port cannot be opened, the board does not answer, or it speaks another
            version of the protocol.
    """

    def __init__(self, port: str, *, baud_rate: int = 115200, timeout_s: float = 3.0) -> None:
        self.link = ControllerLink(port, baud_rate=baud_rate, timeout_s=timeout_s)
        try:
            self.capabilities = _read_capabilities(self.link)
        except BaseException:
            self.link.close()
            raise
        self._table = b""
        self._trips_at_arm: int | None = None
        self._unpowered_at_arm = False

    @property
    def identity(self) -> Identity:
        """The board's identity."""
        return self.capabilities.identity

    @property
    def panel(self) -> Panel:
        """The size of the surface and the states of its elements, as the firmware has them."""
        return self.capabilities.panel

    @property
    def clocking(self) -> Clocking:
        """The board's limits on the pattern table, the sequence and the symbol rate."""
        return self.capabilities.clocking

    def settings(self) -> Settings:
        """Read the board's state.

        Returns:
            The keys `protocol_version`, `rows`, `columns`, `states`, `armed`, `table_rows` and
            `sequence_entries`.

        Raises:
            DeviceError: The board does not answer.
        """
        status = self.link.request_status(Command.STATUS)
        rows, _, entries, _ = self._checksums()
        return {
            "protocol_version": PROTOCOL_VERSION,
            "rows": self.panel.rows,
            "columns": self.panel.columns,
            "states": self.panel.states,
            "armed": status.armed,
            "table_rows": rows,
            "sequence_entries": entries,
        }

    def set_pattern(self, states: NDArray[np.uint8]) -> None:
        """Latch a pattern at once, which disarms the board. The amplifiers' selection is kept.

        Args:
            states: The state code of each element, shape (N,).

        Raises:
            DeviceError: The pattern is invalid or reads back wrong, or the board does not answer.
        """
        codes = self._state_codes(states, (self.panel.elements,))
        self._latch(codes | (self._read() & _AMPLIFIER))

    def read_pattern(self) -> NDArray[np.uint8]:
        """Ask the board which pattern it has latched.

        Returns:
            The state code of each element, shape (N,).

        Raises:
            DeviceError: The board does not answer.
        """
        return self._read() & _STATE

    def set_enables(self, amplifiers: NDArray[np.bool_]) -> None:
        """Latch one amplifier enable per element, shape (N,), and keep the states."""
        enables = self._enable_bits(amplifiers, (self.panel.elements,))
        self._latch(enables | self.read_pattern())

    def load_table(self, states: NDArray[np.uint8], amplifiers: NDArray[np.bool_]) -> None:
        """Replace the board's pattern table, unless it already holds exactly these patterns.

        Args:
            states: The state codes of K patterns, shape (K, N).
            amplifiers: True where an element amplifies in that pattern, shape (K, N).

        Raises:
            DeviceError: The patterns do not fit or are invalid, they enable only part of an
                amplifier group, or the upload failed.
        """
        shape = (len(states), self.panel.elements)
        self._check_count("patterns", len(states), self.clocking.table_size)
        table = (self._state_codes(states, shape) | self._enable_bits(amplifiers, shape)).tobytes()
        expected = (len(states), zlib.crc32(table))
        if table == self._table and self._checksums()[:2] == expected:
            return
        self._upload(Command.TABLE, table, self.panel.elements)
        self._confirm("table", self._checksums()[:2] == expected)
        self._table = table

    def load_sequence(self, rows: NDArray[np.uint16]) -> None:
        """Replace the sequence, which says which pattern to latch at each marker edge.

        Args:
            rows: One row number of the pattern table for each edge, counted from 0, shape (L,).

        Raises:
            DeviceError: The sequence is empty, too long or invalid, or the upload failed.
        """
        self._check_count("sequence entries", rows.size, self.clocking.sequence_length)
        self._check_array("table rows", rows, (rows.size,), self.clocking.table_size)
        sequence = rows.astype("<u2").tobytes()
        self._upload(Command.SEQUENCE, sequence, 2)
        self._confirm("sequence", self._checksums()[2:] == (rows.size, zlib.crc32(sequence)))

    def arm(self) -> None:
        """Set the edge count to zero, and start to follow the marker.

        Raises:
            DeviceError: The sequence is empty or names a row that the pattern table lacks, or the
                board does not answer.
        """
        self._arm(Command.ARM)

    def has_timer(self) -> bool:
        """Ask whether the board can step on its own timer.

        Returns:
            False if its firmware has no timer, or its `config.py` names no `START_PIN`.

        Raises:
            DeviceError: The board does not answer.
        """
        return self._timer_hz > 0

    def arm_timed(self, period_s: float, delay_s: float, steps: int) -> None:
        """Set the step count to zero, and wait for one rising edge at the start input.

        Args:
            period_s: The time from one step to the next, in seconds of the board's own clock. It
                is kept on average to 1/65536 of a tick, and a Pico's tick is 8 ns.
            delay_s: The time from the edge to the first step, in seconds.
            steps: The number of steps, at most the length of the sequence.

        Raises:
            DeviceError: The board has no timer, a value is out of range, the sequence is empty or
                names a row that the pattern table lacks, or the board does not answer.
        """
        if not self.has_timer():
            raise DeviceError(
                self.link.name,
                "the board cannot step on its own timer",
                "Install the firmware that came with this release, and set START_PIN in config.py.",
            )
        longest_s = math.floor(0xFFFFFFFF / self._timer_hz)
        for name, value, shortest_s in (
            ("period", period_s, 0.99 / self.clocking.max_rate_hz),
            ("delay", delay_s, 0),
        ):
            if not shortest_s <= value <= longest_s:
                raise DeviceError(
                    self.link.name,
                    f"the timer's {name} must be from {shortest_s:.3g} to {longest_s} s, "
                    f"not {value:g}",
                )
        if not isinstance(steps, Integral):
            raise DeviceError(self.link.name, f"the steps must be a whole number, not {steps}")
        entries = self._checksums()[2] or self.clocking.sequence_length
        self._check_count("steps with this sequence", steps, entries)
        period, fraction = divmod(round(period_s * self._timer_hz * 0x10000), 0x10000)
        delay = round(delay_s * self._timer_hz)
        self._arm(Command.ARM_TIMED, struct.pack("<HIII", fraction, period, delay, steps))

    def disarm(self) -> int:
        """Stop following the marker or the timer.

        Returns:
            The number of rising edges since `arm`, or of steps since `arm_timed`. If an edge came
            before its pattern was ready, the number is less than the length of the sequence.

        Raises:
            DeviceError: The amplifiers should have been on but were off for some of that time, or
                the board does not answer.
        """
        status = self.link.request_status(Command.DISARM)
        tripped = self._unpowered_at_arm or self._trips_at_arm not in (None, status.watchdog_trips)
        self._trips_at_arm, self._unpowered_at_arm = None, False
        if tripped or (self.link.power_wanted and not status.powered):
            raise DeviceError(
                self.link.name,
                "the amplifiers went off unasked, so this block cannot be used",
                f"The watchdog trips after {self.capabilities.watchdog_s:g} s without a request: "
                "check the cable and the computer's load, then switch them on again.",
            )
        return status.edges

    def close(self) -> None:
        """Switch the amplifiers off if this driver switched them on, and release the port."""
        if self.link.power_wanted:
            self.link.power_wanted = False
            with suppress(DeviceError):  # If this fails, the watchdog switches them off.
                self.link.request_status(Command.POWER, b"\x00")
        self.link.close()

    @cached_property
    def _timer_hz(self) -> int:
        try:
            return self.link.request_numbers(Command.TIMER, "<I")[0]
        except UnknownCommand:
            return 0

    def _arm(self, command: Command, payload: bytes = b"") -> None:
        status = self.link.request_status(command, payload)
        self._trips_at_arm = status.watchdog_trips
        self._unpowered_at_arm = self.link.power_wanted and not status.powered

    def _read(self) -> NDArray[np.uint8]:
        data = self.link.request(Command.READ, reply_bytes=self.panel.elements)
        self._confirm("pattern", len(data) == self.panel.elements)
        return np.frombuffer(data, np.uint8)

    def _latch(self, pattern: NDArray[np.uint8]) -> None:
        self.link.request_status(Command.LATCH, pattern.tobytes())
        self._confirm("pattern", np.array_equal(self._read(), pattern))

    def _checksums(self) -> tuple[int, ...]:
        return self.link.request_numbers(Command.CHECKSUMS, "<IIII")

    def _upload(self, command: Command, data: bytes, item_bytes: int) -> None:
        chunk_bytes = min(self.capabilities.max_payload - 4, int(self.link.bytes_per_s * _CHUNK_S))
        step = max(1, chunk_bytes // item_bytes) * item_bytes
        for start in range(0, len(data), step):
            first = struct.pack("<I", start // item_bytes)
            self.link.request_status(command, first + data[start : start + step])

    def _confirm(self, what: str, matches: bool) -> None:
        if not matches:
            raise DeviceError(
                self.link.name,
                f"the {what} read back wrong",
                "Reset the board, and check its firmware.",
            )

    def _check_count(self, what: str, count: int, most: int) -> None:
        if not 1 <= count <= most:
            raise DeviceError(self.link.name, f"the board takes 1 to {most} {what}, not {count}")

    def _check_array(
        self, what: str, values: NDArray[np.integer | np.bool_], shape: tuple[int, ...], limit: int
    ) -> None:
        if values.shape != shape:
            raise DeviceError(self.link.name, f"{what} have shape {values.shape}, not {shape}")
        if values.dtype.kind not in "bui" or values.min() < 0 or values.max() >= limit:
            raise DeviceError(self.link.name, f"{what} must be integers from 0 to {limit - 1}")

    def _state_codes(self, states: NDArray[np.uint8], shape: tuple[int, ...]) -> NDArray[np.uint8]:
        self._check_array("state codes", states, shape, self.panel.states)
        return states.astype(np.uint8)

    def _enable_bits(self, enables: NDArray[np.bool_], shape: tuple[int, ...]) -> NDArray[np.uint8]:
        self._check_array("amplifier enables", enables, shape, 2)
        size = self.capabilities.amplifier_group_size
        if size == 0 and enables.any():
            raise DeviceError(self.link.name, "the board has no amplifiers to enable")
        if size > 1 and (enables != enables[..., np.arange(shape[-1]) // size * size]).any():
            raise DeviceError(self.link.name, f"amplifiers switch only in whole groups of {size}")
        return enables.astype(np.uint8) * _AMPLIFIER


class ControllerAmplifiers:
    """The amplifiers on the project's controller, in the role `drivers.protocols.Amplifiers`.

    The board's watchdog switches the amplifiers off when requests stop coming, as when the program
    is killed. While they are on, a thread therefore sends a regular request, the heartbeat.

    Args:
        surface: The open driver of the same board, whose connection is shared.

    Raises:
        DeviceError: The board has no amplifiers.
    """

    def __init__(self, surface: ControllerSurface) -> None:
        self._surface = surface
        self._link = surface.link
        self._group_size = surface.capabilities.amplifier_group_size
        if self._group_size == 0:
            raise DeviceError(
                self._link.name,
                "the board has no amplifiers",
                "Run a passive campaign, or name another amplifier driver.",
            )
        self._stop = threading.Event()
        self._heartbeat: threading.Thread | None = None

    @property
    def identity(self) -> Identity:
        return self._surface.identity

    @property
    def groups(self) -> tuple[int, ...]:
        return tuple(i // self._group_size for i in range(self._surface.panel.elements))

    def settings(self) -> Settings:
        status = self._link.request_status(Command.STATUS)
        return {
            "powered": status.powered,
            "group_size": self._group_size,
            "watchdog_s": self._surface.capabilities.watchdog_s,
            "watchdog_trips": status.watchdog_trips,
        }

    def select(self, elements: NDArray[np.bool_]) -> None:
        self._surface.set_enables(elements)

    def set_power(self, on: bool) -> None:
        # The heartbeat ends first, so that the watchdog takes over if the request is lost.
        self._stop.set()
        self._link.power_wanted = on
        try:
            powered = self._link.request_status(Command.POWER, b"\x01" if on else b"\x00").powered
        finally:
            self._end_heartbeat()
        if powered != on:
            raise DeviceError(
                self._link.name,
                f"the amplifiers did not switch {'on' if on else 'off'}",
                "Switch off their supply, and check the board.",
            )
        if on:
            self._stop.clear()
            self._heartbeat = threading.Thread(
                target=self._send_heartbeats, name="heartbeat", daemon=True
            )
            self._heartbeat.start()

    def is_powered(self) -> bool:
        return self._link.request_status(Command.STATUS).powered

    def close(self) -> None:
        """Switch the amplifiers off if this driver switched them on. The port stays open."""
        if self._link.power_wanted:
            with suppress(DeviceError):
                self.set_power(False)
        self._end_heartbeat()

    def _end_heartbeat(self) -> None:
        self._stop.set()
        heartbeat, self._heartbeat = self._heartbeat, None
        if heartbeat is not None:
            heartbeat.join()  # Bounded by the time-out of its one request.

    def _send_heartbeats(self) -> None:
        period_s = self._surface.capabilities.watchdog_s / 5
        while not self._stop.wait(period_s) and not self._link.closed:
            with suppress(DeviceError):  # If heartbeats are lost, `disarm` reports the trip.
                self._link.request_status(Command.STATUS)
