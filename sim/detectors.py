"""Decide which word was sent. `points` holds the received point of each word, shape (A·P,)."""

import numpy as np
from numpy.typing import NDArray

from sim.mapping import Words

# Distances held at once.
_CHUNK = 1 << 16


def detect_ml(received: NDArray[np.complexfloating], points: NDArray[np.complex128]) -> Words:
    """The nearest point: the paper's ML detector. Ties go to the lowest word."""
    words = np.empty(len(received), dtype=np.uint16)
    step = max(_CHUNK // len(points), 1)
    for start in range(0, len(received), step):
        words[start : start + step] = _metric(received[start : start + step], points).argmin(axis=1)
    return words


def detect_lc(
    received: NDArray[np.complexfloating], points: NDArray[np.complex128], psk: int, candidates: int
) -> Words:
    """The paper's low-complexity detector, in O(IP + A) a symbol.

    Each x has an anchor, the mean of the P points that carry it. Only the points of the I
    `candidates` with the nearest anchors are searched.
    """
    if not 1 <= candidates <= psk:
        raise ValueError(f"candidates must be from 1 to the PSK order {psk}, not {candidates}")
    grid = points.reshape(psk, -1)
    patterns, anchors = grid.shape[1], grid.mean(axis=1)
    words = np.empty(len(received), dtype=np.uint16)
    step = max(_CHUNK // (candidates * patterns + psk), 1)
    for start in range(0, len(received), step):
        chunk = received[start : start + step]
        near = np.sort(np.argpartition(_metric(chunk, anchors), candidates - 1)[:, :candidates])
        best = _metric(chunk, grid[near].reshape(len(chunk), -1)).argmin(axis=1)
        active = near[np.arange(len(chunk)), best // patterns]
        words[start : start + step] = active * patterns + best % patterns
    return words


def _metric(
    received: NDArray[np.complexfloating], points: NDArray[np.complex128]
) -> NDArray[np.float64]:
    """|y - s|², one row for each y."""
    real, imag = received.real[:, None] - points.real, received.imag[:, None] - points.imag
    return np.asarray(real * real + imag * imag)
