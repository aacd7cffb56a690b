"""The emulators of the TCP servers of OpenRIS and of Glasgow's three-bit surface.

They follow the makers' programs for the Raspberry Pi, faults included: `socket-server-tiles.py` of
github.com/jimrains/OpenRIS, and `irsserver.cpp` and `IRSconfig.cpp` of
github.com/jimrains/IRSTestbedUofG. Each takes what one `recv` gives it for a whole message.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.bench.devices.tiles import latch
from sim.bench.rf.signal_path import SignalPath
from sim.bench.server import ClientHandler, Wire

_OPENRIS_BYTES, _OPENRIS_BITS, _GLASGOW_BITS = 1025, 512, 576


@dataclass
class _Client:
    feed: Callable[[bytes], bytes]
    close: Callable[[], None]
    greets: bool

    def __call__(self, data: bytes) -> bytes:
        return self.feed(data)


class _PiServer:
    """Serves one client at a time. The next is connected, but hears nothing until its turn.

    Attributes:
        running: False once the server's program has ended, until `restart`.
    """

    wire = Wire(2e6, 4e-3)

    def __init__(self, signal_path: SignalPath) -> None:
        self._signal_path, self._turn = signal_path, threading.Lock()
        self.running = True

    def accept_client(self) -> ClientHandler:
        while not self._turn.acquire(timeout=0.05):
            if self._signal_path.closed:
                raise ConnectionAbortedError
        if not self.running:
            self._turn.release()
            raise ConnectionRefusedError
        self._begin()
        return _Client(self._feed, self._turn.release, greets=True)

    def greet(self) -> bytes:
        return b""

    def restart(self) -> bytes:
        """Start the program again, which ends its connection. The registers keep their bits."""
        self.running = True
        raise ConnectionResetError

    def tick(self) -> None:
        """The server does nothing by itself."""

    def _begin(self) -> None:
        raise NotImplementedError

    def _feed(self, data: bytes) -> bytes:
        raise NotImplementedError


class OpenRisServer(_PiServer):
    """Drives up to three tiles. `tiles` gives the places of each, by its number from 1.

    The antennas of the scene see one polarisation: that of bit `seen`, 0 or 1, of each pair.
    """

    def __init__(
        self, signal_path: SignalPath, tiles: Mapping[int, NDArray[np.intp]], seen: int
    ) -> None:
        super().__init__(signal_path)
        self._tiles, self._seen = tiles, seen

    def _begin(self) -> None:
        self._hung_up = False

    def _feed(self, data: bytes) -> bytes:
        if self._hung_up:
            raise ConnectionResetError
        reply = b""
        for start in range(0, len(data) - _OPENRIS_BYTES + 1, _OPENRIS_BYTES):
            reply += b"" if self._hung_up else self._apply(data[start : start + _OPENRIS_BYTES])
        return reply

    def _apply(self, message: bytes) -> bytes:
        # The server reads the bytes' Python notation, in which a line end is a backslash and an n.
        text = repr(message)[2:-1]
        try:
            number, bits = int(text[:2]), list(map(int, text[2:].replace(";", " ").split()))
            if len(bits) < _OPENRIS_BITS:
                self._hung_up = True
                return b"b"
            tile = (1, 2, 3)[number - 1]
        except (ValueError, IndexError):
            self.running = False
            raise ConnectionResetError from None
        if tile in self._tiles:
            # The maker's MATLAB example mirrors its matrix, transposes it and turns it by 180°.
            pairs = np.reshape(bits[:_OPENRIS_BITS], (16, 16, 2))[..., self._seen] > 0
            front = np.fliplr(np.rot90(pairs, 2).T)
            latch(self._signal_path, self._tiles[tile], front.ravel().tolist())
        return b"a"


class GlasgowServer(_PiServer):
    """Drives 192 groups of three bits.

    Attributes:
        program: "irsserver", or "IRSconfig" for the one that greets twice and serves only one
            client in its life.
    """

    def __init__(self, signal_path: SignalPath, places: NDArray[np.intp]) -> None:
        super().__init__(signal_path)
        self._places = places
        self.program = "irsserver"

    def greet(self) -> bytes:
        return b"aa" if self.program == "IRSconfig" else b"a"

    def _begin(self) -> None:
        self._buffer = b""
        if self.program == "IRSconfig":
            self.running = False
            # It applies its empty buffer, in which no byte is the digit 0.
            self._apply(bytes(_GLASGOW_BITS))

    def _feed(self, data: bytes) -> bytes:
        if self.program == "IRSconfig":
            pieces = [data[at : at + 577] for at in range(0, len(data), 577)]
            return b"".join(self._apply(p) for p in pieces if len(p) == _GLASGOW_BITS)
        # The buffer is never cleared, and its length is taken up to the first zero byte.
        self._buffer = data + self._buffer[len(data) :]
        whole = len(self._buffer.partition(b"\0")[0]) >= _GLASGOW_BITS
        return self._apply(self._buffer) if whole else b""

    def _apply(self, message: bytes) -> bytes:
        high = np.frombuffer(message[:_GLASGOW_BITS], np.uint8) != ord("0")
        latch(self._signal_path, self._places, (high.reshape(-1, 3) @ [4, 2, 1]).tolist())
        return b"a"
