"""Stepped timing: during one long recording, the host sets a pattern, sends a burst and repeats."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.model import Patterns
from drivers.errors import DeviceError
from drivers.protocols import Recording
from testbed.backends.base import Acquisition
from testbed.backends.burst_clock import start_clock
from testbed.backends.hardware import HardwareBackend, RecordingLimits
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.events import Listener
from testbed.radio.receivers.carrier_search import locate
from testbed.radio.receivers.clocked import SEARCH_SYMBOLS
from testbed.radio.receivers.stepped import BurstLate, receive_bursts
from testbed.radio.reception import Reception
from testbed.radio.transmit.bursts import LONGEST_BODY, Bursts, arrange
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Status

_LATENCY_READINGS = 6
_LONGEST_LATENCY_S = 0.25
# Assumed when the latency cannot be measured, as when the analyser's own start is unknown.
_GUESSED_LATENCY_S = 0.02
_SPARE_LATENCY_S = 0.0002
# The host knows a stream's present time only to about the length of the pieces in which it comes.
_SPARE_STREAM_S = 0.005
# A burst that is seen to start later than allowed for raises the latency by this factor.
_LATER, _LONGEST_STREAM_LATENCY_S = 1.5, 2.0
# The share by which the usual latency then moves up, or else the latency moves back towards it.
_LEARNT = 0.25
# A known burst is found by its own energy, so it must be long enough for weak patterns too.
_LEAST_REPEATS = 256
# About the most guard slots and quiet slots that come with a burst's known symbols.
_BURST_EXTRA = 50
# The usual length of a calibration's recording, and the limit after the host has stalled.
_RECORDING_SAMPLES, _MOST_SAMPLES = 1_500_000, 3_500_000
# Margins on a recording's length, since the host's speed varies. A short recording is wasted.
_SPARE, _SPARE_S = 0.25, 0.05
# Over many steps the host's speed averages out, so the first margin is capped until it once fails.
_MOST_SPARE_S = 0.1
# The mean of this many steps is trusted alone.
_MANY_STEPS = 40
_LEAST_STEP_S = 0.001


class SteppedBackend(HardwareBackend):
    """Sends a block as one burst for each pattern, for boards that have no marker input.

    Attributes:
        latency_s: How long after it has acknowledged a trigger the generator may still start. It is
            None until it has been measured.
    """

    timing = "stepped"

    def __init__(self, bench: Bench, campaign: Campaign, control: Control, emit: Listener) -> None:
        super().__init__(bench, campaign, control, emit)
        self.latency_s: float | None = None
        self._usual_latency_s, self._most_spare_s = _GUESSED_LATENCY_S, _MOST_SPARE_S
        self._step_s = self.with_retries(self._time_a_step)

    @property
    def recording_limits(self) -> RecordingLimits:
        return self.limits_for(_LEAST_REPEATS)

    def limits_for(self, repeats: int) -> RecordingLimits:
        """These stay well within the four million samples that any analyser can hold."""
        signal, body = self.campaign.signal, min(repeats, LONGEST_BODY)
        recording_s = min(_RECORDING_SAMPLES / signal.sample_rate_hz, 5.0)
        data_s = recording_s * (0.7 if self.locked else 0.5)
        burst_s = self._step_s + self._wait_s + (body + _BURST_EXTRA) / signal.symbol_rate_hz
        patterns = max(int(data_s / burst_s), 1)
        symbol_s = recording_s / patterns / body
        return RecordingLimits(patterns, patterns * body, symbol_s, body, LONGEST_BODY)

    @property
    def _wait_s(self) -> float:
        return self.bench.config.surface.settle_s + (self.latency_s or 0.0)

    def _play(self, transmission: Transmission, meanwhile: Callable[[], object]) -> Acquisition:
        signal, bursts = self.campaign.signal, arrange(transmission, not self.locked)
        burst_s = len(bursts.burst) / signal.symbol_rate_hz
        steps, streamed = len(bursts.rows), self.recorder.streams
        lead_s = 0.0 if streamed else self.recorder.lead_s
        needed_s = steps * self._spacing_s(burst_s) + _SPARE_S + lead_s
        host_s = steps * self._step_s
        wanted_s = needed_s + host_s + min(_SPARE * host_s, self._most_spare_s)
        # After one long stall of the host, the next recording must still fit into the analyser.
        recording_s = min(wanted_s, max(_MOST_SAMPLES / signal.sample_rate_hz, needed_s))
        self.load(bursts.burst, transmission.power_dbm)
        self.recorder.arm_for_steps(recording_s)
        windows_s = self._step(transmission.table, bursts, burst_s, meanwhile)

        def receiver(iq: Recording) -> Reception | None:
            try:
                reception = receive_bursts(iq, bursts, windows_s, signal, lead_s, streamed)
            except BurstLate:
                self._adapt_latency(late=True)
                raise
            if streamed and reception:
                self._adapt_latency(late=False)
            return reception

        acquisition = self.fetch(receiver)
        if not np.array_equal(
            self.bench.surface.read_pattern(), transmission.table.states[bursts.rows[-1]]
        ):
            raise DeviceError("Surface", "it lost its pattern", "Check its supply and cables.")

        took_s = windows_s[-1, 1] + burst_s
        step_s = max((took_s - lead_s) / steps - self._spacing_s(burst_s), 0)
        # Raise the estimate at once but lower it slowly, since only a short recording is wasted.
        weight = 1 if steps >= _MANY_STEPS and self._most_spare_s < math.inf else 1 / 4
        self._step_s = max(step_s, self._step_s + weight * (step_s - self._step_s))
        if took_s > recording_s and acquisition.status is Status.OK and not streamed:
            self._most_spare_s = math.inf
            return replace(acquisition, status=Status.TOO_SLOW)
        return acquisition

    def _adapt_latency(self, late: bool) -> None:
        """Wait longer after a late burst, and less again while all is well, as after one stall."""
        if self.latency_s is None:
            return
        if late:
            self.latency_s = min(_LATER * self.latency_s + _LEAST_STEP_S, _LONGEST_STREAM_LATENCY_S)
            self._usual_latency_s += _LEARNT * (self.latency_s - self._usual_latency_s)
        else:
            self.latency_s += _LEARNT * (self._usual_latency_s - self.latency_s)

    def _spacing_s(self, burst_s: float) -> float:
        """The least time from one burst to the next."""
        apart_s = 0.0 if self.recorder.streams else self.latency_s or 0.0
        return max(burst_s, apart_s) + self._wait_s

    def _step(
        self, table: Patterns, bursts: Bursts, burst_s: float, meanwhile: Callable[[], object]
    ) -> NDArray[np.float64]:
        """Send the bursts, and return the windows in which `receive_bursts` will find them."""
        slack_s = SEARCH_SYMBOLS / self.campaign.signal.symbol_rate_hz
        clock, fired_s, next_s = start_clock(self.bench), np.empty((len(bursts.rows), 2)), 0.0
        for step, row in enumerate(bursts.rows.tolist()):
            self.bench.power.require_on()
            self.set_pattern(table[row])
            time.sleep(self.bench.config.surface.settle_s)
            clock.wait_until(next_s)
            fired_s[step] = clock.fire()
            fired_s[step, 1] += self.latency_s or 0.0
            # Other work could keep the host from reading a stream, which would then overflow.
            if step == len(fired_s) - 1 and not clock.exact:
                meanwhile()
            if not clock.exact:
                # The recording began with the first burst, whose time is as uncertain as any
                # other's. Bursts stay further apart than that, or one could pass for the next.
                uncertainty_s = fired_s[0, 1] - fired_s[0, 0] + 2 * slack_s
                next_s = fired_s[step, 1] + uncertainty_s + self.recorder.lead_s * (step == 0)
            clock.wait_until(fired_s[step, 1] + burst_s)
        if clock.exact:
            return np.asarray(fired_s - [slack_s / SEARCH_SYMBOLS, 0])
        return np.asarray(fired_s - fired_s[0, ::-1] + [-slack_s, slack_s])

    def _time_a_step(self) -> float:
        """Return a first, generous estimate of the time that the host needs for each burst."""
        states = self.bench.surface.read_pattern()
        start_s = time.perf_counter()
        for _ in range(3):
            self.set_pattern(Patterns.passive(states))
            self.bench.generator.is_rf_on()
        return 2 * ((time.perf_counter() - start_s) / 3 + _LEAST_STEP_S)

    def _prepare(self, pattern: Patterns, power_dbm: float) -> None:
        super()._prepare(pattern, power_dbm)
        if self.carrier_found and self.latency_s is None:
            self.set_pattern(pattern)
            self.load(self._tuning.burst, power_dbm)
            self.latency_s = self._measure_latency()

    def _measure_latency(self) -> float:
        """Measure how late a burst may begin, since its pattern must stay until it is over.

        A recording that needs no trigger is running by the time that it is armed. The burst's place
        in it, less the time until the generator answered, is therefore an upper limit.
        """
        recorder, signal, limits_s = self.recorder, self.campaign.signal, list[float]()
        burst_s = len(self._tuning.burst) / signal.symbol_rate_hz
        recorder.configure()
        for _ in range(_LATENCY_READINGS):
            self.checkpoint()
            spare_s = 2 * limits_s[-1] + _SPARE_S if limits_s else _LONGEST_LATENCY_S
            try:
                recorder.arm(burst_s + spare_s, free=True)
            except DeviceError:
                # Not every analyser can run free. One that has failed will say so again.
                break
            before_s, took_s = start_clock(self.bench).fire()
            if carrier := locate(recorder.fetch(), signal):
                limits_s.append(max(carrier.start_s - took_s, 0))
        if len(limits_s) < 2:
            return _GUESSED_LATENCY_S
        # The largest reading may be a stall of the host, so it is left out. The margin allows
        # later bursts to vary twice as widely as these did.
        margin_s = _SPARE_STREAM_S if recorder.streams and before_s < took_s else _SPARE_LATENCY_S
        least_s, *_, high_s, _ = sorted([min(limits_s), *limits_s])
        latency_s = 2.1 * high_s - least_s + margin_s
        if recorder.streams:
            self._usual_latency_s = 3 * float(np.median(limits_s)) + margin_s
            return max(latency_s, self._usual_latency_s)
        start_unknown = recorder.triggered and recorder.lead_s > 0
        return min(latency_s, _GUESSED_LATENCY_S) if start_unknown else latency_s
