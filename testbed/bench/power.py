"""Power goes up as supply, amplifiers, RF; and down in reverse."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from drivers.errors import DeviceError
from drivers.protocols import Amplifiers, Generator, Supply
from testbed.bench.signals import uninterrupted
from testbed.errors import Stopped
from testbed.events import Listener, PowerChanged, broadcast

_STEP_S = 0.5
_ALL_S = 1.7


class NotConfirmedOff(DeviceError):
    def __init__(self, failures: Mapping[str, str], earlier: BaseException | None = None) -> None:
        causes = [*([str(earlier)] if isinstance(earlier, DeviceError) else []), *failures.values()]
        super().__init__(
            "Bench",
            f"{' and '.join(failures).upper()} MAY STILL BE ON",
            "Switch off by hand, or run ris off.\n  " + "\n  ".join(causes),
        )


class SwitchedOff(Stopped):
    """Power that should be on is off. Nothing switches it on again unasked."""


def switch_off_in_order(steps: Mapping[str, Callable[[], None]], all_s: float) -> dict[str, str]:
    """Returns why each step that is not confirmed is not. One that hangs holds up no other."""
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
        thread.join(_STEP_S)
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return dict(failures)


class Power:
    """`off` may be called from any thread at any time; whoever is measuring then gets `Stopped`."""

    def __init__(
        self, generator: Generator, amplifiers: Amplifiers | None, supply: Supply | None
    ) -> None:
        self._generator, self._amplifiers, self._supply = generator, amplifiers, supply
        self._emit: Listener = broadcast()
        self._allowed = self._amplified = self._rf_expected = False
        self.generation = 0
        """Counts up whenever RF goes off, or the waveform may have changed."""
        self.failed = False
        """Whether the last switch-off left something unconfirmed."""

    @contextmanager
    def on(self, amplified: bool, emit: Listener) -> Iterator[None]:
        """Supply and amplifiers come on now, and RF once there is a waveform: see `muted`."""
        self._emit, self._amplified = emit, amplified
        try:
            self._up()
            yield
        finally:
            try:
                self.off()
            finally:
                self._emit = broadcast()

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.off()
        yield
        self._up()

    @contextmanager
    def muted(self) -> Iterator[None]:
        """RF is off inside, as an upload needs, and on afterwards."""
        self.require_on()
        rf_lost = self._rf_expected and not self._generator.is_rf_on()
        if rf_lost or (self._amplified and self._amplifiers and not self._amplifiers.is_powered()):
            raise SwitchedOff(
                f"{'RF' if rf_lost else 'the amplifiers'} went off unasked: by ris off, the front "
                "panel, a reset or the controller's watchdog. Check the bench, then use --resume."
            )
        self._rf_expected = False
        self.generation += 1
        self._generator.set_rf(False)
        yield
        self._switch_on(self._generator.set_rf)
        self._rf_expected = True

    def off(self) -> None:
        """Within 2 s. Whatever could not be confirmed off is named in the error."""
        self._allowed = self._rf_expected = False
        self.generation += 1
        generator, amplifiers, supply = self._generator, self._amplifiers, self._supply
        steps = {"RF": lambda: generator.set_rf(False)}
        if amplifiers:
            steps["amplifiers"] = lambda: amplifiers.set_power(False)
        if supply:
            steps["supply"] = lambda: supply.set_power(False)
        with uninterrupted():
            failures = switch_off_in_order(steps, _ALL_S)
            self.failed = bool(failures)
            # A listener's failure must not hide the warning below.
            with suppress(Exception):
                self._emit(PowerChanged("RF" in failures, bool(failures.keys() - {"RF"})))
            if failures:
                raise NotConfirmedOff(failures, sys.exception())

    def _up(self) -> None:
        self._allowed = True
        self._emit(PowerChanged(rf=True, amplifiers=self._amplified))
        if self._amplified:
            for device in (self._supply, self._amplifiers):
                if device:
                    self._switch_on(device.set_power)

    def _switch_on(self, switch: Callable[[bool], None]) -> None:
        self.require_on()
        switch(True)
        # If `off` came in between, unwinding switches off again.
        self.require_on()

    def require_on(self) -> None:
        if not self._allowed:
            raise SwitchedOff("the bench was switched off")
