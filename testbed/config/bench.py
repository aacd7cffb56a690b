"""The bench file: which devices there are, their addresses, and the limits that protect them.

The docstring of each section and the description of each key are shown to users: in the manual, and
as the comments of the file that `ris init` writes.
"""

from itertools import combinations
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sim.bench.settings import VirtualSettings
from testbed.common.levels import ABSOLUTE, RELATIVE, Levels
from testbed.common.paths import user_path
from testbed.config import toml_io
from testbed.config.device import (
    OPTIONS_HELP,
    OWN_DRIVER_HELP,
    SERIAL_TIMEOUT_HELP,
    VIRTUAL,
    DeviceConfig,
)
from testbed.config.driver_names import INDIRECT_AMPLIFIERS, RADIOS, built_in_names, is_built_in
from testbed.config.instruments import (
    AnalyserConfig,
    GeneratorConfig,
    RadioConfig,
    SupplyConfig,
    VisaConfig,
    VnaConfig,
)
from testbed.config.surface import SurfaceConfig
from testbed.config.toml_io import Section
from testbed.errors import InputError

NO_LINK = (
    "this bench cannot send symbols: its VNA measures the surface, but cannot modulate. Add a "
    "[radio], or a [generator] and an [analyser], to the bench file. Without them you can check, "
    "calibrate, focus, and run with --backend sim."
)


