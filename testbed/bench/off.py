"""Switch a bench off, whatever state it is in and whichever process is using it."""

import threading
from collections.abc import Callable
from functools import partial

from testbed.bench import opening
from testbed.bench.connect import BenchLike, config_of
from testbed.bench.driver_call import DriverCall, OpenDevices
from testbed.bench.lock import ask_holder_to_switch_off
from testbed.bench.os_signals import uninterrupted
from testbed.bench.power import NotConfirmedOff, rf_names, switch_off_in_order
from testbed.config.bench import BenchConfig

# The deadlines for another process to answer, for all the devices to switch off, and for closing.
_HOLDER_S, _ALL_S, _CLOSE_S = 2.0, 8.0, 1.0


def switch_off(bench: BenchLike = None) -> list[str]:
    """Switch RF, the amplifiers and their supply off, as `ris off` does.

    If another process is using the bench, it is asked first, because it has the serial ports.
    Otherwise each device is opened by itself, so that one that fails leaves no other on.

    Args:
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.

    Returns:
        The names of what was confirmed off: "RF", and "amplifiers" and "supply" if the bench has
        them. A VNA beside another transmitter is "VNA RF". The list is empty for a bench file with
        "virtual" addresses.

    Raises:
        DeviceError: If something could not be confirmed off. The message names it.
    """
    config = config_of(bench)
    if config.emulated:
        return []
    steps = _steps(config)
    with uninterrupted():
        if not ask_holder_to_switch_off(config, _HOLDER_S) and (failures := _run_steps(steps)):
            raise NotConfirmedOff(failures)
    return list(steps)


def _run_steps(steps: dict[str, Callable[[OpenDevices], None]]) -> dict[str, str]:
    """Run the steps and return their failures.

    Nothing is closed before all is off, since two roles may share one connection.
    """
    shared, over = dict[tuple[object, str], object](), threading.Event()
    opened_by = {name: OpenDevices(shared) for name in steps}

    def run_step(name: str) -> None:
        try:
            steps[name](opened_by[name])
        finally:
            if over.is_set():
                opened_by[name].close()

    failures = switch_off_in_order({name: partial(run_step, name) for name in steps}, _ALL_S)
    over.set()
    switch_off_in_order({name: opened.close for name, opened in opened_by.items()}, _CLOSE_S)
    return failures


def _steps(config: BenchConfig) -> dict[str, Callable[[OpenDevices], None]]:
    settings, locks = config.amplifiers, dict[str, threading.Lock]()

    def switch(call: DriverCall, method: str, opened: OpenDevices) -> None:
        # A device in two roles must not be opened by both at once.
        with locks.setdefault(call.address, threading.Lock()):
            # A driver that lacks some other method can still switch off.
            device = call.build(opened)
        getattr(device, method)(False)

    def controller(opened: OpenDevices) -> None:
        if own := opening.open_amplifiers(
            config, opening.open_surface(config, opened), None, opened
        ):
            own.set_power(False)

    instruments = config.instruments
    steps: dict[str, Callable[[OpenDevices], None]] = {
        name: partial(switch, opening.instrument_call(role, instruments[role]), "set_rf")
        for role, name in rf_names(instruments).items()
    }
    if settings.separate:
        steps["amplifiers"] = partial(switch, opening.amplifiers_call(settings), "set_power")
    elif settings.driver == "controller":
        steps["amplifiers"] = controller
    if settings.supply:
        supply = opening.instrument_call("supply", settings.supply)
        steps["supply"] = partial(switch, supply, "set_power")
    return steps
