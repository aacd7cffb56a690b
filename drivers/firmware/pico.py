"""The core on a Raspberry Pi Pico: the shift registers, the amplifiers, USB and the watchdog."""

import gc
import select
import sys
import time
from binascii import hexlify

import machine
import micropython
from machine import Pin

from drivers.firmware import config
from drivers.firmware.chains import Chains
from drivers.firmware.core import Controller
from drivers.firmware.layout import SEQUENCE_LENGTH, ChainLayout

_HARDWARE_WATCHDOG_MS = 2000
_BATCH_BYTES = 256  # So that a host that never pauses cannot keep the loop from its watchdogs.


def _check_pins(chains: int, start_pin: "int | None") -> None:
    names = ("CLOCK_PIN", "LATCH_PIN", "BLANK_PIN", "MARKER_PIN", "POWER_PIN", "SERVICE_PIN")
    uses = [(name, getattr(config, name)) for name in names]
    uses += [(f"the data of chain {chain}", config.DATA_PIN + chain) for chain in range(chains)]
    if start_pin is not None:
        uses.append(("START_PIN", start_pin))
    taken: dict[int, str] = {}
    for name, number in uses:
        if not (0 <= number <= 22 or 26 <= number <= 28):
            raise ValueError(f"{name} is on GP{number}, which a Pico does not bring out")
        if number in taken:
            raise ValueError(f"{taken[number]} and {name} are both on GP{number}")
        taken[number] = name


class Firmware:
    """Connects the core to the pins, USB and the hardware watchdog."""

    def __init__(self, power: Pin) -> None:
        self._power = power
        layout = ChainLayout(config.ROWS * config.COLUMNS, machine.freq())
        start_pin = getattr(config, "START_PIN", None)
        _check_pins(layout.chains, start_pin)
        blank = Pin(config.BLANK_PIN, Pin.OUT, value=1)
        gc.collect()  # The table and the sequence each need one unbroken piece of memory.
        self._chains = Chains(layout, machine.freq(), start_pin)
        self._core = Controller(
            self,
            serial=hexlify(machine.unique_id()).decode(),
            rows=config.ROWS,
            columns=config.COLUMNS,
            states=config.STATES,
            off_state=config.OFF_STATE,
            amplifier_group_size=config.AMPLIFIER_GROUP_SIZE,
            table_size=layout.table_size,
            sequence_length=SEQUENCE_LENGTH,
            max_rate_hz=layout.max_rate_hz,
            player=self._chains,
        )
        blank.value(0)  # The outputs were random until the core latched its first pattern.

    def latch(self, pattern: bytes) -> None:
        self._chains.latch(pattern)

    def amplifier_power(self, on: bool) -> None:
        self._power.value(on)

    def serve(self) -> None:
        """Run the main loop, which ends only by an exception."""
        micropython.kbd_intr(-1)  # Byte 3 is data here, not Ctrl-C.
        watchdog = machine.WDT(timeout=_HARDWARE_WATCHDOG_MS)
        usb = select.poll()
        usb.register(sys.stdin, select.POLLIN)
        while True:
            received = bytearray()
            # A read blocks until it has all that it asked for, so it asks for one byte.
            while len(received) < _BATCH_BYTES and usb.poll(0):
                received.extend(sys.stdin.buffer.read(1))
            now_ms = time.ticks_ms()  # type: ignore[attr-defined]
            self._core.poll(now_ms)
            if received:
                sys.stdout.buffer.write(self._core.feed(bytes(received), now_ms))
            watchdog.feed()
