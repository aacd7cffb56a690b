"""Watch for drift during a run, and warn or renew the codebook when there is too much."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from testbed.analysis.diagnosis.ranking import NAMED_DB
from testbed.analysis.drift import drift_of
from testbed.analysis.measured_points import measured_points
from testbed.backends.base import Acquisition, Backend, tries
from testbed.config.campaign import Campaign
from testbed.events import CodebookChosen, Listener, Warned
from testbed.records import Codebook
from testbed.sequencer.beam_monitor import BeamMonitor
from testbed.sequencer.blocks import transmission_of


class DriftMonitor:
    """Holds the run's codebook, and compares each block's probes with it.

    Args:
        campaign: Gives the limit on drift, and what to do beyond it.
        codebook: The codebook to begin with.
        index: Its index among the capture's codebooks.
        renew: Replaces a codebook that has drifted. It is None if there is no bench.
        emit: Receives the warnings and each new codebook.
        align: Measures the phases between the ports again. It is None if there is no bench.

    Attributes:
        stale: Whether a new codebook is due.
    """

    def __init__(
        self,
        campaign: Campaign,
        codebook: Codebook,
        index: int,
        renew: Callable[[Codebook], Codebook] | None,
        emit: Listener,
        align: Callable[[Codebook], Codebook] | None = None,
    ) -> None:
        self._campaign, self._renew, self._emit = campaign, renew, emit
        self.codebook, self.index = codebook, index
        self.stale = False
        self._has_held = self._warned = False
        self._beam = BeamMonitor(align) if align and codebook.calibration.antennas else None

    def vetted(self, acquisition: Acquisition, power_dbm: float) -> Acquisition:
        """Reject a block whose beam was spoilt, and go on with the beam that makes up for it."""
        if self._beam:
            acquisition, codebook = self._beam.check(acquisition, self.codebook, power_dbm)
            self.adopt(codebook)
        return acquisition

    def adopt(self, codebook: Codebook) -> None:
        """Go on with this codebook, and announce it if it is a new one."""
        if codebook is not self.codebook:
            self.codebook, self.index = codebook, self.index + 1
            self._emit(CodebookChosen(codebook))

    def check_measured(self) -> None:
        """Act on what measuring the patterns has shown of a calibration that was made earlier."""
        points, drift = measured_points(self.codebook), self._campaign.drift
        if not (points and points.stale and points.miss_percent > drift.limit_percent):
            return
        finding = f"The patterns are {points.miss_percent:.0f} % from where they were calibrated"
        if drift.action == "recalibrate":
            self.stale = True
            self._emit(Warned(f"{finding}; calibrating again."))
        elif points.shortfall_db > NAMED_DB:
            gain = f"Calibrating again may win back {points.shortfall_db:.1f} dB"
            self._emit(Warned(f"{finding}. {gain}; the run goes on with the measured points."))

    def check_before_run(self, backend: Backend) -> None:
        """Test a calibration that was made earlier, with one short block that is not stored."""
        self._has_held = True
        words = np.arange(self.codebook.patterns, dtype=np.uint16)
        transmission = transmission_of(words, self.codebook, self._campaign.calibration_power_dbm)
        *_, acquisition = tries(backend, transmission, 1 + self._campaign.capture.retries)
        if acquisition.error:
            raise acquisition.error
        if acquisition.reception:
            self.observe(acquisition.reception.pilots, transmission.power_dbm)
        else:
            self._drifted(f"The calibration could not be confirmed ({acquisition.status.label})")

    def observe(self, pilots: NDArray[np.void], power_dbm: float) -> None:
        """Measure the drift in one block's known slots."""
        drift = drift_of(pilots, self.codebook, power_dbm)
        if drift.at_least_percent > self._campaign.drift.limit_percent:
            where = "measured" if self.codebook.correction else "calibrated"
            self._drifted(f"The patterns are {drift.percent:.0f} % from where they were {where}")
        else:
            self._has_held = True

    def refresh(self) -> None:
        """Renew the codebook if that is due."""
        if self.stale and self._renew:
            # A copy, since the run counts a renewal even if it changed nothing.
            self.adopt(replace(self._renew(self.codebook)))
            self.stale = self._has_held = self._warned = False
            self.check_measured()

    def _drifted(self, finding: str) -> None:
        if self.stale or self._warned:
            return
        action = self._campaign.drift.action
        # If a new codebook fails on its very first block, another would fail too.
        if action != "warn" and self._renew and self._has_held:
            self.stale = True
            doing = "correcting them" if action == "correct" else "calibrating again"
            self._emit(Warned(f"{finding}; {doing}."))
        else:
            self._warned, advice = True, "Run ris check"
            if self._has_held:
                advice = 'Calibrate again, or set drift.action = "correct"'
            self._emit(Warned(f"{finding}. {advice}; the run goes on."))
