"""The emulator of the project's controller, which runs the real firmware core."""

import time

import numpy as np

from drivers.firmware.core import Controller, SoftwarePlayer, Timing
from drivers.firmware.layout import PICO_HZ, SEQUENCE_LENGTH, ChainLayout
from sim.bench.rf.signal_path import SignalPath
from sim.bench.server import USB, ClientHandler

_ENABLED = bytes(code | 0x80 for code in range(256))


class ControllerBoard:
    """Connects the firmware core to the signal path, in place of a Pico's pins.

    Unless it `owns_amplifiers`, it enables every amplifier, so that another device can switch them.
    """

    wire = USB

    def __init__(self, signal_path: SignalPath, owns_amplifiers: bool) -> None:
        self._signal_path, self._owns_amplifiers = signal_path, owns_amplifiers
        self.restart()

    def latch(self, pattern: bytes) -> None:
        self._signal_path.latch(pattern if self._owns_amplifiers else pattern.translate(_ENABLED))

    def amplifier_power(self, on: bool) -> None:
        if self._owns_amplifiers:
            self._signal_path.gate("amplifiers", on)

    def accept_client(self) -> ClientHandler:
        return self._feed

    def greet(self) -> bytes:
        return b"MicroPython on Raspberry Pi Pico with RP2040\r\n"

    def restart(self) -> bytes:
        signal_path, settings = self._signal_path, self._signal_path.settings
        with signal_path.lock:
            layout = ChainLayout(settings.elements, PICO_HZ, settings.controller_chains)
            sequence_length = settings.sequence_length or SEQUENCE_LENGTH
            player = _Player(self, sequence_length, signal_path)
            self._core = Controller(
                self,
                serial=f"VIRTUAL-{settings.seed}",
                rows=settings.rows,
                columns=settings.columns,
                states=signal_path.scene.states,
                off_state=signal_path.scene.states - 1 if settings.off_state else None,
                amplifier_group_size=settings.amplifier_group_size * self._owns_amplifiers,
                table_size=settings.table_size or layout.table_size,
                sequence_length=sequence_length,
                max_rate_hz=settings.max_rate_hz or layout.max_rate_hz,
                player=player,
            )
            signal_path.on_marker = player.on_marker
        return self.greet()

    def tick(self) -> None:
        with self._signal_path.lock:
            self._core.poll(_now_ms())

    def _feed(self, data: bytes) -> bytes:
        with self._signal_path.lock:
            return self._core.feed(data, _now_ms())


class _Player(SoftwarePlayer):
    """Steps on the marker or on a timer, whose starting edge is the marker's first."""

    timer_hz = PICO_HZ

    def __init__(
        self, board: ControllerBoard, sequence_length: int, signal_path: SignalPath
    ) -> None:
        super().__init__(board, sequence_length)
        self._signal_path = signal_path
        self._timing: Timing | None = None

    def start(self, entries: int, timing: Timing | None) -> None:
        super().start(entries, timing)
        self._timing = timing

    def stop(self) -> int:
        self._timing = None
        return super().stop()

    def on_marker(self) -> None:
        timing = self._timing
        if timing is None:
            self.step()
        elif not self.edges():
            ticks = timing.delay + np.arange(timing.steps) * (
                timing.period + timing.fraction / 2**16
            )
            true_hz = self.timer_hz * (1 + 1e-6 * self._signal_path.settings.controller_clock_ppm)
            self._signal_path.after_edge(ticks / true_hz, self.step)


def _now_ms() -> int:
    return int(time.monotonic() * 1000) % (1 << 30)
