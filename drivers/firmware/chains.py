"""Play patterns into the chains of 74HC595 shift registers, with no work for the processor.

Two channels of direct memory access (DMA) take turns. One copies a row of the table to the
shifter. The other then gives it the address of the next row, from the sequence. The marker or the
timer clocks the registers' outputs, so the next pattern must already be waiting in the chains.
"""

import struct
import time

import rp2
from machine import Pin
from uctypes import addressof

from drivers.firmware import config, programs
from drivers.firmware.core import Timing
from drivers.firmware.layout import SEQUENCE_LENGTH, ChainLayout

# State machines of the first PIO block. Each number is also the DMA request of that machine.
_SHIFTER, _COUNTER, _TIMER = range(3)
_READ_ADDRESS_AND_START = 15  # A register of a DMA channel. An address of 0 starts nothing.
_SPARE_US = 10


def _encode(*instructions: str) -> "list[int]":
    """Assemble once, because `StateMachine.exec` would compile its text at every call."""
    return [rp2.asm_pio_encode(instruction, 0) for instruction in instructions]


_LOAD = {name: _encode("pull()", f"out({name}, 32)") for name in ("x", "y", "isr")}
_FETCH = {name: _encode(f"mov(isr, {name})", "push()") for name in ("x", "y")}
_PULSE = _encode("set(pins, 1)", "set(pins, 0)")


def _run(machine: rp2.StateMachine, words: "list[int]") -> None:
    for word in words:
        machine.exec(word)


def _load(machine: rp2.StateMachine, **registers: int) -> None:
    for name, value in registers.items():
        machine.put(value)
        _run(machine, _LOAD[name])


def _count(machine: rp2.StateMachine, register: str) -> int:
    """Read a register that has counted down from zero."""
    _run(machine, _FETCH[register])
    return int(-machine.get() & 0xFFFFFFFF)


