"""A connected bench."""

from dataclasses import asdict, dataclass
from typing import Any

from calibration.model import Board
from drivers.protocols import Amplifiers, Analyser, Device, Generator, Supply, Surface
from testbed.bench.power import Power
from testbed.config.bench import BenchConfig
from testbed.records import Origin


@dataclass(frozen=True)
class Bench:
    config: BenchConfig
    surface: Surface
    amplifiers: Amplifiers | None
    supply: Supply | None
    generator: Generator
    analyser: Analyser
    power: Power

    @property
    def devices(self) -> dict[str, Device]:
        roles = ("surface", "amplifiers", "supply", "generator", "analyser")
        return {role: device for role in roles if (device := getattr(self, role)) is not None}

    @property
    def origin(self) -> Origin:
        """One emulator is enough to make the data not real."""
        emulated = any(device.identity.virtual for device in self.devices.values())
        return Origin.VIRTUAL if emulated else Origin.REAL

    def board(self, amplified: bool) -> Board:
        panel = self.surface.panel
        groups = self.amplifiers.groups if amplified and self.amplifiers else None
        return Board(panel.rows, panel.columns, panel.states, panel.off_state, groups)

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            role: {**asdict(device.identity), "settings": dict(device.settings())}
            for role, device in self.devices.items()
        }