class AmplifiersConfig(DeviceConfig):
    """The amplifiers of an active surface. For a passive surface, leave this section out."""

    driver: str = Field(
        description='What switches the amplifiers. "controller" uses the enable lines of the '
        'controller of the surface, and "numato" a Numato GPIO module. "supply" switches all of '
        'them together with their power supply. "none" means that there are no amplifiers. '
        f"{OWN_DRIVER_HELP}"
    )
    port: str | None = Field(
        default=None,
        min_length=1,
        description="The serial port of the Numato module, or the address for a driver that you "
        'wrote. Write "virtual" to emulate the module.',
    )
    lines: list[int] | None = Field(
        default=None,
        min_length=1,
        description="The GPIO ports of the Numato module that enable the amplifiers, counted from "
        "0. The elements are taken row by row and divided into equal groups, one for each port.",
    )
    gpio_ports: Literal[8, 16, 32, 64, 128] | None = Field(
        default=None,
        description="How many GPIO ports the Numato module has. If it is left out, 32 are assumed.",
    )
    timeout_s: float | None = Field(default=None, gt=0, le=600, description=SERIAL_TIMEOUT_HELP)
    options: dict[str, Any] | None = Field(default=None, description=OPTIONS_HELP)
    supply: SupplyConfig | None = None

    @property
    def separate(self) -> bool:
        """Whether the amplifiers have a driver of their own, apart from surface and supply."""
        return self.driver not in INDIRECT_AMPLIFIERS

    def element_lines(self, elements: int) -> list[int]:
        """Return each element's GPIO port. Each port serves an equal run of elements."""
        lines = self.lines or []
        return [lines[element * len(lines) // elements] for element in range(elements)]

    @model_validator(mode="after")
    def _has_what_its_driver_needs(self) -> Self:
        if self.driver == "numato" and not (self.port and self.lines):
            raise ValueError("the numato driver needs both port and lines")
        if self.driver != "numato" and self.lines:
            raise ValueError("lines go with the numato driver; one of your own takes options")
        if not self.separate and (self.port or self.options):
            raise ValueError(f'driver = "{self.driver}" takes no port and no options')
        if any(not 0 <= line < (self.gpio_ports or 32) for line in self.lines or ()):
            raise ValueError(f"lines count from 0 to {(self.gpio_ports or 32) - 1}")
        if self.driver == "supply" and self.supply is None:
            raise ValueError("the supply driver needs an [amplifiers.supply] section")
        if self.driver == "none" and self.supply is not None:
            raise ValueError('with a supply and no enable lines, write driver = "supply"')
        return self


class Limits(Section):
    """The safety limits of the bench, which are required when the devices are real.

    A campaign that would break one is refused before anything is switched on.
    """

    generator_dbm: float | None = Field(
        default=None,
        description="The highest mean transmit power that a sweep or a calibration may use, in "
        "dBm. The peaks are 1.6 dB higher with the default pulse. A signal generator and a VNA "
        "need this limit, and a software radio can keep it only if its full scale was measured.",
    )
    amplifiers_on: int = Field(
        ge=0,
        description="The largest number of amplifiers that may be on at once. Calibrating an "
        "active surface switches all of them on.",
    )
    analyser_dbm: float | None = Field(
        default=None,
        description="The highest peak level that may reach the analyser, in dBm. A signal analyser "
        "needs this limit, and a software radio can keep it only if its full scale was measured.",
    )
    tx_gain_db: float | None = Field(
        default=None,
        description="The highest transmit gain of a software radio, in dB, which such a radio "
        "needs. Choose it so that a full-scale signal is legal and cannot harm the receiver.",
    )
    rx_gain_db: float | None = Field(
        default=None,
        description="The highest receive gain of a software radio, in dB, which such a radio "
        "needs.",
    )
    frequency_hz: list[float] = Field(
        min_length=2,
        max_length=2,
        description="The carrier frequencies that may be used, in Hz, written [lowest, highest].",
    )
    least_path_loss_db: float = Field(
        default=0.0,
        description="The smallest loss from the generator to the analyser that you are sure of, "
        "with the amplifiers on, in dB. Until there is a calibration, the level at the analyser "
        "is estimated from it and compared with analyser_dbm.",
    )

    @field_validator("frequency_hz")
    @classmethod
    def _in_order(cls, value: list[float]) -> list[float]:
        if not 0 < value[0] <= value[1]:
            raise ValueError("write [lowest, highest]")
        return value


class BenchConfig(Section):
    """The checked contents of a bench file: the devices, their addresses and their limits.

    Each section of the file is an attribute, as in `config.generator.resource`. The object cannot
    be changed. Get one from `load_bench`, and make a modified copy with `changed`.
    """

    surface: SurfaceConfig
    amplifiers: AmplifiersConfig = AmplifiersConfig(driver="none")
    generator: GeneratorConfig | None = None
    analyser: AnalyserConfig | None = None
    radio: RadioConfig | None = None
    vna: VnaConfig | None = None
    limits: Limits | None = None
    virtual: VirtualSettings | None = Field(
        default=None,
        description="The emulated surface, channel and faults of the virtual bench. This section "
        'is allowed only if every address is "virtual".',
    )

    @property
    def devices(self) -> dict[str, SurfaceConfig | AmplifiersConfig | VisaConfig | RadioConfig]:
        """The settings of each device, by its role, such as `generator`."""
        roles = ("surface", "amplifiers", "generator", "analyser", "radio", "vna")
        found = {role: getattr(self, role) for role in roles} | {"supply": self.amplifiers.supply}
        return {role: device for role, device in found.items() if device}

    @property
    def transmitter(self) -> GeneratorConfig:
        """The settings of the generator, or of the radio in that role."""
        return self.generator or self._radio.as_generator

    @property
    def receiver(self) -> AnalyserConfig:
        """The settings of the analyser, or of the radio in that role."""
        return self.analyser or self._radio.as_analyser

    @property
    def _radio(self) -> RadioConfig:
        if self.radio is None:
            raise InputError(NO_LINK)
        return self.radio

    @property
    def has_link(self) -> bool:
        """Whether the bench can send and receive symbols, which a VNA alone cannot."""
        return bool(self.generator or self.analyser or self.radio)

    @property
    def instruments(self) -> dict[str, VisaConfig]:
        """The settings of the instruments that transmit or receive, by role."""
        found: dict[str, VisaConfig] = {}
        if self.has_link:
            found = {"generator": self.transmitter, "analyser": self.receiver}
        return found | ({"vna": self.vna} if self.vna else {})

    @property
    def one_radio(self) -> bool:
        """Whether a single radio both transmits and receives, so that both share its crystal."""
        return bool(self.radio and not (self.generator or self.analyser))

    @property
    def levels(self) -> Levels:
        """The units in which this bench transmits and receives."""
        if not self.has_link:
            return Levels()
        ends = {"transmit": self.transmitter, "receive": self.receiver}
        units, chain = [], []
        for direction, end in ends.items():
            units.append(RELATIVE if end.is_radio and end.full_scale_dbm is None else ABSOLUTE)
            if end.is_radio:
                scale = (
                    "" if end.full_scale_dbm is None else f", full scale {end.full_scale_dbm:g} dBm"
                )
                chain.append(f"{Path(end.driver).name} {direction} gain {end.gain_db:g} dB{scale}")
        return Levels(units[0], units[1], "; ".join(chain))

    def gain_key(self, role: str) -> str:
        """Return the key that holds the gain of the radio that is "generator" or "analyser"."""
        if getattr(self, role):
            return f"{role}.gain_db"
        return "radio.tx_gain_db" if role == "generator" else "radio.rx_gain_db"

    @property
    def addresses(self) -> list[str]:
        """The addresses that this bench alone uses. A supply is left out, as it may be shared."""
        return [address for role, address in self._roles_and_addresses if role != "supply"]

    @property
    def _roles_and_addresses(self) -> list[tuple[str, str]]:
        found = [("surface", port) for port in self.surface.ports]
        found += [("amplifiers", self.amplifiers.port)] if self.amplifiers.port else []
        return found + [
            (r, d.resource)
            for r, d in self.devices.items()
            if isinstance(d, VisaConfig | RadioConfig)
        ]

    @property
    def emulated(self) -> bool:
        """Whether the addresses are `virtual`, so that the testbed starts emulators itself."""
        return VIRTUAL in self.addresses

    @model_validator(mode="after")
    def _can_transmit_and_receive(self) -> Self:
        if self.vna and not self.has_link:
            return self
        if self.radio and self.generator and self.analyser:
            raise ValueError(
                "[radio] has no role beside a [generator] and an [analyser]; remove one"
            )
        for role, key in (("generator", "tx_gain_db"), ("analyser", "rx_gain_db")):
            if not getattr(self, role) and not self.radio:
                raise ValueError(f"{role} is missing; give that section, or a [radio]")
            if not getattr(self, role) and getattr(self.radio, key) is None:
                raise ValueError(f"radio.{key} is missing")
        return self

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        addresses = [address for _, address in self._roles_and_addresses]
        if VIRTUAL in addresses and set(addresses) != {VIRTUAL}:
            other = next(address for address in addresses if address != VIRTUAL)
            raise ValueError(
                f"emulated devices cannot exchange signals with the device at {other!r}: "
                'make every address "virtual", or none'
            )
        for (role, address), (second, same) in combinations(self._roles_and_addresses, 2):
            # A lab's own device may be named in two roles. Ours have [radio] for that.
            ours = all(is_built_in(each, self.devices[each].driver) for each in (role, second))
            if address == same != VIRTUAL and (ours or role == second):
                hint = "; describe one radio under [radio]" * (self.devices[role].driver in RADIOS)
                raise ValueError(f"two devices have the address {address}{hint}")
        if self.virtual is not None and not self.emulated:
            raise ValueError(
                '[virtual] has no effect unless the addresses are "virtual"; remove it'
            )
        if self.vna and self.vna.clocks_surface and self.surface.timing == "stepped":
            raise ValueError('vna.clocks_surface cannot be true with surface.timing = "stepped"')
        if self.amplifiers.driver == "controller" and self.surface.driver != "controller":
            if not is_built_in("surface", name := self.surface.driver) and ":" not in name:
                raise ValueError(
                    f'surface.driver = "{name}" is not a built-in driver. Choose from '
                    f"{', '.join(built_in_names('surface'))}. With amplifiers.driver = "
                    '"controller", it must be "controller"'
                )
            raise ValueError(
                'amplifiers.driver = "controller" needs surface.driver = "controller": '
                "only the controller has amplifier enables of its own"
            )
        return self


def virtual_limits(config: BenchConfig) -> Limits:
    """Return wide limits for a virtual bench that states none, since nothing can be damaged."""
    if not config.has_link:
        return Limits(generator_dbm=30.0, amplifiers_on=4096, frequency_hz=[1e6, 26.5e9])
    sends, hears = config.transmitter, config.receiver
    return Limits(
        generator_dbm=None if sends.is_radio and not config.vna else 30.0,
        amplifiers_on=4096,
        analyser_dbm=None if hears.is_radio else 30.0,
        tx_gain_db=sends.gain_db,
        rx_gain_db=hears.gain_db,
        frequency_hz=[1e6, 6e9],
        least_path_loss_db=10.0,
    )


def virtual_bench(scene: VirtualSettings | None = None) -> BenchConfig:
    """Return the built-in virtual bench, with the default `scene` unless one is given."""
    return BenchConfig(
        surface=SurfaceConfig(driver="controller", port=VIRTUAL),
        amplifiers=AmplifiersConfig(driver="controller"),
        generator=GeneratorConfig(driver="keysight-mxg", resource=VIRTUAL),
        analyser=AnalyserConfig(driver="keysight-xseries", resource=VIRTUAL),
        virtual=scene or VirtualSettings(),
    )


def load_bench(path: str | Path | None = None) -> BenchConfig:
    """Read and check a bench file. No device is touched.

    A relative file name inside it, such as that of your own driver, is taken from the folder of the
    bench file.

    Args:
        path: The TOML file. With None, the built-in virtual bench is returned.

    Returns:
        The settings of the bench, which `connect` and `run` accept.

    Raises:
        InputError: The file cannot be read, is not TOML, or has an unknown key or a bad value.

    Example:
        >>> import testbed
        >>> bench = testbed.load_bench()
        >>> bench.generator.driver, bench.generator.resource
        ('keysight-mxg', 'virtual')
    """
    if path is None:
        return virtual_bench()
    values, folder = toml_io.read(user_path(path)), user_path(path).resolve().parent
    names = set(map(str.lower, values))
    if names & {"modulation", "sweep"} and "surface" not in names:
        raise InputError(f"{path} is a campaign, not a bench file: give it without --bench")
    config = toml_io.check(BenchConfig, values, str(path))
    changes: dict[str, Any] = {
        "amplifiers.supply" if role == "supply" else role: {"driver": str(folder / device.driver)}
        for role, device in config.devices.items()
        if ".py:" in device.driver
    }
    if config.virtual and config.virtual.state_file:
        changes["virtual"] = {"state_file": str(folder / config.virtual.state_file)}
    return toml_io.changed(config, changes)
