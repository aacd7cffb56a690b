"""Make a bench safe, whatever state it is in and whoever has it."""

from collections.abc import Callable
from contextlib import ExitStack

from testbed.bench import opening
from testbed.bench.claim import ask_holder_to_switch_off
from testbed.bench.connect import BenchLike, config_of
from testbed.bench.power import NotConfirmedOff, switch_off_in_order
from testbed.bench.signals import uninterrupted
from testbed.config.bench import BenchConfig

_HOLDER_S = 2.0
_ALL_S = 8.0


def switch_off(bench: BenchLike = None) -> list[str]:
    """Returns what was confirmed off; raises `DeviceError` naming anything that was not.

    A process that holds the bench is asked first, since it has the serial ports. Otherwise each
    device is opened by itself, so that a dead one keeps no other on.
    """
    config = config_of(bench)
    if config.emulated:
        return []
    steps = _steps(config)
    with uninterrupted():
        if not ask_holder_to_switch_off(config, _HOLDER_S) and (
            failures := switch_off_in_order(steps, _ALL_S)
        ):
            raise NotConfirmedOff(failures)
    return list(steps)


def _steps(config: BenchConfig) -> dict[str, Callable[[], None]]:
    settings = config.amplifiers

    def rf() -> None:
        with ExitStack() as stack:
            opening.open_generator(config, stack).set_rf(False)

    def amplifiers() -> None:
        with ExitStack() as stack:
            if settings.lines:
                opening.open_gpio(settings, settings.lines, stack).set_power(False)
            elif own := opening.open_amplifiers(
                config, opening.open_surface(config, stack), None, stack
            ):
                own.set_power(False)

    def supply() -> None:
        with ExitStack() as stack:
            if settings.supply:
                opening.open_supply(settings.supply, stack).set_power(False)

    steps = {"RF": rf}
    if settings.driver in ("controller", "numato"):
        steps["amplifiers"] = amplifiers
    if settings.supply:
        steps["supply"] = supply
    return steps
