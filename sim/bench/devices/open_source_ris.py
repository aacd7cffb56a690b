"""The emulator of one OpenSourceRIS panel, which may be one tile of the virtual surface."""

import re

import numpy as np

from sim.bench.rf.signal_path import SignalPath
from sim.bench.server import ClientHandler, Wire

SIDE = 16
STATES = 10 ** (np.array([-5.2, -4.8]) / 20) * np.exp(1j * np.radians([0, 165]))
"""The reflection in each state. The losses are the published ones, and 165° is an example: real
states are not 180° apart."""
RESONANCE = {"resonance_hz": 5.5e9, "resonance_q": 9.2}
"""With this quality factor, the states are 92° apart at 5.875 GHz, as published."""

_BUFFER_BYTES = 128


class OpenSourceRisPanel:
    """One panel. `row` and `column` count panels; it is turned clockwise, seen from the front."""

    wire = Wire(11_520, 0.5e-3)

    def __init__(self, signal_path: SignalPath, row: int, column: int, rotation_deg: int) -> None:
        self._signal_path = signal_path
        self._serial = f"VIRTUAL-{signal_path.settings.seed}.{row}.{column}"
        own_row, own_column = np.divmod(np.arange(SIDE * SIDE), SIDE)
        for _ in range(rotation_deg // 90):
            own_row, own_column = own_column, SIDE - 1 - own_row
        self._places = (
            (row * SIDE + own_row) * signal_path.settings.columns + column * SIDE + own_column
        )
        self._line = b""
        self.restart()

    def accept_client(self) -> ClientHandler:
        return self._feed

    def greet(self) -> bytes:
        return (
            f"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: {self._serial}\n"
            "Row count: 16\nColumn count: 16\n\n#READY!\n"
        ).encode()

    def restart(self) -> bytes:
        self._latch("0" * 64)
        return self.greet()

    def tick(self) -> None:
        """The panel does nothing by itself."""

    def _feed(self, data: bytes) -> bytes:
        with self._signal_path.lock:
            *lines, rest = (self._line + data).split(b"\n")
            self._line = rest[: _BUFFER_BYTES + 1]
            return b"".join(self._answer(line.decode("latin-1").upper()) for line in lines)

    def _answer(self, line: str) -> bytes:
        """Answer one line. A malformed one, even with only a CR or a blank added, gets no reply."""
        if re.fullmatch("!0X[0-9A-F]{64}", line):
            self._latch(line[3:])
            return b"#OK\n"
        if line == "!RESET":
            return self.restart()
        return {
            "?PATTERN": f"#0X{self._digits}\n",
            "?VEXT": "#09.14 V\n",
            "?SERIALNO": f"#SerNo:{self._serial}\n",
        }.get(line, "").encode()

    def _latch(self, digits: str) -> None:
        with self._signal_path.lock:
            self._digits = digits
            pattern = np.frombuffer(self._signal_path.pattern, dtype=np.uint8).copy()
            # The panel has no enables of its own, so it leaves every amplifier to other devices.
            pattern[self._places] = np.unpackbits(np.frombuffer(bytes.fromhex(digits), "u1")) | 0x80
            self._signal_path.latch(pattern.tobytes())
