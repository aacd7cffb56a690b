"""The boards of a virtual bench that the computer sets one pattern at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.bench.devices import open_source_ris
from sim.bench.devices.described import DescribedBoard
from sim.bench.devices.pi_servers import GlasgowServer, OpenRisServer
from sim.bench.devices.tiles import lay_out
from sim.bench.rf.signal_path import SignalPath
from sim.bench.server import Emulator
from sim.bench.settings import VirtualSettings

Table = NDArray[np.complex128] | None
_OPENRIS_STATES = 10 ** (np.array([-1.0, -3.5]) / 20) * np.exp(1j * np.radians([0, 170]))
"""An example of two states that both reflect, and differ by some dB, as those of OpenRIS do."""
_GLASGOW_GROUPS = 192


@dataclass(frozen=True)
class Boards:
    """Boards of one `family`, which is the name of their driver.

    `panels` holds rows of them, as their rotations in degrees. `frames` holds the completed
    description of each, row by row, if they are described.
    """

    family: str
    panels: Sequence[Sequence[int]]
    frames: Sequence[Mapping[str, Any]] = ()

    def layout(self) -> tuple[tuple[int, int], list[NDArray[np.intp]]]:
        """Return the surface's shape and each board's places on it, or raise `ValueError`."""
        shape = (16, 16)
        if self.family in ("described", "glasgow"):
            shape = self.frames[0]["rows"], self.frames[0]["columns"]
        if self.family == "glasgow" and shape[0] * shape[1] != _GLASGOW_GROUPS:
            raise ValueError(f"Glasgow's surface has {_GLASGOW_GROUPS} groups of elements")
        return lay_out(self.panels, *shape)

    def scene(self, settings: VirtualSettings, table: Table) -> tuple[VirtualSettings, Table]:
        """Give the scene the boards' size and states, or raise `ValueError`."""
        (rows, columns), _ = self.layout()
        states, off = {"glasgow": 8}.get(self.family, 2), False
        if self.family == "described":
            off = self.frames[0]["off_state"] is not None
            states = self.frames[0]["states"] - off
        if self.family == "open-source-ris":
            settings = settings.model_copy(update=open_source_ris.RESONANCE)
            table = open_source_ris.STATES
        elif self.family == "openris" and table is None:
            table = _OPENRIS_STATES
        if table is not None and len(table) != states:
            raise ValueError(f"state_file has {len(table)} states, but the board has {states}")
        if any(element >= rows * columns for element in settings.stuck_elements):
            raise ValueError(f"stuck_elements count from 0 to {rows * columns - 1}")
        fixed = {"rows": rows, "columns": columns, "phase_states": states, "off_state": off}
        return settings.model_copy(update=fixed), table

    def emulators(self, signal_path: SignalPath) -> list[Emulator]:
        """Return the emulator of each panel, row by row. Tiles may share one."""
        _, places = self.layout()
        if self.family == "open-source-ris":
            return [
                open_source_ris.OpenSourceRisPanel(signal_path, row, column, rotation_deg)
                for row, rotations in enumerate(self.panels)
                for column, rotation_deg in enumerate(rotations)
            ]
        if self.family == "glasgow":
            return [GlasgowServer(signal_path, own) for own in places]
        found: list[Emulator] = []
        tiles: dict[int, NDArray[np.intp]] = {}
        for keys, own in zip(self.frames, places, strict=True):
            if self.family == "described":
                found.append(DescribedBoard(signal_path, own, keys))
            elif tiles and int(keys["prefix"]) not in tiles:
                tiles[int(keys["prefix"])] = own
                found.append(found[-1])
            else:
                tiles = {int(keys["prefix"]): own}
                seen = int(keys["polarisation"] == "second")
                found.append(OpenRisServer(signal_path, tiles, seen))
        return found
