"""A connected bench, and the order in which its power goes up and down."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any

from calibration.model import Board
from drivers.errors import DeviceError
from drivers.protocols import Amplifiers, Analyser, ClockedSurface, Device, Generator
from testbed.bench.signals import uninterrupted
from testbed.config.bench import BenchConfig
from testbed.events import Listener, PowerChanged
from testbed.records import Origin


@dataclass(frozen=True)
class Bench:
    config: BenchConfig
    surface: ClockedSurface
    amplifiers: Amplifiers | None
    generator: Generator
    analyser: Analyser

    @property
    def devices(self) -> dict[str, Device]:
        roles: dict[str, Device | None] = {
            "surface": self.surface,
            "amplifiers": self.amplifiers,
            "generator": self.generator,
            "analyser": self.analyser,
        }
        return {role: device for role, device in roles.items() if device is not None}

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

    @contextmanager
    def powered(self, amplified: bool, emit: Listener) -> Iterator[None]:
        """Amplifiers, then RF; on every way out, the reverse."""
        try:
            emit(PowerChanged(rf=True, amplifiers=amplified))
            if amplified and self.amplifiers:
                self.amplifiers.set_power(True)
            self.generator.set_rf(True)
            yield
        finally:
            self.switch_off(emit)

    def switch_off(self, emit: Listener) -> None:
        """One failing device does not keep the other on; it is named in the error."""
        unconfirmed = {}
        with uninterrupted():
            try:
                self.generator.set_rf(False)
            except Exception as error:
                unconfirmed["RF"] = error
            try:
                if self.amplifiers:
                    self.amplifiers.set_power(False)
            except Exception as error:
                unconfirmed["AMPLIFIERS"] = error
            # A listener's failure must not hide the warning below.
            with suppress(Exception):
                emit(PowerChanged("RF" in unconfirmed, "AMPLIFIERS" in unconfirmed))
            if unconfirmed:
                raise DeviceError(
                    "bench",
                    f"{' and '.join(unconfirmed)} MAY STILL BE ON",
                    "Switch off by hand. " + " ".join(map(str, unconfirmed.values())),
                )
