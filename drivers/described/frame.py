"""The bytes that carry one pattern to a described board.

A frame is the prefix, the states, the suffix, the checksum and the line end, in that order. The
states are a row of *items*, each a digit, a number, a bit or a byte, with a separator between them.
Nothing in a description is interpreted: its texts are only joined and compared.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Panel

_DIGITS = b"0123456789ABCDEF"
_BINARY = ("packed", "bytes")


@dataclass(frozen=True)
class BoardFrame:
    """A checked description of a board. The section `[surface.frame]` explains each attribute.

    Attributes:
        lines: The elements' numbers in the order in which they are sent, one tuple for each row
            or column of the frame.
    """

    name: str
    panel: Panel
    lines: tuple[tuple[int, ...], ...]
    codes: tuple[int, ...]
    encoding: str
    bits: int
    bit_order: str
    width: int
    separator: bytes
    row_separator: bytes | None
    prefix: bytes
    suffix: bytes
    checksum: str
    checksum_from: int
    line_end: bytes
    query: bytes
    reply_prefix: bytes

    def encode(self, states: NDArray[np.uint8]) -> bytes:
        """Return the whole frame for the state codes `states`, shape (N,)."""
        codes = np.array(self.codes)[states]
        lines = (self.separator.join(self._items(codes[line])) for line in self._lines)
        start = self.prefix + (self.row_separator or b"").join(lines)
        return start + self.suffix + self._checksum(start[self.checksum_from :]) + self.line_end

    def decode(self, reply: bytes) -> NDArray[np.uint8] | None:
        """Return the states in the reply to `query`, or None unless it is whole and valid."""
        if (at := reply.find(self.reply_prefix)) < 0:
            return None
        rest = reply[at + len(self.reply_prefix) :]
        if self.encoding not in _BINARY:
            rest = rest.lstrip(b"\r\n")
        state_of = {code: state for state, code in enumerate(self.codes)}
        states, at = np.zeros(self.panel.elements, np.uint8), 0
        for number, line in enumerate(self._lines):
            values = []
            for item in range(len(self._items(np.zeros(len(line), int)))):
                gap = self.separator if item else (self.row_separator or b"") * bool(number)
                found = rest.startswith(gap, at) and self._item_at(rest, at + len(gap))
                if not found:
                    return None
                values.append(found[0])
                at = found[1]
            codes = self._codes(values, len(line))
            if not state_of.keys() >= set(codes):
                return None
            states[line] = [state_of[code] for code in codes]
        return states

    @cached_property
    def _lines(self) -> list[NDArray[np.intp]]:
        """Without a row separator, the bits run on from one row into the next."""
        lines = [np.array(line, np.intp) for line in self.lines]
        return [np.concatenate(lines)] if self.row_separator is None else lines

    @property
    def _shifts(self) -> NDArray[np.int_]:
        return np.arange(self.bits)[:: -1 if self.bit_order == "msb" else 1]

    def _items(self, codes: NDArray[np.int_]) -> list[bytes]:
        if self.encoding == "digits":
            return [_DIGITS[code : code + 1] for code in codes.tolist()]
        if self.encoding == "decimal":
            return [str(code).zfill(self.width).encode() for code in codes.tolist()]
        bits = (codes[:, None] >> self._shifts & 1).ravel()
        if self.encoding == "bits":
            return [_DIGITS[bit : bit + 1] for bit in bits.tolist()]
        packed = np.packbits(bits, bitorder="big" if self.bit_order == "msb" else "little")
        return [self._byte(byte) for byte in packed.tolist()]

    def _byte(self, value: int) -> bytes:
        return bytes([value]) if self.encoding in _BINARY else b"%02X" % value

    def _checksum(self, data: bytes) -> bytes:
        if self.checksum == "none":
            return b""
        xor = int(np.bitwise_xor.reduce(np.frombuffer(data, np.uint8)))
        return self._byte(xor if self.checksum == "xor" else sum(data) % 256)

    def _item_at(self, data: bytes, at: int) -> tuple[int, int] | None:
        """Return the value of the item that begins at `at`, and where it ends."""
        if self.encoding in _BINARY:
            return (data[at], at + 1) if at < len(data) else None
        size, base = {"digits": (1, 16), "bits": (1, 2), "hex": (2, 16)}.get(
            self.encoding, (self.width, 10)
        )
        if self.encoding == "decimal" and self.separator:
            # A number of any length is whole only once something else has followed it.
            ahead = data[at : at + 10]
            size = len(ahead) - len(ahead.lstrip(_DIGITS[:10]))
            if not 0 < size < len(ahead):
                return None
        text = data[at : at + size].upper()
        if len(text) < size or text.strip(_DIGITS[:base]):
            return None
        return int(text, base), at + size

    def _codes(self, values: list[int], count: int) -> list[int]:
        if self.encoding in ("digits", "decimal"):
            return values
        bits = np.array(values, np.uint8)
        if self.encoding != "bits":
            bits = np.unpackbits(bits, bitorder="big" if self.bit_order == "msb" else "little")
        grouped = bits[: count * self.bits].reshape(count, self.bits).astype(int)
        return list((grouped << self._shifts).sum(axis=1).tolist())
