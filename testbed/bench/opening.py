"""Open each device that a bench file names. Opening switches nothing."""

from contextlib import closing
from dataclasses import replace
from typing import Any

from drivers.controller import ControllerAmplifiers, ControllerSurface
from drivers.protocols import Amplifiers, Analyser, Generator, NetworkAnalyser, Supply, Surface
from drivers.rail import RailAmplifiers
from drivers.tiled import Tile, TiledSurface
from testbed.bench.described import driver_keywords
from testbed.bench.driver_call import DriverCall, OpenDevices
from testbed.config.bench import AmplifiersConfig, BenchConfig
from testbed.config.driver_names import is_built_in
from testbed.config.instruments import (
    AnalyserConfig,
    LinkEndConfig,
    SupplyConfig,
    VisaConfig,
    VnaConfig,
)
from testbed.errors import InputError


def check_drivers(config: BenchConfig) -> None:
    """Find every driver and try its arguments, before any device is touched."""
    _surface_calls(config)[0].check()
    for role, settings in config.instruments.items():
        instrument_call(role, settings).check()
    if config.amplifiers.separate:
        amplifiers_call(config.amplifiers).check()
    if config.amplifiers.supply:
        instrument_call("supply", config.amplifiers.supply).check()


def open_surface(config: BenchConfig, opened: OpenDevices) -> Surface:
    calls = iter(_surface_calls(config))
    tiles = [
        [Tile(next(calls).open(opened), panel.rotation_deg) for panel in row]
        for row in config.surface.grid
    ]
    if not config.surface.panels:
        return tiles[0][0].surface
    # A lab's own drivers may share a bus, which two threads must not use at once.
    return TiledSurface(tiles, parallel=is_built_in("surface", config.surface.driver))


def open_generator(config: BenchConfig, opened: OpenDevices) -> Generator:
    generator: Generator = instrument_call("generator", config.transmitter).open(opened)
    return generator


def open_analyser(config: BenchConfig, opened: OpenDevices) -> Analyser:
    analyser: Analyser = instrument_call("analyser", config.receiver).open(opened)
    return analyser


def open_vna(settings: VnaConfig, opened: OpenDevices) -> NetworkAnalyser:
    vna: NetworkAnalyser = instrument_call("vna", settings).open(opened)
    return vna


def open_supply(settings: SupplyConfig, opened: OpenDevices) -> Supply:
    supply: Supply = instrument_call("supply", settings).open(opened)
    return supply


def open_amplifiers(
    config: BenchConfig, surface: Surface, supply: Supply | None, opened: OpenDevices
) -> Amplifiers | None:
    settings, elements = config.amplifiers, surface.panel.elements
    if settings.driver == "supply" and supply:
        return RailAmplifiers(supply, elements)
    if settings.driver == "controller" and isinstance(surface, ControllerSurface):
        return opened.enter_context(closing(ControllerAmplifiers(surface)))
    if not settings.separate:
        return None
    if settings.lines and elements % len(settings.lines):
        raise InputError(
            f"the {len(settings.lines)} amplifiers.lines cannot share {elements} elements "
            "equally. List one line for each element instead."
        )
    amplifiers: Amplifiers = amplifiers_call(settings, elements).open(opened)
    if len(amplifiers.groups) != elements:
        raise InputError(
            f"the amplifiers driver {settings.driver} has groups for {len(amplifiers.groups)} "
            f"elements, but the surface has {elements}. It must give each element's enable line."
        )
    return amplifiers


def instrument_call(role: str, settings: VisaConfig) -> DriverCall:
    """Describe how to build an instrument's driver.

    A driver that does not use VISA need not take VISA's two settings, unless the file sets them.
    """
    arguments: dict[str, Any] = {"resource": settings.resource}
    if isinstance(settings, SupplyConfig):
        arguments["channel"] = settings.channel
    visa = {"visa_library": settings.visa_library, "timeout_s": settings.timeout_s}
    stated = {k: v for k, v in visa.items() if v != VisaConfig.model_fields[k].default}
    call = DriverCall(role, settings.driver, arguments, stated | (settings.options or {}), visa)
    if not (isinstance(settings, LinkEndConfig) and settings.is_radio):
        return call
    shared = isinstance(settings, AnalyserConfig) and settings.shared_reference
    own = _given(
        gain_db=settings.gain_db,
        full_scale_dbm=settings.full_scale_dbm,
        shared_reference=shared or None,
    )
    return replace(call, role_keywords=own)


def amplifiers_call(settings: AmplifiersConfig, elements: int | None = None) -> DriverCall:
    """Describe how to build `separate` amplifiers' driver. Switching off needs no `elements`."""
    arguments, keywords = _given(port=settings.port), _given(timeout_s=settings.timeout_s)
    if settings.lines:
        arguments["lines"] = settings.element_lines(elements or len(settings.lines))
        keywords |= _given(ports=settings.gpio_ports)
    return DriverCall("amplifiers", settings.driver, arguments, keywords | (settings.options or {}))


def _surface_calls(config: BenchConfig) -> list[DriverCall]:
    """Describe how to build each panel's driver, row by row."""
    settings = config.surface
    keywords = _given(timeout_s=settings.timeout_s) | (settings.options or {})
    ports = [panel.port for row in settings.grid for panel in row]
    return [
        DriverCall("surface", settings.driver, {"port": port}, keywords | own)
        for port, own in zip(ports, driver_keywords(settings) or [{}] * len(ports), strict=True)
    ]


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
