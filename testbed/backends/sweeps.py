"""Set patterns on the surface, and measure S21 for each of them with a network analyser."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from calibration.model import Patterns
from drivers.errors import DeviceError
from drivers.protocols import Sweep
from testbed.backends.clocked_sweeps import ClockedSweeps, clocked_sweeps
from testbed.bench.connect import BenchLike, config_of, connect
from testbed.bench.devices import Bench
from testbed.bench.limits import check_amplifier_count, check_sweep
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Calibrating, Connected, Listener, Warned

T = TypeVar("T")

_PROGRESS_S = 0.1


class ReverseSweep(InputError):
    """The network analyser would send power out of port 2, and the bench file does not allow it."""

    cause = "the VNA would also send power out of port 2, which can destroy an amplifier there"
    advice = (
        "On its channel 1, use a response calibration in place of a two-port one, and delete every "
        "trace but S11 and S21. If nothing at port 2 can be harmed, set vna.allow_reverse_sweep = "
        "true instead."
    )

    def __init__(self) -> None:
        super().__init__(f"{self.cause}. {self.advice}")


@contextmanager
def start_sweeps(
    bench: BenchLike,
    sweep: Sweep,
    emit: Listener,
    control: Control,
    *,
    amplified: bool = False,
    retries: int = 3,
    progress: bool = True,
) -> Iterator["Sweeps"]:
    """Yield `Sweeps` whose bench is switched on, and switch it off afterwards.

    Every check is made before any power comes on.
    """
    check_sweep(config_of(bench), sweep)
    with connect(bench) as devices:
        # Setting up takes a while, and a switch-off in that time must hold.
        generation = devices.power.generation
        emit(Connected(devices.origin, {r: d.identity for r, d in devices.devices.items()}))
        if amplified and devices.amplifiers is None:
            raise InputError("this needs amplifiers, but the bench file has no [amplifiers]")
        sweeps = Sweeps(devices, sweep, emit, control, amplified, retries, progress)
        control.checkpoint()
        with devices.power.on(amplified, emit, since=generation):
            yield sweeps


class Sweeps:
    """Measures patterns with the VNA of a bench. Building it configures the VNA, with RF off.

    Attributes:
        sweep: The VNA's settings, as they read back.
        frequencies_hz: The F frequencies.
        correction: The type of the VNA's own calibration that is in force, "off" or "unknown".
        drives_port_2: Whether each sweep is followed by one in the reverse direction.
        clocked: Measures one point for each marker edge. If None, each pattern gets one sweep.
        done: How many patterns have been measured so far.
    """

    def __init__(
        self,
        bench: Bench,
        sweep: Sweep,
        emit: Listener,
        control: Control,
        amplified: bool,
        retries: int,
        progress: bool,
    ) -> None:
        assert bench.vna, "check_sweep refuses a bench without a VNA"
        self.bench, self._vna, self._emit, self._control = bench, bench.vna, emit, control
        self._amplifiers = bench.amplifiers if amplified else None
        self._retries, self._progress = retries, progress
        self._may_reverse = bench.config.vna and bench.config.vna.allow_reverse_sweep
        self.done, self._told_s, self._rf_since = 0, 0.0, -1
        self.sweep = self._with_retries(lambda: self._configure(sweep))
        self.frequencies_hz = self.sweep.frequencies_hz
        self.clocked: ClockedSweeps | None = clocked_sweeps(bench, self.sweep, amplified)
        settings = self._with_retries(self._vna.settings)
        self.correction = str(settings.get("correction", "unknown"))
        if settings.get("correction_lost"):
            emit(
                Warned(
                    "The VNA's own calibration does not cover these frequencies, so S21 includes "
                    "its cables. That calibration comes back when the bench is disconnected."
                )
            )
        if amplifiers := self._amplifiers:
            # What an earlier run left enabled may be more than the limit allows.
            none = np.zeros(bench.surface.panel.elements, dtype=bool)
            self._with_retries(lambda: amplifiers.select(none))

    @property
    def air_s(self) -> float:
        """About how long the VNA has measured so far."""
        return self.done * self.sweep.points / self.sweep.if_bandwidth_hz

    def measure(
        self, patterns: Patterns, out: NDArray[np.complex64] | None = None
    ) -> NDArray[np.complex64]:
        """Return S21 for each of K patterns, shape (K, F). The last one stays on the surface.

        The rows of `out` are filled in order, so after a failure `done` tells how many are good.
        """
        count = len(patterns)
        out = np.empty((count, self.sweep.points), np.complex64) if out is None else out
        if count and self._amplifiers:
            check_amplifier_count(self.bench.config, patterns)
        row, failures, is_set = 0, 0, False
        with ExitStack() as stack:
            fetcher = ThreadPoolExecutor(1, "VNA fetch")
            # Switching off after Ctrl-C must not wait for a download that hangs.
            stack.callback(fetcher.shutdown, wait=False)
            while row < count:
                try:
                    if self._switch_on() or not is_set:
                        self._set(patterns, row)
                    if self.clocked:
                        rows = self.clocked.measure(patterns[row : row + self.clocked.batch])
                        self.bench.power.confirm_rf("vna")
                    else:
                        rows = self._sweep_once(patterns, row, fetcher)[None]
                    self.bench.power.confirm_amplifiers()
                except DeviceError as error:
                    failures, is_set = failures + 1, False
                    if failures > self._retries or self.bench.power.failed:
                        raise
                    self._emit(Warned(f"{error.device}: {error.cause}. Measuring that again."))
                    continue
                out[row : row + len(rows)] = rows
                row, failures, is_set = row + len(rows), 0, not self.clocked
                self.done += len(rows)
                self._tell(at_once=row == count)
        return out

    def retune(self, start_hz: float, stop_hz: float, points: int) -> None:
        """Change the frequencies, and keep the power and the IF bandwidth."""
        sweep = replace(self.sweep, start_hz=start_hz, stop_hz=stop_hz, points=points)
        check_sweep(self.bench.config, sweep)

        def configure() -> Sweep:
            with self.bench.power.muted("vna"):
                return self._configure(sweep)

        self.sweep = self._with_retries(configure)
        self.frequencies_hz = self.sweep.frequencies_hz
        self.clocked = clocked_sweeps(self.bench, self.sweep, self._amplifiers is not None)

    def _sweep_once(
        self, patterns: Patterns, row: int, fetcher: ThreadPoolExecutor
    ) -> NDArray[np.complex64]:
        """Sweep the pattern that is set, and download the result while setting the next one.

        After the last pattern, that one is set again. A board that restarted during the sweep says
        so then, and the sweep is discarded.
        """
        self._vna.sweep()
        fetching = fetcher.submit(self._fetch)
        try:
            self._set(patterns, min(row + 1, len(patterns) - 1))
        except DeviceError:
            fetching.exception()  # The next sweep must not start before the download has ended.
            raise
        return fetching.result()

    def _fetch(self) -> NDArray[np.complex64]:
        s21 = self._vna.fetch()
        # With its output off, the VNA would measure noise without a word.
        self.bench.power.confirm_rf("vna")
        if np.shape(s21) != (self.sweep.points,) or not np.isfinite(s21).all():
            raise DeviceError("VNA", f"its driver did not give {self.sweep.points} finite points")
        return s21

    def _configure(self, sweep: Sweep) -> Sweep:
        actual = self._vna.configure(sweep)
        check_sweep(self.bench.config, actual)
        self.drives_port_2 = self._vna.drives_port_2()
        if self.drives_port_2 and not self._may_reverse:
            raise ReverseSweep
        return actual

    def _switch_on(self) -> bool:
        """Stop or pause if asked to, and see that RF is on. Return whether it had been off."""
        power = self.bench.power
        if self._control.paused:
            with power.paused():
                self._control.checkpoint()
        self._control.checkpoint()
        if self._rf_since == power.generation:
            return False
        with power.muted("vna"):
            if self._rf_since >= 0:
                # During a pause, someone may have used the front panel.
                self._configure(self.sweep)
        self._rf_since = power.generation
        return True

    def _set(self, patterns: Patterns, row: int) -> None:
        self.bench.surface.set_pattern(patterns.states[row])
        if self._amplifiers:
            self._amplifiers.select(patterns.amplifiers[row])
        if settle_s := self.bench.config.surface.settle_s:
            time.sleep(settle_s)

    def _with_retries(self, action: Callable[[], T]) -> T:
        for _ in range(self._retries):
            try:
                return action()
            except DeviceError:
                self._control.checkpoint()
        return action()

    def _tell(self, at_once: bool) -> None:
        if self._progress and (at_once or time.monotonic() > self._told_s + _PROGRESS_S):
            self._told_s = time.monotonic()
            self._emit(Calibrating(self.done, self.done * self.sweep.points))
