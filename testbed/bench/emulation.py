"""Start the emulators that a "virtual" bench file asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sim.bench.boards import Boards, Table
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import DeviceSet, VirtualBench
from testbed.config import toml_io
from testbed.config.bench import BenchConfig, load_bench, virtual_limits
from testbed.config.driver_names import built_in_names, is_built_in
from testbed.errors import InputError
from testbed.files.tables.state_table import read_state_table


@contextmanager
def emulate(
    bench: BenchConfig | str | Path | None = None,
) -> Iterator[tuple[BenchConfig, VirtualBench]]:
    """Start the emulators of a virtual bench, on this computer only. Use it in a `with` statement.

    This is for tests that reach the emulators by their addresses, or make them fail on purpose.
    `testbed.connect` and `testbed.run` start the emulators by themselves.

    Args:
        bench: A `BenchConfig` or the path of a bench file whose addresses are "virtual". With None,
            the built-in virtual bench is used.

    Yields:
        A `BenchConfig` with the addresses of the running emulators, and the emulators themselves.

    Raises:
        InputError: If the bench file has real addresses, or a driver that has no emulator.
    """
    config = bench if isinstance(bench, BenchConfig) else load_bench(bench)
    if not config.emulated:
        raise InputError('this bench file has no "virtual" devices to emulate')
    scene, table = config.virtual or VirtualSettings(), None
    if scene.state_file:
        table = read_state_table(Path(scene.state_file), scene.state_frequency_hz)
    with VirtualBench(scene, _device_set(config, scene, table), table) as served:
        yield _reaching(served, config), served


def _device_set(config: BenchConfig, scene: VirtualSettings, table: Table) -> DeviceSet:
    amplifiers, supply = config.amplifiers, config.amplifiers.supply
    for role, device in config.devices.items():
        if not is_built_in(role, device.driver):
            raise InputError(
                f"there is no emulator for the {role} driver {device.driver!r}, only for "
                f"{', '.join(built_in_names(role))}"
            )
    if amplifiers.gpio_ports not in (None, 32) or (supply and supply.channel > 3):
        raise InputError("the emulated GPIO module has 32 ports, and the supply channels 1 to 3")
    boards, elements = None, scene.elements
    if config.surface.driver != "controller":
        panels = [[panel.rotation_deg for panel in row] for row in config.surface.grid]
        boards = Boards(config.surface.driver, panels, list(map(dict, config.surface.frames)))
        try:
            elements = boards.scene(scene, table)[0].elements
        except ValueError as error:
            raise InputError(f"this surface cannot be emulated: {error}") from error
    two_ends = config.has_link and not config.one_radio
    return DeviceSet(
        boards=boards,
        controller_amplifiers=amplifiers.driver in ("controller", "none"),
        gpio_lines=amplifiers.element_lines(elements) if amplifiers.lines else (),
        supply=supply.driver if supply else None,
        supply_channel=supply.channel if supply else 1,
        generator=config.transmitter.driver if two_ends else None,
        analyser=config.receiver.driver if two_ends else None,
        vna=config.vna.driver if config.vna else None,
        radio=config.receiver.driver if config.one_radio else None,
    )


def _reaching(served: VirtualBench, config: BenchConfig) -> BenchConfig:
    """Return `config` with the emulators' addresses in place of "virtual"."""
    values: dict[str, Any] = config.model_dump()
    addresses = served.addresses
    boards = [
        panel for row in values["surface"]["panels"] or [[values["surface"]]] for panel in row
    ]
    for board, port in zip(boards, addresses["surface"], strict=True):
        board["port"] = port
    if "amplifiers" in addresses:
        values["amplifiers"]["port"] = addresses["amplifiers"][0]
    if "supply" in addresses:
        values["amplifiers"]["supply"]["resource"] = addresses["supply"][0]
    for role in addresses.keys() & {"generator", "analyser", "radio", "vna"}:
        section = values[role] or values["radio"]
        options = (section["options"] or {}) | served.options.get(role, {})
        section.update(resource=addresses[role][0], options=options or None)
    values.update(virtual=None, limits=config.limits or virtual_limits(config))
    return toml_io.check(BenchConfig, values, "the emulated bench")
