"""The driver that joins several panels, mounted side by side, into one surface."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.errors import BoardReset, DeviceError
from drivers.protocols import Identity, Panel, Settings, Surface

_NAME = "Tiled surface"


@dataclass(frozen=True)
class Tile:
    """One panel of a tiled surface, and how it is mounted.

    Attributes:
        surface: The panel's open driver.
        rotation_deg: How far the panel is turned clockwise, seen from the front: 0, 90, 180 or 270.
    """

    surface: Surface
    rotation_deg: int = 0


class TiledSurface:
    """Several panels that act as one, in the role `drivers.protocols.Surface`.

    Elements are numbered row by row across the whole surface. The panels share no trigger,
    so a tiled surface runs with stepped timing. Closing it closes every panel.

    Args:
        tiles: The rows of panels from the top, each from left to right, as seen from the front.
        parallel: Whether to set the panels at the same time, each from its own thread. This is
            quicker, but their drivers must then share nothing.

    Raises:
        DeviceError: The panels do not form a rectangle or differ in their states, one is listed
            twice, or a rotation is invalid.
    """

    def __init__(self, tiles: Sequence[Sequence[Tile]], *, parallel: bool = False) -> None:
        if not tiles or not all(tiles):
            raise DeviceError(_NAME, "it needs at least one row, and a panel in every row")
        self._surfaces = [tile.surface for row in tiles for tile in row]
        if len({id(surface) for surface in self._surfaces}) < len(self._surfaces):
            raise DeviceError(_NAME, "one panel stands in two places")
        kinds = {(surface.panel.states, surface.panel.off_state) for surface in self._surfaces}
        if len(kinds) > 1:
            raise DeviceError(_NAME, "its panels do not all have the same states")
        layout = _lay_out(tiles)
        self._panel = Panel(layout.shape[0], layout.shape[1], *kinds.pop())
        self._rotations = [tile.rotation_deg for row in tiles for tile in row]
        self._sources = layout.ravel()
        ends = np.cumsum([surface.panel.elements for surface in self._surfaces])
        self._places = np.split(np.argsort(self._sources), ends[:-1])
        self._threads = ThreadPoolExecutor(len(self._surfaces)) if parallel else None

    @property
    def identity(self) -> Identity:
        panels = [surface.identity for surface in self._surfaces]
        return Identity(
            "+".join(dict.fromkeys(panel.maker for panel in panels)),
            "+".join(dict.fromkeys(panel.model for panel in panels)),
            "+".join(panel.serial for panel in panels),
            "+".join(dict.fromkeys(panel.firmware for panel in panels)),
        )

    @property
    def panel(self) -> Panel:
        return self._panel

    def settings(self) -> Settings:
        panel = self._panel
        settings: dict[str, str | float] = {
            "rows": panel.rows,
            "columns": panel.columns,
            "states": panel.states,
        }
        for index, surface in enumerate(self._surfaces):
            own = {"rotation_deg": self._rotations[index], **surface.settings()}
            settings |= {f"tile_{index + 1}_{key}": value for key, value in own.items()}
        return settings

    def set_pattern(self, states: NDArray[np.uint8]) -> None:
        panel = self._panel
        if states.shape != (panel.elements,) or not np.isin(states, range(panel.states)).all():
            raise DeviceError(
                _NAME, f"a pattern needs {panel.elements} state codes from 0 to {panel.states - 1}"
            )
        parts = self.split(states)
        each = self._threads.map if self._threads else map
        # A dip in a shared supply resets every panel. All are tried, so that one retry is enough.
        if errors := list(filter(None, each(_try_to_set, self._surfaces, parts))):
            raise min(errors, key=lambda error: isinstance(error, BoardReset))

    def split(self, states: NDArray[np.uint8]) -> list[NDArray[np.uint8]]:
        """Return the pattern of each panel, row by row, in the order of its own elements."""
        return [states[places] for places in self._places]

    def read_pattern(self) -> NDArray[np.uint8]:
        return np.concatenate([surface.read_pattern() for surface in self._surfaces])[self._sources]

    def close(self) -> None:
        if self._threads:
            # A panel may still be in use after Ctrl-C, but only until its own deadline.
            self._threads.shutdown()
            self._threads = None
        for surface in self._surfaces:
            surface.close()


def _try_to_set(surface: Surface, states: NDArray[np.uint8]) -> DeviceError | None:
    try:
        surface.set_pattern(states)
    except DeviceError as error:
        return error
    return None


def _lay_out(tiles: Sequence[Sequence[Tile]]) -> NDArray[np.int_]:
    """Return the front view, holding each element's index in the panels' patterns joined up."""
    rows, first = [], 0
    for row in tiles:
        views = []
        for tile in row:
            if tile.rotation_deg not in (0, 90, 180, 270):
                raise DeviceError(
                    _NAME, f"a panel turns by 0, 90, 180 or 270 degrees, not {tile.rotation_deg!r}"
                )
            panel = tile.surface.panel
            numbers = first + np.arange(panel.elements).reshape(panel.rows, panel.columns)
            views.append(np.rot90(numbers, -int(tile.rotation_deg) // 90))
            first += panel.elements
        if len({len(view) for view in views}) > 1:
            raise DeviceError(_NAME, "the panels of one row differ in height")
        rows.append(np.hstack(views))
    if len({row.shape[1] for row in rows}) > 1:
        raise DeviceError(_NAME, "its rows differ in width")
    return np.vstack(rows)
