"""A connected bench."""

from dataclasses import asdict, dataclass
from typing import Any

from calibration.model import Board
from drivers.protocols import (
    Amplifiers,
    Analyser,
    Device,
    Generator,
    NetworkAnalyser,
    Supply,
    Surface,
)
from testbed.bench.power import Power
from testbed.config.bench import NO_LINK, BenchConfig
from testbed.errors import InputError
from testbed.records import Origin


@dataclass(frozen=True)
class Bench:
    """The open drivers of one bench, by role. `testbed.connect` yields it.

    Attributes:
        config: The bench file's settings.
        surface: The driver of the RIS.
        amplifiers: The driver that enables the amplifiers, or None if there are none.
        supply: The driver of the amplifiers' supply, or None.
        link: The drivers of the transmitter and the receiver, or None if there is only a VNA.
        vna: The driver of the network analyser, or None.
        power: Switches the supply, the amplifiers and RF in a safe order.
    """

    config: BenchConfig
    surface: Surface
    amplifiers: Amplifiers | None
    supply: Supply | None
    link: tuple[Generator, Analyser] | None
    vna: NetworkAnalyser | None
    power: Power

    @property
    def generator(self) -> Generator:
        """The driver of the transmitter. A bench with only a VNA raises `InputError`."""
        return self._link[0]

    @property
    def analyser(self) -> Analyser:
        """The driver of the receiver. A bench with only a VNA raises `InputError`."""
        return self._link[1]

    @property
    def _link(self) -> tuple[Generator, Analyser]:
        if self.link is None:
            raise InputError(NO_LINK)
        return self.link

    @property
    def devices(self) -> dict[str, Device]:
        """The drivers by role, leaving out the roles that this bench does not have."""
        link = ("generator", "analyser") if self.link else ()
        roles = ("surface", "amplifiers", "supply", *link, "vna")
        return {role: device for role in roles if (device := getattr(self, role)) is not None}

    @property
    def origin(self) -> Origin:
        """Where the data will come from. One emulated device is enough to make it virtual."""
        emulated = any(device.identity.virtual for device in self.devices.values())
        return Origin.VIRTUAL if emulated else Origin.REAL

    def board(self, amplified: bool) -> Board:
        """Describe the surface for a calibration, with its enable lines if `amplified`."""
        panel = self.surface.panel
        groups = self.amplifiers.groups if amplified and self.amplifiers else None
        return Board(panel.rows, panel.columns, panel.states, panel.off_state, groups)

    def describe(self) -> dict[str, dict[str, Any]]:
        """Read back each device's identity and settings, and return them by role."""
        return {
            role: {**asdict(device.identity), "settings": dict(device.settings())}
            for role, device in self.devices.items()
        }
