"""Open each device that a bench file names. Opening switches nothing."""

import inspect
from contextlib import ExitStack, closing
from typing import Any

from drivers.controller import ControllerAmplifiers, ControllerSurface
from drivers.numato import NumatoAmplifiers
from drivers.protocols import Amplifiers, Analyser, Generator, Supply, Surface
from drivers.rail import RailAmplifiers
from drivers.tiled import Tile, TiledSurface
from testbed.bench.families import driver_class
from testbed.config.bench import AmplifiersConfig, BenchConfig, SupplyConfig, VisaConfig
from testbed.errors import InputError


def check_drivers(config: BenchConfig) -> None:
    """Find every driver, before any device is touched."""
    for role in ("surface", "generator", "analyser"):
        driver_class(role, getattr(config, role).driver)
    if config.amplifiers.supply:
        driver_class("supply", config.amplifiers.supply.driver)


def open_surface(config: BenchConfig, stack: ExitStack) -> Surface:
    settings = config.surface
    build = driver_class("surface", settings.driver)
    options = {**_given(timeout_s=settings.timeout_s), **(settings.options or {})}
    try:
        inspect.signature(build).bind("port", **options)
    except TypeError as error:
        given = ", ".join(["its port", *options])
        raise InputError(
            f"the driver {settings.driver} cannot be built from {given}: {error}. "
            "It is handed surface.options, and surface.timeout_s if that is set."
        ) from error
    tiles = [
        [Tile(stack.enter_context(closing(build(p.port, **options))), p.rotation_deg) for p in row]
        for row in settings.grid
    ]
    return TiledSurface(tiles) if settings.panels else tiles[0][0].surface


def open_generator(config: BenchConfig, stack: ExitStack) -> Generator:
    generator: Generator = _open_visa("generator", config.generator, stack)
    return generator


def open_analyser(config: BenchConfig, stack: ExitStack) -> Analyser:
    analyser: Analyser = _open_visa("analyser", config.analyser, stack)
    return analyser


def open_supply(settings: SupplyConfig, stack: ExitStack) -> Supply:
    supply: Supply = _open_visa("supply", settings, stack, settings.channel)
    return supply


def open_gpio(settings: AmplifiersConfig, lines: list[int], stack: ExitStack) -> Amplifiers:
    options = _given(ports=settings.gpio_ports, timeout_s=settings.timeout_s)
    return stack.enter_context(closing(NumatoAmplifiers(settings.port or "", lines, **options)))


def open_amplifiers(
    config: BenchConfig, surface: Surface, supply: Supply | None, stack: ExitStack
) -> Amplifiers | None:
    settings, elements = config.amplifiers, surface.panel.elements
    if settings.lines:
        if elements % len(settings.lines):
            raise InputError(
                f"the {len(settings.lines)} amplifiers.lines cannot share {elements} elements "
                "equally. List one line for each element instead."
            )
        return open_gpio(settings, settings.element_lines(elements), stack)
    if settings.driver == "supply" and supply:
        return RailAmplifiers(supply, elements)
    if settings.driver == "controller" and isinstance(surface, ControllerSurface):
        return stack.enter_context(closing(ControllerAmplifiers(surface)))
    return None


def _open_visa(role: str, settings: VisaConfig, stack: ExitStack, *arguments: int) -> Any:
    device = driver_class(role, settings.driver)(
        settings.resource,
        *arguments,
        visa_library=settings.visa_library,
        timeout_s=settings.timeout_s,
    )
    return stack.enter_context(closing(device))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