class Chains:
    """The `Player` of `core.Controller` on a Pico, which also latches single patterns."""

    def __init__(self, layout: ChainLayout, system_hz: int, start_pin: "int | None") -> None:
        self._layout = layout
        # DMA reads these, so they are never replaced or resized.
        self._sequence = bytearray(4 * (SEQUENCE_LENGTH + 1))
        self._table = bytearray(layout.table_size * layout.row_bytes)
        self._long_steps = bytearray(SEQUENCE_LENGTH // 8)
        self._shown = bytearray(layout.row_bytes)
        self._only_shown = bytearray(struct.pack("<II", addressof(self._shown), 0))
        self._entries = 0

        self.timer_hz = 0 if start_pin is None else system_hz
        self._marker = Pin(config.MARKER_PIN, Pin.IN, Pin.PULL_DOWN)
        self._start = self._marker if start_pin is None else Pin(start_pin, Pin.IN, Pin.PULL_DOWN)
        self._latch = Pin(config.LATCH_PIN)
        self._shifter_program = programs.shifter(layout.chains, layout.lanes)
        self._counter_program, self._timer_program = programs.counter(), programs.timer()
        self._shifter = rp2.StateMachine(_SHIFTER)
        self._counter = rp2.StateMachine(_COUNTER)
        self._timer = rp2.StateMachine(_TIMER)
        self._row_dma, self._address_dma, self._timer_dma = rp2.DMA(), rp2.DMA(), rp2.DMA()
        self._reset_timer()

    def latch(self, pattern: bytes) -> None:
        self._show(self._layout.row(pattern))

    def store_pattern(self, row: int, pattern: bytes) -> None:
        size = self._layout.row_bytes
        memoryview(self._table)[row * size : (row + 1) * size] = self._layout.row(pattern)

    def store_entries(self, first: int, data: bytes) -> None:
        table, size, sequence = addressof(self._table), self._layout.row_bytes, self._sequence
        for at in range(0, len(data), 2):
            address = table + size * (data[at] | data[at + 1] << 8)
            struct.pack_into("<I", sequence, 4 * first + 2 * at, address)

    def pattern(self, entry: int) -> bytes:
        return self._layout.pattern(self._row(entry))

    def start(self, entries: int, timing: "Timing | None") -> None:
        self._entries = entries
        struct.pack_into("<I", self._sequence, 4 * entries, 0)
        self._shift(self._sequence)
        self._counter.init(self._counter_program, in_base=self._latch if timing else self._marker)
        _load(self._counter, x=0)
        self._counter.active(1)
        if timing:
            self._start_timer(timing)

    def edges(self) -> int:
        return _count(self._counter, "x")

    def stop(self) -> int:
        self._reset_timer()
        self._counter.active(0)
        edges = self.edges()
        self._shifter.active(0)
        latched = _count(self._shifter, "y")
        # The marker reaches the registers even now, so the chains must hold what the outputs do.
        self._show(self._row(latched - 1) if latched else bytes(self._shown))
        return latched if latched < min(edges, self._entries) else edges

    def _row(self, entry: int) -> bytes:
        at = struct.unpack_from("<I", self._sequence, 4 * entry)[0] - addressof(self._table)
        return bytes(self._table[at : at + self._layout.row_bytes])

    def _show(self, row: bytes) -> None:
        memoryview(self._shown)[:] = row
        self._shift(self._only_shown)
        _run(self._timer, _PULSE)

    def _shift(self, addresses: bytearray) -> None:
        """Begin to play the rows at these addresses, and return when the first is in the chains."""
        layout, rows, following = self._layout, self._row_dma, self._address_dma
        _abort(rows, following)
        self._shifter.init(
            self._shifter_program,
            freq=layout.shifter_hz,
            out_base=Pin(config.DATA_PIN),
            sideset_base=Pin(config.CLOCK_PIN),
        )
        _load(self._shifter, isr=layout.clocks - 1, y=0)
        rows.config(
            write=self._shifter,
            count=layout.row_bytes // 4,
            ctrl=rows.pack_ctrl(
                inc_write=False, bswap=True, treq_sel=_SHIFTER, chain_to=following.channel
            ),
        )
        following.config(
            read=addresses,
            write=rows.registers[_READ_ADDRESS_AND_START:],
            count=1,
            ctrl=following.pack_ctrl(inc_write=False),
            trigger=True,
        )
        self._shifter.active(1)
        time.sleep_us(layout.shift_us + _SPARE_US)  # type: ignore[attr-defined]

    def _reset_timer(self) -> None:
        """Stop the timer, with the latch pin low and its queue empty."""
        _abort(self._timer_dma)
        self._timer.init(self._timer_program, in_base=self._start, set_base=self._latch)

    def _start_timer(self, timing: Timing) -> None:
        # The period's fraction is carried from step to step, and paid out in whole cycles.
        owed, long_steps = 0, self._long_steps
        for eight_steps in range((timing.steps + 7) // 8):
            owed += 8 * timing.fraction
            long_steps[eight_steps] = (1 << (owed >> 16)) - 1
            owed &= 0xFFFF
        _load(
            self._timer,
            x=max(timing.delay - programs.TIMER_DELAY_CYCLES, 0),
            y=timing.steps - 1,
            isr=timing.period - programs.TIMER_PERIOD_CYCLES,
        )
        self._timer_dma.config(
            read=long_steps,
            write=self._timer,
            count=(timing.steps + 31) // 32,
            ctrl=self._timer_dma.pack_ctrl(inc_write=False, bswap=True, treq_sel=_TIMER),
            trigger=True,
        )
        self._timer.active(1)


def _abort(*channels: rp2.DMA) -> None:
    # All are disabled first, or one could start another that has just been aborted.
    for channel in channels:
        channel.config(ctrl=channel.pack_ctrl(enable=False))
    for channel in channels:
        channel.active(0)
