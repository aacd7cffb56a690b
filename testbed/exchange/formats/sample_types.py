"""The number types in which files hold I and Q, and readers that turn them into samples."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from testbed.errors import FileError
from testbed.exchange.formats.iq_file import Reader, Samples

Source = Path | bytes
"""A file, or the contents of a compressed one."""

INT24 = "<i3"
_BYTES_AT_ONCE = 1 << 24


@dataclass(frozen=True)
class SampleType:
    """A value is (number − `zero`) · `scale`. `dtype` is NumPy's name for the type, or `INT24`."""

    dtype: str
    scale: float = 1.0
    zero: float = 0.0

    @classmethod
    def integer(cls, dtype: str) -> Self:
        """Return the type whose whole range stands for −1 to 1."""
        half = 2.0 ** (8 * int(dtype[-1]) - 1)
        return cls(dtype, 1 / half, half if "u" in dtype else 0.0)

    @property
    def width(self) -> int:
        """The bytes of one number."""
        return int(self.dtype[-1])

    @property
    def is_integer(self) -> bool:
        return "f" not in self.dtype

    def decode(self, raw: bytes) -> NDArray[np.float32]:
        if self.dtype == INT24:
            wide = np.pad(np.frombuffer(raw, np.uint8).reshape(-1, 3), ((0, 0), (1, 0)))
            numbers = wide.view("<i4").ravel() >> 8
        else:
            numbers = np.frombuffer(raw, self.dtype)
        values: NDArray[np.float32] = (numbers - self.zero if self.zero else numbers).astype(
            np.float32
        )
        values *= self.scale
        return values

    def __str__(self) -> str:
        name = "floats" if "f" in self.dtype else "unsigned " * ("u" in self.dtype) + "integers"
        return f"{'big-endian ' * ('>' in self.dtype)}{8 * self.width}-bit {name}"


def read_bytes(source: Source, offset: int, count: int) -> bytes:
    if isinstance(source, bytes):
        return source[offset : offset + count]
    with source.open("rb") as file:
        file.seek(offset)
        if len(raw := file.read(count)) < count:
            raise FileError(f"{source} became shorter while it was being read")
    return raw


def interleaved(source: Source, offset: int, kind: SampleType, channels: int = 1) -> Reader:
    """Return a reader for the first channel of I, Q pairs, from byte `offset`."""
    step = 2 * channels * kind.width
    stride = max(_BYTES_AT_ONCE // step, 1)

    def read(start: int, count: int) -> Samples:
        pairs = np.empty((count, 2), np.float32)
        for done in range(0, count, stride):
            part = pairs[done : done + stride]
            raw = read_bytes(source, offset + (start + done) * step, len(part) * step)
            part[:] = kind.decode(raw).reshape(len(part), -1)[:, :2]
        return pairs.view(np.complex64).ravel()

    return read


def joined(runs: Sequence[tuple[Reader, int]]) -> Reader:
    """Return a reader for several runs end to end. Each is a reader and its number of samples."""
    starts = [0, *accumulate(samples for _, samples in runs)]

    def read(start: int, count: int) -> Samples:
        pieces, end = [], start + count
        while start < end:
            run = bisect_right(starts, start) - 1
            pieces.append(runs[run][0](start - starts[run], min(end, starts[run + 1]) - start))
            start += len(pieces[-1])
        return np.concatenate(pieces)

    return read
