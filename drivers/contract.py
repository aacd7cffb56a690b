"""Checks that a driver keeps the rules of `drivers.protocols`. Run them on your own driver.

Each check raises `AssertionError` at the first rule that is broken, and leaves the outputs off and
the driver open. The checks do switch outputs on, so run them on an idle bench, with a load on the
generator's output. They see only what the driver reports, not the RF signal.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from drivers.errors import DeviceError, NoTrigger
from drivers.protocols import (
    Amplifiers,
    Analyser,
    ClockedSurface,
    Device,
    Generator,
    Identity,
    MultiportGenerator,
    NetworkAnalyser,
    Supply,
    Surface,
    Sweep,
    Waveform,
)

__all__ = [
    "check_amplifiers",
    "check_analyser",
    "check_generator",
    "check_network_analyser",
    "check_supply",
    "check_surface",
]

_RATE_HZ = 1e6
_LEVEL_DBM = -60.0


def check_surface(surface: Surface) -> None:
    """Check a surface driver by setting and reading back every state, then random patterns.

    A `ClockedSurface` is also loaded, armed and disarmed, so the generator must be idle. The
    elements end in the OFF state, or in state 0 if there is none.

    Args:
        surface: The open driver.

    Raises:
        AssertionError: The driver broke a rule, or the device failed. The message says which.

    Example:
        The smallest driver that passes, for a board that exists only in memory:

        >>> from drivers.protocols import Panel
        >>> class Board:
        ...     identity = Identity("Our lab", "RIS-4", "0001", "1.0")
        ...     panel = Panel(rows=2, columns=2, states=2, off_state=None)
        ...
        ...     def set_pattern(self, states):
        ...         if states.shape != (4,) or states.max() > 1:
        ...             raise DeviceError("Our board", "a pattern needs 4 codes, each 0 or 1")
        ...         self.latched = states.copy()
        ...
        ...     def read_pattern(self):
        ...         return self.latched
        ...
        ...     def settings(self):
        ...         return {}
        ...
        ...     def close(self):
        ...         pass
        >>> check_surface(Board())
    """
    panel = surface.panel
    _require(min(panel.rows, panel.columns) >= 1, "the panel has no elements")
    _require(2 <= panel.states <= 255, "the panel must have 2 to 255 states")
    _require(panel.off_state in (None, *range(panel.states)), "the OFF state is not a state code")
    rest = np.full(panel.elements, panel.off_state or 0, np.uint8)
    mixed = np.random.default_rng(0).integers(panel.states, size=(4, rest.size), dtype=np.uint8)
    with _checking(surface, lambda: surface.set_pattern(rest)):
        for pattern in (*(np.full_like(rest, state) for state in range(panel.states)), *mixed):
            surface.set_pattern(pattern.copy())
            _require(np.array_equal(surface.read_pattern(), pattern), "a pattern read back wrong")
        _refuses("a pattern that is too short", lambda: surface.set_pattern(rest[1:]))
        _refuses("an unknown state", lambda: surface.set_pattern(np.full_like(rest, panel.states)))
        _require(np.array_equal(surface.read_pattern(), mixed[-1]), "a refused pattern was latched")
        if isinstance(surface, ClockedSurface):
            table = mixed[: surface.clocking.table_size]
            surface.load_table(table, np.zeros(table.shape, bool))
            surface.load_sequence(np.zeros(1, np.uint16))
            surface.arm()
            _require(surface.disarm() == 0, "it counted marker edges while the generator was idle")
            too_long = np.zeros(surface.clocking.sequence_length + 1, np.uint16)
            _refuses("a sequence that is too long", lambda: surface.load_sequence(too_long))


def check_amplifiers(amplifiers: Amplifiers) -> None:
    """Check an amplifier driver by powering the first element's group, and no other.

    Args:
        amplifiers: The open driver.

    Raises:
        AssertionError: The driver broke a rule, or the device failed. The message says which.
    """
    groups = np.array(amplifiers.groups)
    _require(groups.ndim == 1 and groups.size > 0, "groups must name a line for each element")
    first, none = groups == groups[0], np.zeros(groups.size, bool)
    with _checking(amplifiers, lambda: amplifiers.set_power(False)):
        _switches("power", amplifiers.set_power, amplifiers.is_powered, False)
        amplifiers.select(first)
        _require(not amplifiers.is_powered(), "selecting switched the power on")
        _refuses("a selection that is too short", lambda: amplifiers.select(none[1:]))
        if first.sum() > 1:
            _refuses("part of a group", lambda: amplifiers.select(np.arange(groups.size) == 0))
        _switches("power", amplifiers.set_power, amplifiers.is_powered, True)
        for selection in (none, first, none):
            amplifiers.select(selection)
            _require(amplifiers.is_powered(), "selecting switched the power off")
        _switches("power", amplifiers.set_power, amplifiers.is_powered, False, True, False, False)


def check_supply(supply: Supply, volts: float, amps: float) -> None:
    """Check a supply driver by switching its channel on and off.

    Args:
        supply: The open driver.
        volts: The voltage to switch on at, in V. It must suit whatever is connected.
        amps: The current limit, in A.

    Raises:
        AssertionError: The driver broke a rule, or the device failed. The message says which.
    """
    with _checking(supply, lambda: supply.set_power(False)):
        _switches("the output", supply.set_power, supply.is_powered, False)
        _refuses("a voltage that is not a number", lambda: supply.configure(math.nan, amps))
        supply.configure(volts, amps)
        _require(not supply.is_powered(), "configuring switched the output on")
        _switches("the output", supply.set_power, supply.is_powered, True, True, False, False)


def check_generator(generator: Generator, frequency_hz: float = 1e9) -> None:
    """Check a generator driver by configuring it and playing 1 ms of a tone at −60 dBm.

    A `MultiportGenerator` also plays it on all its ports, so each needs a load.

    Args:
        generator: The open driver. Put a load on the generator's output first.
        frequency_hz: The carrier frequency, in Hz.

    Raises:
        AssertionError: The driver broke a rule, or the device failed. The message says which.
    """
    tone = np.exp(2j * np.pi * np.arange(1024) / 16).astype(np.complex64)
    marker = np.arange(tone.size) < 16
    waveform = Waveform(tone, _RATE_HZ, marker)
    with _checking(generator, lambda: generator.set_rf(False)):
        _switches("RF", generator.set_rf, generator.is_rf_on, False)
        generator.configure(frequency_hz)
        _require(not generator.is_rf_on(), "configuring left RF on")
        _refuses("a trigger with no waveform", generator.trigger)
        clipped = Waveform(2 * tone, _RATE_HZ, marker)
        _refuses("samples beyond full scale", lambda: generator.load(clipped))
        generator.load(waveform)
        _refuses("a level that is not a number", lambda: generator.set_level(math.nan))
        for level_dbm in (_LEVEL_DBM - 7.5, _LEVEL_DBM):
            actual_dbm = generator.set_level(level_dbm)
            _require(abs(actual_dbm - level_dbm) <= 0.1, f"{level_dbm} dBm became {actual_dbm}")
        _require(not generator.is_rf_on(), "loading or setting the level switched RF on")
        _switches("RF", generator.set_rf, generator.is_rf_on, True)
        generator.load(waveform)
        _require(not generator.is_rf_on(), "loading left RF on")
        _switches("RF", generator.set_rf, generator.is_rf_on, True)
        generator.trigger()
        if isinstance(generator, MultiportGenerator):
            _check_ports(generator, waveform)
        _switches("RF", generator.set_rf, generator.is_rf_on, False, False)


def _check_ports(generator: MultiportGenerator, waveform: Waveform) -> None:
    count, load = generator.ports, generator.load_ports
    _require(isinstance(count, int) and count >= 1, f"it has {count!r} ports")
    _refuses("no waveforms", lambda: load([]))
    _refuses("more waveforms than ports", lambda: load([waveform] * (count + 1)))
    others = [waveform] * (count - 1)
    clipped = replace(waveform, samples=2 * waveform.samples)
    _refuses("samples beyond full scale on the last port", lambda: load([*others, clipped]))
    if others:
        short = Waveform(waveform.samples[:512], _RATE_HZ, waveform.marker[:512])
        _refuses("waveforms of different lengths", lambda: load([*others, short]))
    _switches("RF", generator.set_rf, generator.is_rf_on, True)
    load([waveform] * count)
    _require(not generator.is_rf_on(), "loading the ports left RF on")
    actual_dbm = generator.set_level(_LEVEL_DBM)
    _require(abs(actual_dbm - _LEVEL_DBM) <= 0.1, f"a total of {_LEVEL_DBM} became {actual_dbm}")
    _switches("RF", generator.set_rf, generator.is_rf_on, True)
    generator.trigger()


def check_analyser(analyser: Analyser, frequency_hz: float = 1e9) -> None:
    """Check an analyser driver by configuring it and recording noise.

    The check also waits for a trigger that never comes, so it lasts as long as the driver's
    time-out.

    Args:
        analyser: The open driver. No signal or trigger may reach the analyser.
        frequency_hz: The centre frequency, in Hz.

    Raises:
        AssertionError: The driver broke a rule, or the device failed. The message says which.
    """
    with _checking(analyser, lambda: None):
        analyser.configure(frequency_hz, _RATE_HZ, 0.0)
        _require(isinstance(analyser.reference_locked(), bool), "reference_locked is not a bool")
        _refuses("a fetch with nothing armed", analyser.fetch)
        _refuses("a recording of no length", lambda: analyser.arm(0.0))
        before = _record(analyser, 0.002)
        _refuses("a second fetch of one recording", analyser.fetch)
        analyser.arm(0.001)
        _refuses("a fetch with no trigger", analyser.fetch, NoTrigger)
        _require(_record(analyser, 0.002) != before, "two recordings hold the very same samples")


def check_network_analyser(
    vna: NetworkAnalyser, frequency_hz: float = 1e9, power_dbm: float = -10.0
) -> None:
    """Check a network analyser's driver by taking a few short sweeps.

    Args:
        vna: The open driver. Put a load on each port first, or join the two with a cable.
        frequency_hz: The first frequency, in Hz. The sweeps end 10 MHz above it.
        power_dbm: The power at port 1, in dBm.

    Raises:
        AssertionError: The driver broke a rule, or the device failed. The message says which.
    """
    band = Sweep(frequency_hz, frequency_hz + 10e6, 11, 1e3, power_dbm)
    with _checking(vna, lambda: vna.set_rf(False)):
        _switches("RF", vna.set_rf, vna.is_rf_on, False)
        no_power = replace(band, power_dbm=math.nan)
        _refuses("a power that is not a number", lambda: vna.configure(no_power))
        for sweep in (band, replace(band, stop_hz=frequency_hz, points=1)):
            actual = vna.configure(sweep)
            _require(not vna.is_rf_on(), "configuring left RF on")
            same = actual.points == sweep.points and abs(actual.power_dbm - power_dbm) <= 0.1
            same = same and np.allclose(actual.frequencies_hz, sweep.frequencies_hz, rtol=1e-8)
            _require(same, f"{sweep} became {actual}")
            _require(isinstance(vna.drives_port_2(), bool), "drives_port_2 is not a bool")
            _refuses("a fetch before a sweep", vna.fetch)
            _switches("RF", vna.set_rf, vna.is_rf_on, True)
            before = _sweep(vna, sweep.points)
            _refuses("a second fetch of one sweep", vna.fetch)
            _require(_sweep(vna, sweep.points) != before, "two sweeps hold the very same values")
            _require(vna.is_rf_on(), "sweeping switched RF off")
        _switches("RF", vna.set_rf, vna.is_rf_on, False, False)


def _sweep(vna: NetworkAnalyser, points: int) -> bytes:
    vna.sweep()
    s21 = vna.fetch()
    _require(s21.dtype == np.complex64 and s21.shape == (points,), "S21 is not complex64, (F,)")
    _require(bool(np.isfinite(s21).all()), "some points are not finite")
    return s21.tobytes()


def _record(analyser: Analyser, duration_s: float) -> bytes:
    analyser.arm(duration_s, triggered=False)
    recording = analyser.fetch()
    samples, rate_hz = recording.samples, recording.sample_rate_hz
    _require(samples.dtype == np.complex64 and samples.ndim == 1, "samples are not 1-D complex64")
    _require(bool(np.isfinite(samples).all()), "some samples are not finite")
    _require(rate_hz > 0 and samples.size >= duration_s * rate_hz, "the recording is too short")
    _require(not recording.overloaded, "it reports an overload with no signal")
    return samples.tobytes()


@contextmanager
def _checking(device: Device, make_safe: Callable[[], None]) -> Iterator[None]:
    """Run the checks that all roles share around those of one role, and end by switching off."""
    try:
        _require(isinstance(device.identity, Identity), "identity is not an Identity")
        yield
        for name, value in device.settings().items():
            _require(isinstance(value, str | int | float), f"setting {name} is not text or number")
        make_safe()
    except BaseException as error:
        with suppress(DeviceError):  # The first failure is the one to report.
            make_safe()
        if isinstance(error, DeviceError):
            raise AssertionError(f"a valid request failed: {error}") from error
        raise


def _require(condition: bool, message: str) -> None:
    if not condition:  # An assert statement would vanish under python -O.
        raise AssertionError(message)


def _refuses(what: str, call: Callable[[], object], kind: type[Exception] = DeviceError) -> None:
    try:
        call()
    except kind:
        return
    except Exception as error:
        raise AssertionError(f"{what} raised {error!r}, not {kind.__name__}") from error
    raise AssertionError(f"{what} was accepted, and should raise {kind.__name__}")


def _switches(
    what: str, switch: Callable[[bool], None], read: Callable[[], bool], *states: bool
) -> None:
    for on in states:
        switch(on)
        _require(read() == on, f"{what} did not switch {'on' if on else 'off'}")
