"""Read the messages of a GNU Radio ZeroMQ sink whose Pass Tags is on.

A message is a header, its tags and then its samples. The header and each tag's offset are
little-endian. A tag's key, value and source are PMTs, GNU Radio's own values, which are big-endian.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_START = b"\xf0\x5f\x01"
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIRS, _LISTS, _ARRAY = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A
_ARRAY_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


@dataclass(frozen=True)
class Message:
    """`offset` counts the samples that the sink took before these. Tags are offset, key, value."""

    offset: int
    tags: list[tuple[int, Any, Any]]
    samples: NDArray[np.complex64]


def parse(data: bytes) -> Message:
    """Raise `ValueError`, with a clause that says why, if the bytes are no such message."""
    if not data.startswith(_START):
        raise ValueError("its samples come without their offsets")
    reader, tags = _Reader(data), []
    try:
        _, offset, count = reader.take("<3sQQ")
        for _ in range(count):
            tags.append((reader.take("<Q")[0], reader.value(), reader.value()))
            reader.value()
    except (struct.error, IndexError, RecursionError) as error:
        raise ValueError("a tag in its stream cannot be read") from error
    if (len(data) - reader.at) % 8:
        raise ValueError("its stream does not hold whole complex samples")
    return Message(offset, tags, np.frombuffer(data, "<c8", offset=reader.at))


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self._data, self.at)
        self.at += struct.calcsize(layout)
        return values

    def value(self) -> Any:
        """Read one PMT. It does not state its length, so even an unwanted one must be read."""
        (kind,) = self.take("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            numbers = self.take(_NUMBERS[kind])
            return complex(*numbers) if numbers[1:] else numbers[0]
        if kind == _SYMBOL:
            return self.take(f"{self.take('>H')[0]}s")[0].decode(errors="replace")
        if kind in _PAIRS or kind in _LISTS:
            return tuple(self.value() for _ in range(2 if kind in _PAIRS else self.take(">I")[0]))
        if kind == _ARRAY:
            item, count, padding = self.take(">BIB")
            return self.take(f"{padding}x{count * _ARRAY_ITEM_BYTES[item]}s")[0]
        raise ValueError(f"a tag in its stream has the unknown type {kind}")
