"""Switch on in the order supply, amplifiers, RF, and switch off in the reverse order."""

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

from drivers.errors import DeviceError
from drivers.protocols import Amplifiers, Generator, NetworkAnalyser, Supply
from testbed.bench.os_signals import uninterrupted
from testbed.errors import Stopped
from testbed.events import Listener, PowerChanged, broadcast

# How long one device may hold up the next, and the deadline that keeps a switch-off within 2 s.
_STEP_S, _ALL_S = 0.5, 1.7


class NotConfirmedOff(DeviceError):
    """A device did not confirm that it is off, so someone must go and look."""

    def __init__(self, failures: Mapping[str, str], earlier: BaseException | None = None) -> None:
        causes = [*([str(earlier)] if isinstance(earlier, DeviceError) else []), *failures.values()]
        super().__init__(
            "Bench",
            f"{' and '.join(failures).upper()} MAY STILL BE ON",
            "Switch off by hand. Once the device answers, ris off --bench FILE does it too.\n  "
            + "\n  ".join(causes),
        )


class SwitchedOff(Stopped):
    """An output that should be on is off. It is never switched on again without the user."""


def rf_names(roles: Collection[str]) -> dict[str, str]:
    """Return the name that messages give to the output of each of these roles that transmits."""
    sources = [role for role in ("generator", "vna") if role in roles]
    return dict(zip(sources, ("RF", "VNA RF"), strict=False))


def switch_off_in_order(steps: Mapping[str, Callable[[], None]], all_s: float) -> dict[str, str]:
    """Run the steps in order within `all_s` seconds, and return why each one that failed did so.

    Each step has its own thread, so one that hangs only delays the others a little.
    """
    failures = {name: f"{name}: no answer within {all_s:g} s." for name in steps}

    def attempt(name: str) -> None:
        try:
            steps[name]()
            del failures[name]
        except Exception as error:
            failures[name] = str(error)

    deadline = time.monotonic() + all_s
    threads = [threading.Thread(target=attempt, args=[name], daemon=True) for name in steps]
    for thread in threads:
        thread.start()
        thread.join(min(_STEP_S, all_s / len(threads)))
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return dict(failures)


class Power:
    """The switches of one bench.

    `off` may be called from any thread at any time. The thread that measures then gets `Stopped`.

    Attributes:
        generation: A counter that rises whenever RF goes off or the waveform may have changed.
        source: The role, "generator" or "vna", whose RF has been switched on, once there is one.
        failed: Whether the last switch-off left something unconfirmed.
    """

    def __init__(
        self,
        generator: Generator | None,
        amplifiers: Amplifiers | None,
        supply: Supply | None,
        vna: NetworkAnalyser | None = None,
    ) -> None:
        roles: dict[str, Generator | NetworkAnalyser | None] = {"generator": generator, "vna": vna}
        sources = {role: device for role, device in roles.items() if device}
        self._rf_names = rf_names(sources)
        self._sources = {self._rf_names[role]: device for role, device in sources.items()}
        feeds = {"amplifiers": amplifiers, "supply": supply}
        self._feeds = {name: device for name, device in feeds.items() if device}
        # A lock keeps a switch-on from arriving after the switch-off. Each device has its own,
        # so that one that hangs blocks no other.
        self._locks = {name: threading.Lock() for name in (*self._sources, *self._feeds)}
        self._emit: Listener = broadcast()
        self._allowed = self._amplified = self._rf_expected = False
        self.generation = 0
        self.source: str | None = None
        self.failed = False

    @contextmanager
    def on(self, amplified: bool, emit: Listener, since: int | None = None) -> Iterator[None]:
        """Switch the supply and the amplifiers on for the length of the block.

        RF follows once there is a waveform: see `muted`. Nothing comes on if there has been a
        switch-off since `generation` had the value `since`.
        """
        self._emit, self._amplified = emit, amplified
        try:
            self._up(self.generation if since is None else since)
            yield
        finally:
            try:
                self.off()
            finally:
                self._emit = broadcast()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Switch off inside the block, and on again afterwards unless someone else switched off."""
        own = self.generation + 1
        self.require_on()
        self.off()
        yield
        self._up(own)

    @contextmanager
    def muted(self, role: str = "generator") -> Iterator[None]:
        """Keep RF off inside the block, as an upload needs, and then switch that role's on."""
        name = self._rf_names[role]
        self.confirm_rf(role)
        self.confirm_amplifiers()
        self._rf_expected = False
        self.generation += 1
        self._sources[name].set_rf(False)
        yield
        self.source = role
        self._switch(name, True)
        self._rf_expected = True
        self.require_on()

    def confirm_rf(self, role: str) -> None:
        """Ask the generator or the VNA whether its RF is still on, if it should be."""
        self.require_on()
        name = self._rf_names[role]
        self._require(name, not self._rf_expected or self._sources[name].is_rf_on())

    def confirm_amplifiers(self) -> None:
        """Ask the devices whether the amplifiers are still on.

        The receiver could not tell, since it also finds a signal that has lost its gain.
        """
        self.require_on()
        for name, device in self._feeds.items() if self._amplified else ():
            self._require(f"the {name}", device.is_powered())

    def require_on(self) -> None:
        """Raise `SwitchedOff` if `off` has been called since the power came on."""
        if not self._allowed:
            raise SwitchedOff("the bench was switched off")

    def off(self) -> None:
        """Switch everything off within 2 s, or raise `NotConfirmedOff` and name what may be on."""
        with uninterrupted():
            self.generation += 1
            self._allowed = False
            steps = {name: partial(self._switch, name, False) for name in self._locks}
            failures = switch_off_in_order(steps, _ALL_S)
            self.failed = bool(failures)
            # A listener's failure must not hide the warning below.
            with suppress(Exception):
                rf = failures.keys() & self._sources
                self._emit(PowerChanged(bool(rf), bool(failures.keys() - rf)))
            if failures:
                raise NotConfirmedOff(failures, sys.exception())

    def _up(self, generation: int) -> None:
        # Set the flag before the test, since `off` may come between any two lines.
        self._allowed, self._rf_expected, self.source = True, False, None
        if generation != self.generation:
            self._allowed = False
        self.require_on()
        self._emit(PowerChanged(rf=True, amplifiers=self._amplified))
        for name in reversed(self._feeds) if self._amplified else ():
            self._switch(name, True)

    def _switch(self, name: str, on: bool) -> None:
        with self._locks[name]:
            if on:
                self.require_on()
            if name in self._sources:
                self._sources[name].set_rf(on)
            else:
                self._feeds[name].set_power(on)

    def _require(self, what: str, is_on: bool) -> None:
        self.require_on()
        if not is_on:
            raise SwitchedOff(
                f"{what} went off unasked: by ris off, the front panel, a reset, a protection or "
                "the controller's watchdog. Check the bench, then use --resume."
            )
