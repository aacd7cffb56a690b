"""Take recordings, and adjust the analyser's tuning, input range and trigger to what they show."""

from contextlib import suppress

import numpy as np

from drivers.errors import DeviceError, NoTrigger
from drivers.protocols import Recording
from drivers.radio.analyser import RadioAnalyser
from sim.common.units import to_db
from testbed.backends.input_range import InputRange
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.errors import Stopped
from testbed.events import Listener, Warned
from testbed.radio.receivers.clocked import SEARCH_SYMBOLS

# As a share of the symbol rate. The receiver finds offsets up to 0.25, so there is room for drift.
RETUNE_BEYOND = 0.1
# Without a trigger: a first guess at how late the waveform begins, and a margin on later ones.
_FIRST_LEAD_S, _SPARE_LEAD_S = 0.1, 0.02
# One missed trigger may be a passing fault.
_MISSES = 2


class RecordAgain(Exception):
    """A setting has been corrected, so the recording is repeated. This is not a failed attempt."""


class Refused(RecordAgain):
    """The analyser does not accept that tuning or sample rate, and is set as it was before."""


class Recorder:
    """The analyser as a run uses it.

    Attributes:
        range: The input range.
        streams: Whether the analyser is a radio, whose samples arrive while it records.
        offset_hz: How far above the campaign's frequency the analyser is tuned.
        can_retune: False once the analyser has refused or ignored another tuning.
        triggered: Whether a recording waits for the marker.
        lead_s: How long after the start of a recording the waveform may begin.
        latest_s: The latest that it has begun so far, or 0 if it always began at the trigger.
        missing_trigger: The error that showed that no trigger arrives, although the bench file says
            that there is a trigger cable.
    """

    def __init__(self, bench: Bench, campaign: Campaign, emit: Listener) -> None:
        self._bench, self._campaign, self._emit = bench, campaign, emit
        self._settings = bench.config.receiver
        self.range = InputRange(self._settings.range_dbm, fixed=self._settings.is_radio)
        self.streams = isinstance(bench.analyser, RadioAnalyser)
        self.offset_hz = 0.0
        self.can_retune = True
        self.triggered = self._settings.triggered and not (
            self._settings.is_radio or bench.config.transmitter.is_radio
        )
        self.lead_s = 0.0 if self.triggered else _FIRST_LEAD_S
        self.latest_s = self._fetched_at_s = 0.0
        self.missing_trigger: NoTrigger | None = None
        self._misses: int | None = 0
        self._configured: tuple[float, float, float] | None = None
        self._accepted: tuple[float, float, float] | None = None

    def configure(self, rate_hz: float | None = None) -> None:
        """Set the analyser up, unless nothing has changed. The default rate is the campaign's.

        The user never asked for a lower range or another tuning, so a refusal of either must not
        end the run. A refused range is given up, and any other refusal raises `Refused`.
        """
        wanted = (
            self._campaign.frequency_hz + self.offset_hz,
            rate_hz or self._campaign.signal.sample_rate_hz,
            self.range.level_dbm,
        )
        if wanted == self._configured:
            return
        self._configured, accepted = None, self._accepted
        if accepted and (wanted[:2] != accepted[:2] or wanted[2] < accepted[2]):
            # Twice, since the first failure may be a fault on the wire.
            for _ in range(2):
                with suppress(DeviceError):
                    return self._set(wanted)
            self._set(accepted)
            if wanted[2] < accepted[2]:
                self.range.level_dbm = self.range.lowest_dbm = accepted[2]
                return self.configure(rate_hz)
            self.offset_hz = accepted[0] - self._campaign.frequency_hz
            if wanted[1] == accepted[1] or rate_hz is None:
                self.can_retune = False
            raise Refused
        self._set(wanted)

    def _set(self, settings: tuple[float, float, float]) -> None:
        self._bench.analyser.configure(*settings)
        self._configured = self._accepted = settings

    def arm(self, duration_s: float, *, free: bool = False) -> None:
        """Prepare to record a waveform of that length. With `free`, do not wait for the trigger."""
        duration_s += SEARCH_SYMBOLS / self._campaign.signal.symbol_rate_hz + self.lead_s
        if self.triggered and not free:
            self._bench.analyser.arm(duration_s)
        else:
            self._bench.analyser.arm(duration_s, triggered=False)

    def arm_for_steps(self, duration_s: float) -> None:
        """Prepare to record bursts for that long. A stream just runs until they are over."""
        if self.streams:
            tail_s = SEARCH_SYMBOLS / self._campaign.signal.symbol_rate_hz
            self._bench.analyser.arm(tail_s, triggered=False)
        else:
            self.arm(duration_s)

    def fetch(self) -> Recording:
        """Download the recording. Raise `RecordAgain` if it is useless but the next will not be."""
        bench = self._bench
        if isinstance(bench.analyser, RadioAnalyser):
            self._fetched_at_s = bench.analyser.present_s
        try:
            recording = bench.analyser.fetch()
        except NoTrigger as error:
            self._miss(error)
            raise
        self._misses = None
        # A block that was cut short by a switch-off must not be scored.
        bench.power.confirm_amplifiers()
        if self._settings.shared_reference and not bench.analyser.reference_locked():
            raise DeviceError(
                f"Analyser at {self._settings.resource}",
                "it is not locked to the external reference",
                "Check the 10 MHz cable from the generator, or set "
                "analyser.shared_reference = false.",
            )
        peak_dbm = to_db(float(np.abs(recording.samples).max(initial=0)) ** 2)
        limits = bench.config.limits
        if limits and limits.analyser_dbm is not None and peak_dbm > limits.analyser_dbm:
            raise Stopped(
                f"the analyser saw {peak_dbm:.1f} dBm, above limits.analyser_dbm = "
                f"{limits.analyser_dbm:g}. Lower the power, or add an attenuator."
            )
        if isinstance(bench.analyser, RadioAnalyser):
            self.range.quantisation_db = bench.analyser.quantisation_db
        if not np.isnan(peak_dbm) and self.range.follow(recording, peak_dbm):
            raise RecordAgain
        return recording

    def follow(self, start_s: float, offset_hz: float) -> None:
        """Adjust later recordings to the start time and carrier offset that were found."""
        rate_hz = self._campaign.signal.symbol_rate_hz
        # A stream runs on after `fetch`, so the host's own delay before that needs no lead.
        start_s -= self._fetched_at_s
        if start_s * rate_hz > SEARCH_SYMBOLS / 2:
            self.latest_s = max(self.latest_s, start_s)
            self.lead_s = max(self.lead_s, 2 * start_s + _SPARE_LEAD_S)
        if self.can_retune and abs(offset_hz - self.offset_hz) > RETUNE_BEYOND * rate_hz:
            self.offset_hz = float(round(offset_hz))

    def lengthen(self) -> None:
        """Record for longer after a frame was not found, since it may have begun too late."""
        self.lead_s = min(2 * self.lead_s, max(4 * self.latest_s + 2 * _FIRST_LEAD_S, self.lead_s))

    def _miss(self, error: NoTrigger) -> None:
        """Count a missed trigger, and stop waiting for the trigger if it has never come.

        A trigger that has come before is there, so missing it is a fault to report.
        """
        if self._misses is None or not self.triggered:
            return
        self._misses += 1
        if self._misses == _MISSES:
            self.triggered, self.lead_s, self.missing_trigger = False, _FIRST_LEAD_S, error
            self._emit(
                Warned(
                    "No trigger reaches the analyser, so it runs free and each frame is searched "
                    f"for. {error.advice} If there is none, set analyser.triggered = false."
                )
            )
        raise RecordAgain from error
