"""Choose the timing and the symbol rate that a bench can do."""

import math

from drivers.protocols import ClockedSurface, TimedSurface
from testbed.backends.clocked import ClockedBackend
from testbed.backends.hardware import HardwareBackend
from testbed.backends.stepped import SteppedBackend
from testbed.backends.timed import TimedBackend
from testbed.bench.devices import Bench
from testbed.config import toml_io
from testbed.config.campaign import LOWEST_SYMBOL_RATE_HZ, Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Listener, Note


def open_backend(
    bench: Bench, campaign: Campaign, control: Control, emit: Listener
) -> HardwareBackend:
    """Return the clocked backend if the bench can use it, and otherwise the stepped one."""
    if surface := _clocked_surface(bench, campaign):
        if bench.config.transmitter.is_radio and isinstance(surface, TimedSurface):
            return TimedBackend(bench, surface, campaign, control, emit)
        return ClockedBackend(bench, surface, campaign, control, emit)
    return SteppedBackend(bench, campaign, control, emit)


def with_symbol_rate(campaign: Campaign, bench: Bench, emit: Listener | None = None) -> Campaign:
    """Return the campaign with a symbol rate that the board can do. A stated rate never changes."""
    surface, rate_hz = _clocked_surface(bench, campaign), campaign.signal.symbol_rate_hz
    top_hz = surface.clocking.max_rate_hz if surface else math.inf
    if campaign.signal.rate_is_stated:
        if rate_hz > top_hz:
            raise InputError(
                f"signal.symbol_rate_hz is {rate_hz:g}, but the controller's top rate is "
                f"{top_hz:g}. Lower it, or leave it out to get a rate that the board can do."
            )
        return campaign
    why = "the default"
    if rate_hz > top_hz:
        rate_hz, why = _round_below(top_hz), f"since the board's top rate is {top_hz:,g}"
    if emit:
        emit(Note(f"Using {rate_hz:,g} symbols/s, {why}. Set signal.symbol_rate_hz for another."))
    return toml_io.changed(campaign, {"signal.symbol_rate_hz": rate_hz})


def _round_below(rate_hz: float) -> float:
    """Round down to two digits, so that instruments can set the sample rate exactly."""
    if rate_hz < LOWEST_SYMBOL_RATE_HZ:
        raise InputError(
            f"the controller's top rate is {rate_hz:g} symbols/s, which is too low for clocked "
            'timing. Set surface.timing = "stepped".'
        )
    step_hz = 10.0 ** (math.floor(math.log10(rate_hz)) - 1)
    return rate_hz // step_hz * step_hz


def _clocked_surface(bench: Bench, campaign: Campaign) -> ClockedSurface | None:
    """Return the surface if clocked timing is to be used, and None for stepped timing."""
    wanted, surface = bench.config.surface.timing, bench.surface
    follows = not campaign.modulation.amplified or bench.config.amplifiers.driver == "controller"
    marker = not bench.config.transmitter.is_radio or (
        getattr(bench.generator, "marks_bursts", False)
        and isinstance(surface, TimedSurface)
        and surface.has_timer()
    )
    if wanted != "stepped" and follows and marker and isinstance(surface, ClockedSurface):
        return surface
    if wanted == "clocked":
        cause = (
            "the surface has no marker input" if follows else "only the host sets the amplifiers"
        )
        if not marker:
            cause = (
                "a software radio has no marker output. It needs a USRP with the option "
                "marker_pin, and a controller whose firmware has a timer"
            )
        raise InputError(f'surface.timing is "clocked", but {cause}. Use "stepped".')
    return None
