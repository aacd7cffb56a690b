"""A driver for a board of your own. Name it in a bench file:

    [surface]
    driver = "own_board.py:LineBoard"
    port = "COM7"
    options = { rows = 4, columns = 8 }

and put it through the checks that every surface driver must pass:

    python own_board.py COM7

This made-up board has two-bit elements. It takes `SET <one digit an element>`, `GET` and `ID`, and
answers each with one line: `OK`, the digits, and its serial number.
"""

import sys
import time
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from drivers.contract import check_surface
from drivers.errors import DeviceError
from drivers.protocols import Identity, Panel, Settings
from drivers.serial_port import SerialPort


class LineBoard:
    def __init__(self, port: str, rows: int = 4, columns: int = 8, timeout_s: float = 1.0) -> None:
        self._name, self._timeout_s = f"Line board at {port}", timeout_s
        self._port = SerialPort(self._name, port, baud_rate=115200, timeout_s=timeout_s)
        self.panel = Panel(rows, columns, states=4, off_state=None)
        self.identity = Identity("Our lab", "Line board", self._ask("ID"), firmware="1")

    def set_pattern(self, states: NDArray[np.uint8]) -> None:
        # Many boards would latch a wrong pattern without a word.
        if states.shape != (self.panel.elements,) or states.max() >= self.panel.states:
            raise DeviceError(self._name, "the pattern does not fit", "Check rows and columns.")
        if self._ask("SET " + "".join(map(str, states))) != "OK":
            raise DeviceError(self._name, "it refused the pattern", "Check rows and columns.")

    def read_pattern(self) -> NDArray[np.uint8]:
        return np.array(list(self._ask("GET")), dtype=np.uint8)

    def settings(self) -> Settings:
        return {}

    def close(self) -> None:
        self._port.close()

    def _ask(self, line: str) -> str:
        self._port.write(f"{line}\n".encode())
        reply, deadline = b"", time.monotonic() + self._timeout_s
        while not reply.endswith(b"\n"):
            if not (more := self._port.read(deadline)):
                raise DeviceError(self._name, "no reply", "Check its cable.")
            reply += more
        return reply.decode().strip()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Give the board's port, such as COM7 or socket://127.0.0.1:5000.")
    with closing(LineBoard(sys.argv[1])) as board:
        check_surface(board)
    print("The driver keeps the contract.")
