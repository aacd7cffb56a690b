"""Judge the layout of a file with no header from its values, or say that they do not show it.

The type of sample is chosen by minimum description length (Rissanen, 1978). Gaussian values of
variance σ², stored in steps of Δ, take

    log₂(√(2πe)·σ/Δ)

bits each. Here σ² is what is left when each sample is predicted from the last. Read as the right
type, a signal takes well under 8 bits for each byte. Read as a wrong one, its low bytes land in
high places, and it takes more.

The order of an .iqw file shows in the correlation of neighbours. In a series of I values, every
value is as like the next one as the one before it. In I, Q pairs, the two values of a pair are
uncorrelated, although each sample is like the next. White noise shows neither.

The thresholds were chosen by trial on noise, tones and modulated signals of many levels.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.exchange.formats.sample_types import SampleType, read_bytes

_EXCERPTS, _EXCERPT_BYTES = 256, 2048
_FEWEST_BYTES = 512
# In bits for each byte: the most that the right type takes, and its least lead over the next.
_MOST_BITS, _LEAST_LEAD = 7.7, 0.25
# No signal has values outside this range, whereas integers read as floats are full of them.
_SANE = (1e-36, 1e15)


def sample_type(path: Path, types: Mapping[str, SampleType]) -> str | None:
    """Return the name of the type that the values clearly have, or None."""
    excerpts = _excerpts(path)
    if np.count_nonzero(excerpts) < _FEWEST_BYTES // 4 or excerpts.size < _FEWEST_BYTES:
        return None
    with np.errstate(all="ignore"):
        bits = {name: _bits_per_byte(excerpts, kind) for name, kind in types.items()}
        best, second = sorted(bits, key=bits.__getitem__)[:2]
        clear = bits[best] < min(_MOST_BITS, bits[second] - _LEAST_LEAD)
        return best if clear and _is_like_iq(excerpts, types[best]) else None


def are_wild_floats(path: Path, kind: SampleType) -> bool:
    """Return whether more than a twentieth of the values have a size that no signal has."""
    sizes = np.abs(_excerpts(path).view(kind.dtype))
    with np.errstate(invalid="ignore"):
        sizes = sizes[np.isfinite(sizes) & (sizes != 0)]
    return bool(20 * np.count_nonzero((sizes < _SANE[0]) | (sizes > _SANE[1])) > len(sizes))


def float_order(path: Path) -> str | None:
    """Return "iiqq" or "iqiq" if the values of a file of 32-bit floats show their order."""
    excerpts = _excerpts(path).view("<f4")
    excerpts = excerpts[np.isfinite(excerpts).all(axis=1)].astype(np.float64)
    if 4 * excerpts.size < _FEWEST_BYTES:
        return None
    # Each value of a pair has its own DC offset, if they are I and Q.
    parts = (excerpts[:, ::2], excerpts[:, 1::2])
    even, odd = (part - part.mean(axis=1, keepdims=True) for part in parts)
    even_power, odd_power = float(np.mean(even**2)), float(np.mean(odd**2))
    if not (power := (even_power + odd_power) / 2):
        return None
    within = np.mean(even * odd) / power
    across = np.mean(odd[:, :-1] * even[:, 1:]) / power
    onward = np.mean(even[:, :-1] * even[:, 1:] + odd[:, :-1] * odd[:, 1:]) / (2 * power)
    # A slow signal has far fewer independent values than it has samples. Its excerpts then differ.
    scatter = np.std(np.mean(even * odd, axis=1)) / power / np.sqrt(len(even))
    chance = max(8 / np.sqrt(even.size), 5 * scatter)
    if (likeness := max(abs(across), onward)) > chance and abs(within) < 0.3 * likeness:
        return "iqiq"
    alike = abs(within - across) < 0.2 * abs(within) and abs(even_power / power - 1) < 0.05
    alike &= onward < abs(within) + chance / 4
    # If I equalled Q, as in BPSK at 45°, a pair would be more alike than any two neighbours.
    return "iiqq" if alike and abs(within) > chance and 1 - within > (1 - across) / 2 else None


def _excerpts(path: Path) -> NDArray[np.uint8]:
    """Return rows of bytes from all over the file, leaving out digital silence."""
    size = path.stat().st_size // 16 * 16
    if not (length := min(size, _EXCERPT_BYTES)):
        return np.empty((0, 16), np.uint8)
    places = np.linspace(0, (size - length) // 16, min(_EXCERPTS, size // length)).astype(np.int64)
    raw = b"".join(read_bytes(path, 16 * int(place), length) for place in places)
    rows = np.frombuffer(raw, np.uint8).reshape(-1, length)
    return np.ascontiguousarray(rows[rows.any(axis=1)])


def _is_like_iq(excerpts: NDArray[np.uint8], kind: SampleType) -> bool:
    """I and Q have about the same power, and both signs. Text and wider numbers do not."""
    values = excerpts.view(kind.dtype).astype(np.float64) - kind.zero
    i, q = values[:, ::2], values[:, 1::2]
    signed = all(np.mean(sign * part > 0) > 0.02 for part in (i, q) for sign in (1, -1))
    return signed and bool(0.25 < np.mean(i**2) / np.mean(q**2) < 4)


def _bits_per_byte(excerpts: NDArray[np.uint8], kind: SampleType) -> float:
    values = excerpts.view(kind.dtype).astype(np.float64) - kind.zero
    samples = values.view(np.complex128)
    last, following = samples[:, :-1], samples[:, 1:]
    factor = np.sum(following * last.conj(), axis=1) / (np.sum(np.abs(last) ** 2, axis=1) + 1e-300)
    misses = following - factor[:, None] * last
    sigma = np.sqrt(np.mean(np.abs(misses) ** 2, axis=1, keepdims=True) / 2)
    step = 1.0 if kind.is_integer else np.finfo(kind.dtype).eps * np.abs(values)
    step = np.where(step == 0, np.inf, step)
    bits = np.mean(np.log2(1 + np.sqrt(2 * np.pi * np.e) * sigma / step)) / kind.width
    return float(bits) if np.isfinite(bits) else np.inf
