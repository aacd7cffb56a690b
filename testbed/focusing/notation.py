"""Write a pattern as its board takes it, so that any other program can set it again."""

import numpy as np
from numpy.typing import NDArray

from drivers.tiled import TiledSurface
from testbed.bench.described import driver_keywords
from testbed.bench.devices import Bench
from testbed.config.surface import SurfaceConfig


def suffix(surface: SurfaceConfig) -> str:
    """Return the usual ending of a pattern's file."""
    if frames := surface.frames:
        return ".bin" if frames[0].encoding in ("packed", "bytes") else ".txt"
    return ".txt" if surface.driver == "open-source-ris" else ".csv"


def notation(bench: Bench, states: NDArray[np.uint8]) -> bytes:
    """Return the message of each panel, row by row, or else a table of the states."""
    settings, surface = bench.config.surface, bench.surface
    parts = surface.split(states) if isinstance(surface, TiledSurface) else [states]
    if settings.driver == "open-source-ris":
        return "".join(f"!0x{np.packbits(p).tobytes().hex().upper()}\n" for p in parts).encode()
    if frames := [keywords["frame"] for keywords in driver_keywords(settings)]:
        between = b"\n" * (suffix(settings) == ".txt" and not frames[0].line_end)
        return between.join(frame.encode(p) for frame, p in zip(frames, parts, strict=True))
    rows = states.reshape(surface.panel.rows, -1).tolist()
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
