"""Clocked timing without a marker: one edge starts the controller's timer, which the host trims."""

import math
import time
from dataclasses import replace

import numpy as np

from calibration.model import Patterns
from drivers.protocols import TimedSurface
from testbed.backends.base import Acquisition
from testbed.backends.clocked import ClockedBackend
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.events import Listener, Note
from testbed.radio.receivers import pattern_lag, timer_slip
from testbed.radio.reception import Impairments
from testbed.radio.transmit.frame import GUARD_SLOTS
from testbed.radio.transmit.pulse import LEAD_SAMPLES
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Status

# A crystal moves by well under 1 ppm in this time, even while it warms up, and 5 ppm do no harm.
_TRIM_AGAIN_S = 60.0


class TimedBackend(ClockedBackend):
    """For a radio that raises a pin while it transmits.

    Attributes:
        slip: How much faster than the radio's clock the controller's runs, as a share. It is None
            until it has been measured.
    """

    def __init__(
        self,
        bench: Bench,
        surface: TimedSurface,
        campaign: Campaign,
        control: Control,
        emit: Listener,
    ) -> None:
        super().__init__(bench, surface, campaign, control, emit)
        self._timer, self.slip = surface, None
        self._delay = LEAD_SAMPLES / campaign.signal.samples_per_symbol
        """From the edge to the first slot, in symbols. It may be negative."""
        self._slower, self._trim_at_s, self._trimmed_for_payload = 0.0, 0.0, False

    slip: float | None

    @property
    def _lag(self) -> int:
        """A timer cannot start before its edge, so it then starts at a later slot."""
        return max(math.ceil(-self._delay), 0)

    def _arm(self, steps: int) -> None:
        symbol_s = (1 + (self.slip or 0.0)) / self.campaign.signal.symbol_rate_hz
        delay_s = (self._delay + self._lag) * symbol_s
        self._timer.arm_timed(symbol_s * (1 + self._slower), delay_s, steps)

    def _noted(self, impairments: Impairments) -> Impairments:
        return replace(impairments, timer_slip_ppm=1e6 * (self.slip or 0.0))

    def _align(self, transmission: Transmission) -> Acquisition | None:
        """Trim the timer: at first, again with the payload's strong patterns, and now and then."""
        first_payload = not (transmission.known or self._trimmed_for_payload)
        if time.monotonic() < self._trim_at_s and not first_payload:
            return None
        table = self._contrasting(transmission.table[transmission.reference_row])
        frame = pattern_lag.lag_frame(len(table), self._most_slots - GUARD_SLOTS, most_runs=64)
        self._slower = meant = timer_slip.SWEPT_SYMBOLS / len(frame) + timer_slip.MOST_SLIP
        try:
            acquisition = self._record(table, frame, transmission.power_dbm)
        finally:
            self._slower = 0.0
        if acquisition.status is not Status.OK or acquisition.recording is None:
            return acquisition
        found = timer_slip.measure_slip(acquisition.recording, frame, self.campaign.signal, meant)
        if found is None and self.slip is None:
            # With an untrimmed timer, symbols would meet the wrong patterns without a sign of it.
            return Acquisition(Status.NO_SYNC)
        self._trim_at_s = time.monotonic() + _TRIM_AGAIN_S
        self._trimmed_for_payload |= not transmission.known
        if found:
            known, self._delay = self.slip is not None, self._delay - found.late
            self.slip = (self.slip or 0.0) + meant - found.rate
            if not known:
                self._emit(Note(f"The {self.slip_in_words}."))
        return None

    @property
    def slip_in_words(self) -> str:
        """A clause that can follow "The"."""
        ppm = 1e6 * (self.slip or 0.0)
        return f"controller's clock is {ppm:+.0f} ppm from the radio's, and its timer is trimmed"

    def _contrasting(self, reference: Patterns) -> Patterns:
        """Return the reference, its opposite in phase, and two random patterns."""
        panel, rng = self.bench.surface.panel, np.random.default_rng(self.campaign.seed)
        phases = np.array([each for each in range(panel.states) if each != panel.off_state])
        opposite = np.arange(panel.states)
        opposite[phases] = np.roll(phases, len(phases) // 2)
        drawn = rng.choice(phases, (pattern_lag.PATTERNS - 2, panel.elements))
        states = np.vstack([reference.states, opposite[reference.states], drawn]).astype(np.uint8)
        table = Patterns(states, reference.amplifiers.repeat(len(states), axis=0))
        return table[np.arange(min(len(table), self._timer.clocking.table_size))]
