"""The project's controller: its real firmware core, with the air in place of pins."""

import time

import numpy as np

from drivers.firmware.core import Controller
from sim.bench.air import Air
from sim.bench.server import Conversation


class ControllerBoard:
    def __init__(self, air: Air) -> None:
        self._air = air
        settings = air.settings
        self._core = Controller(
            self,
            serial=f"VIRTUAL-{settings.seed}",
            rows=settings.rows,
            columns=settings.columns,
            states=settings.phase_states + settings.off_state,
            off_state=settings.phase_states if settings.off_state else None,
            amplifier_group_size=settings.amplifier_group_size,
            table_size=settings.table_size,
            sequence_length=settings.sequence_length,
            max_rate_hz=settings.max_rate_hz,
        )
        air.on_marker = self._core.on_marker

    def latch(self, pattern: bytes) -> None:
        self._air.latch(pattern)

    def amplifier_power(self, on: bool) -> None:
        self._air.power(np.full(self._air.settings.elements, on))

    def converse(self) -> Conversation:
        return self._feed

    def tick(self) -> None:
        with self._air.lock:
            self._core.poll(_now_ms())

    def _feed(self, data: bytes) -> bytes:
        with self._air.lock:
            return self._core.feed(data, _now_ms())


def _now_ms() -> int:
    return int(time.monotonic() * 1000) % (1 << 30)
