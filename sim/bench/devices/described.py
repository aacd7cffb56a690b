"""The emulator of a board that behaves as a bench file's `[surface.frame]` says.

It reads a frame byte by byte as a microcontroller would, and follows the manual's account of the
keys. It shows that a description can be used, and not that a real board agrees with it.
"""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.bench.devices.tiles import latch
from sim.bench.rf.signal_path import SignalPath
from sim.bench.server import ClientHandler, Wire


class _BadFrame(Exception):
    pass


class _Incomplete(Exception):
    pass


class DescribedBoard:
    """One board. `keys` are those of a completed description.

    Attributes:
        frames_late: Set this to 1 for a board that applies each frame only when the next comes.
    """

    def __init__(
        self, signal_path: SignalPath, places: NDArray[np.intp], keys: Mapping[str, Any]
    ) -> None:
        self._signal_path, self._keys = signal_path, keys
        self.wire = Wire(keys["baud_rate"] / 10, 1e-3)
        self._places = places[_wiring(keys)]
        self._raw = keys["encoding"] in ("packed", "bytes")
        # The scene's OFF state is its last.
        off, codes = keys["off_state"], keys["codes"]
        in_scene = sorted(codes, key=lambda code: codes.index(code) == off)
        self._state_of = {code: state for state, code in enumerate(in_scene)}
        self._queue: list[list[int]] = []
        self.frames_late = 0
        self.restart()

    def accept_client(self) -> ClientHandler:
        def feed(data: bytes) -> bytes:
            with self._signal_path.lock:
                return self._feed(data.decode("latin-1")).encode("latin-1")

        self._text = ""
        vars(feed)["greets"] = True
        return feed

    def greet(self) -> bytes:
        return str(self._keys["greeting"]).encode("latin-1")

    def restart(self) -> bytes:
        self._text, first = "", self._keys["codes"][0]
        self._held = self._states_text(first)
        latch(self._signal_path, self._places, [self._state_of[first]] * len(self._places))
        return self.greet()

    def tick(self) -> None:
        """The board does nothing by itself."""

    def _feed(self, text: str) -> str:
        keys, reply = self._keys, ""
        query = keys["query"] and keys["query"] + keys["line_end"]
        self._text += text
        while self._text:
            if query and self._text.startswith(query):
                self._text = self._text[len(query) :]
                reply += (keys["reply_prefix"] or "") + self._held + (keys["line_end"] or "\n")
                continue
            try:
                self._queue.append(self._read_frame())
            except _Incomplete:
                break
            except _BadFrame:
                if not query.startswith(self._text):
                    self._text, reply = "", reply + keys["refusal"]
                break
            if len(self._queue) > self.frames_late:
                latch(self._signal_path, self._places, self._queue.pop(0))
            self._text, reply = self._text[self._at :], reply + keys["acknowledgement"]
        return reply

    def _line_lengths(self) -> list[int]:
        keys = self._keys
        if keys["row_separator"] is None:
            return [len(self._places)]
        by_rows = keys["elements"] or keys["order"] == "rows"
        length: int = keys["columns" if by_rows else "rows"]
        return [length] * (len(self._places) // length)

    def _read_frame(self) -> list[int]:
        keys, codes, self._at = self._keys, [], 0
        self._expect(keys["prefix"])
        for line, length in enumerate(self._line_lengths()):
            self._expect(keys["row_separator"] if line else "")
            bits = self._bits()
            for index in range(length):
                if keys["encoding"] in ("digits", "decimal"):
                    self._expect(keys["separator"] if index else "")
                    codes.append(
                        self._decimal() if keys["encoding"] == "decimal" else self._digit(16)
                    )
                else:
                    digits = "".join([next(bits) for _ in range(keys["bits"])])
                    codes.append(int(digits if keys["bit_order"] == "msb" else digits[::-1], 2))
        end, check = self._at, 0
        self._expect(keys["suffix"])
        if keys["checksum"] != "none":
            for byte in map(ord, self._text[keys["checksum_from"] : end]):
                check = check ^ byte if keys["checksum"] == "xor" else (check + byte) & 0xFF
            self._expect(chr(check) if self._raw else f"{check:02X}")
        self._expect(keys["line_end"])
        if any(code not in self._state_of for code in codes):
            raise _BadFrame
        self._held = self._text[len(keys["prefix"]) : end]
        return [self._state_of[code] for code in codes]

    def _bits(self) -> Generator[str, None, None]:
        """Yield the bits of one line, as "0" and "1", reading no further than is asked for."""
        keys = self._keys
        while True:
            if keys["encoding"] == "bits":
                yield str(self._digit(2))
            else:
                byte = ord(self._take()) if self._raw else 16 * self._digit(16) + self._digit(16)
                yield from f"{byte:08b}"[:: 1 if keys["bit_order"] == "msb" else -1]
            self._expect(keys["separator"])

    def _decimal(self) -> int:
        start = self._at
        for _ in range(self._keys["width"]):
            self._digit(10)
        while self._keys["separator"] and "0" <= self._text[self._at : self._at + 1] <= "9":
            self._at += 1
        return int(self._text[start : self._at][:9])

    def _digit(self, base: int) -> int:
        value = "0123456789ABCDEF"[:base].find(self._take())
        if value < 0:
            raise _BadFrame
        return value

    def _take(self) -> str:
        if self._at == len(self._text):
            raise _Incomplete
        self._at += 1
        return self._text[self._at - 1]

    def _expect(self, text: str) -> None:
        if any(self._take() != letter for letter in text):
            raise _BadFrame

    def _states_text(self, code: int) -> str:
        """Return what the board reports when every element has `code`, as after a start."""
        keys, lines = self._keys, []
        step = 1 if keys["bit_order"] == "msb" else -1
        for length in self._line_lengths():
            bits = f"{code:0{keys['bits']}b}"[::step] * length
            octets = [
                int(bits[at : at + 8].ljust(8, "0")[::step], 2) for at in range(0, len(bits), 8)
            ]
            items = {
                "digits": [f"{code:X}"] * length,
                "decimal": [f"{code:0{keys['width']}}"] * length,
                "bits": list(bits),
                "hex": [f"{octet:02X}" for octet in octets],
            }.get(keys["encoding"], list(map(chr, octets)))
            lines.append(keys["separator"].join(items))
        return str(keys["row_separator"] or "").join(lines)


def _wiring(keys: Mapping[str, Any]) -> list[int]:
    """Return the element that each place in the frame sets."""
    if keys["elements"]:
        return list(keys["elements"])
    rows, columns, wired = keys["rows"], keys["columns"], []
    length = columns if keys["order"] == "rows" else rows
    for place in range(rows * columns):
        line, along = divmod(place, length)
        if keys["serpentine"] and line % 2:
            along = length - 1 - along
        down, across = (line, along) if keys["order"] == "rows" else (along, line)
        row = down if keys["start"].startswith("top") else rows - 1 - down
        wired.append(
            row * columns + (across if keys["start"].endswith("left") else columns - 1 - across)
        )
    return wired
