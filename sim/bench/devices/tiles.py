"""Where the elements of an emulated board lie on the virtual surface."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim.bench.rf.signal_path import SignalPath


def lay_out(
    rotations_deg: Sequence[Sequence[int]], rows: int, columns: int
) -> tuple[tuple[int, int], list[NDArray[np.intp]]]:
    """Place boards of `rows` × `columns` side by side, each turned clockwise, seen from the front.

    Return the shape of the whole surface, and for each board the places of its own elements on it.
    Raise `ValueError` if they do not form a rectangle.
    """
    cells, top, widths = [], 0, set()
    for line in rotations_deg:
        left, heights = 0, set()
        for rotation_deg in line:
            row, column = np.divmod(np.arange(rows * columns), columns)
            height, width = rows, columns
            for _ in range(rotation_deg // 90):
                row, column, height, width = column, height - 1 - row, width, height
            cells.append((top + row, left + column))
            left += width
            heights.add(height)
        widths.add(left)
        if len(heights) > 1 or len(widths) > 1:
            raise ValueError("the panels do not form a rectangle")
        top += heights.pop()
    return (top, left), [row * left + column for row, column in cells]


def latch(signal_path: SignalPath, places: NDArray[np.intp], states: Sequence[int]) -> None:
    """Set some elements. Such boards have no enables, and leave the amplifiers to other devices."""
    with signal_path.lock:
        pattern = np.frombuffer(signal_path.pattern, dtype=np.uint8).copy()
        pattern[places] = np.array(states, np.uint8) | 0x80
        signal_path.latch(pattern.tobytes())
