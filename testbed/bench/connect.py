"""Lock a bench, open the devices that its file names, and switch them off at the end."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import DeviceError
from testbed.bench import opening
from testbed.bench.devices import Bench
from testbed.bench.driver_call import OpenDevices
from testbed.bench.emulation import emulate
from testbed.bench.lock import lock_bench, serving_off_requests
from testbed.bench.os_signals import ending_unwinds
from testbed.bench.power import NotConfirmedOff, Power, SwitchedOff
from testbed.config.bench import BenchConfig, load_bench

BenchLike = Bench | BenchConfig | str | Path | None


def config_of(bench: BenchLike) -> BenchConfig:
    if isinstance(bench, Bench):
        return bench.config
    return bench if isinstance(bench, BenchConfig) else load_bench(bench)


@contextmanager
def connect(bench: BenchLike = None) -> Iterator[Bench]:
    """Connect to a bench, so that several runs can share it. Use it in a `with` statement.

    RF and the amplifiers are off when the block begins, and again however it ends. If the bench is
    virtual, its emulators run for as long as the block does.

    Args:
        bench: A `BenchConfig`, the path of a bench file, or None for the built-in virtual bench. A
            `Bench` that is connected already is yielded as it is, and stays connected.

    Yields:
        The connected bench.

    Raises:
        InputError: If the bench file is wrong, or a driver cannot be loaded.
        DeviceError: If a device does not answer, is in use, or cannot be confirmed off.

    Example:
        >>> with connect() as bench:
        ...     bench.origin.label, bench.generator.is_rf_on()
        ('virtual bench', False)
    """
    if isinstance(bench, Bench):
        yield bench
        return
    config = live = config_of(bench)
    opening.check_drivers(config)
    asked, powers = threading.Event(), list[Power]()

    def switch_off_on_request() -> None:
        asked.set()
        if not powers:
            raise DeviceError("Bench", "it is not connected yet")
        powers[0].off()

    with ending_unwinds(), OpenDevices() as opened:
        if config.emulated:
            live, _ = opened.enter_context(emulate(config))
        else:
            opened.enter_context(lock_bench(config))
            opened.enter_context(serving_off_requests(config, switch_off_on_request))
        surface = opening.open_surface(live, opened)
        rail = live.amplifiers.supply
        supply = opening.open_supply(rail, opened) if rail else None
        amplifiers = opening.open_amplifiers(live, surface, supply, opened)
        generator = opening.open_generator(live, opened) if live.has_link else None
        # Where the rail is all that enables them, the amplifiers' driver switches it.
        feeds = amplifiers, None if live.amplifiers.driver == "supply" else supply
        try:
            vna = opening.open_vna(live.vna, opened) if live.vna else None
        except BaseException:
            Power(generator, *feeds).off()
            raise
        power = Power(generator, *feeds, vna)
        powers.append(power)
        power.off()
        link = (generator, opening.open_analyser(live, opened)) if generator else None
        if rail and supply:
            supply.configure(rail.volts, rail.amps)
        if asked.is_set():
            raise SwitchedOff("the bench was switched off while connecting")
        try:
            yield Bench(config, surface, amplifiers, supply, link, vna, power)
        except NotConfirmedOff:
            raise  # Trying again would only delay the warning.
        except BaseException:
            power.off()
            raise
        power.off()
