"""Get the codebooks of a run on a bench: calibrate, choose the patterns, and measure them."""

from dataclasses import replace

import numpy as np

from calibration.measure import ReferenceTooWeak
from calibration.model import CalibrationError, Patterns
from testbed.analysis import summaries
from testbed.backends.base import KeepsFailing
from testbed.backends.hardware import HardwareBackend
from testbed.bench.limits import check_transmission
from testbed.calibrating.codebook import choose_codebook
from testbed.calibrating.link_gain import carried_over, needs_link_gain
from testbed.calibrating.link_meter import LinkMeter
from testbed.calibrating.measured_points import measure_points, measuring_power_dbm
from testbed.calibrating.over_air import calibrate_over_air, settle_mirror
from testbed.calibrating.ports import measure_moves, steered, strongest_model
from testbed.calibrating.saving import CalibrationSaver
from testbed.calibrating.suitability import check_usable
from testbed.events import Calibrating, Event, Listener, Note, Warned
from testbed.records import Calibration, Codebook

# The levels of random patterns vary widely, and the mean of this many is within about 3 dB.
_LEVEL_PATTERNS = 4


class CodebookSource:
    """Makes a run's first codebook, and a new one whenever the channel has drifted."""

    def __init__(self, backend: HardwareBackend, saver: CalibrationSaver, emit: Listener) -> None:
        self._backend, self._saver, self._emit = backend, saver, emit
        self._campaign = backend.campaign

    def first(self, given: Codebook | None) -> Codebook:
        """Return the codebook to begin with. `given` comes from the user's calibration."""
        if given is None:
            return self._recalibrated()
        codebook = self._on_this_link(self._with_mirror_settled(self.aligned(given)))
        return self._measured(codebook) if self._campaign.correction.measure else codebook

    def aligned(self, codebook: Codebook) -> Codebook:
        """Steer the codebook's beam, after measuring the phases between the ports again.

        If none has moved, or there is only one port, the very same codebook is returned.
        """
        if (antennas := codebook.calibration.antennas) is None:
            return codebook
        meter = LinkMeter(self._backend, self._without_progress)
        try:
            phases_rad = measure_moves(meter.port_fields, codebook, antennas)
        except (ReferenceTooWeak, KeepsFailing) as error:
            self._emit(Warned(f"The ports' phases could not be measured ({_cause(error)})."))
            phases_rad = np.zeros(len(antennas.beam))
        if phases_rad.any():
            antennas = antennas.turned(phases_rad)
            codebook = replace(codebook, calibration=steered(codebook.calibration, antennas))
            moved = summaries.port_phases(phases_rad)
            self._emit(
                Warned(f"The ports' phases have moved ({moved}). The beam now allows for it.")
            )
        self._backend.steer(antennas.beam)
        return codebook

    def renewed(self, drifted: Codebook) -> Codebook:
        """Answer drift in the way that the campaign asks for."""
        if self._campaign.drift.action == "correct":
            return self._measured(drifted)
        return self._recalibrated()

    def calibration(self, brief: bool = False) -> Calibration:
        """Calibrate. If `brief`, do so only as accurately as a run with measured points needs."""
        backend, campaign = self._backend, self._campaign
        backend.calibrated_at_dbm = campaign.calibration_power_dbm
        meter, panel = LinkMeter(backend, self._emit), backend.bench.surface.panel
        ports = meter.port_fields if campaign.antennas > 1 else None
        if brief:
            rng = np.random.default_rng(campaign.seed)
            states = rng.integers(panel.states, size=(_LEVEL_PATTERNS, panel.elements))
            meter.shorten_bursts(Patterns.passive(states))
        return calibrate_over_air(
            meter, backend.bench, campaign, self._emit, self._saver, brief, ports
        )

    def _recalibrated(self) -> Codebook:
        campaign, settings = self._campaign, self._campaign.calibration
        stated = settings.accuracy_is_stated or settings.duration_s or settings.method == "power"
        calibration = self.calibration(brief=campaign.correction.measure and not stated)
        check_usable(calibration, CalibrationError)
        codebook = self._chosen(calibration)
        return self._measured(codebook, fresh=True) if campaign.correction.measure else codebook

    def _chosen(self, calibration: Calibration) -> Codebook:
        """Choose the patterns, now that the limits can be checked against this bench's levels."""
        config, campaign = self._backend.bench.config, self._campaign
        highest_dbm = max(campaign.sweep.power_dbm)
        check_transmission(config, campaign, highest_dbm, strongest_model(calibration))
        codebook = choose_codebook(calibration, campaign)
        if antennas := codebook.calibration.antennas:
            self._backend.steer(antennas.beam)
        return codebook

    def _on_this_link(self, codebook: Codebook) -> Codebook:
        """Return the codebook, chosen again if its calibration has other instruments' levels."""
        backend, made = self._backend, codebook.calibration
        levels = backend.bench.config.levels
        if not needs_link_gain(made, levels):
            return codebook
        backend.calibrated_at_dbm = self._campaign.calibration_power_dbm
        meter = LinkMeter(backend, self._without_progress)
        try:
            calibration = carried_over(meter, codebook, levels, self._campaign.seed)
        except (ReferenceTooWeak, KeepsFailing) as error:
            self._emit(Warned(f"This link's gain could not be measured ({_cause(error)})."))
            return codebook
        source = made.levels.chain or ("other instruments" if made.surface else "a table")
        self._emit(
            Note(
                f"The calibration's levels are those of {source}. This link's gain differs by "
                f"{calibration.link_gain_db:+z.2f} dB, and the run allows for that."
            )
        )
        return self._chosen(calibration)

    def _measured(self, codebook: Codebook, fresh: bool = False) -> Codebook:
        backend, power_dbm = self._backend, measuring_power_dbm(codebook, self._campaign)
        backend.calibrated_at_dbm = max(backend.calibrated_at_dbm, power_dbm)
        meter = LinkMeter(backend, self._without_progress, power_dbm)
        weakest = int(np.abs(codebook.pattern_set.fields).argmin())
        try:
            meter.shorten_bursts(codebook.pattern_set.patterns[weakest])
            return measure_points(meter, codebook, self._campaign, self._emit, fresh)
        except (ReferenceTooWeak, KeepsFailing) as error:
            # The sweep may be stronger, and its own rejected blocks will say what is wrong.
            cause = _cause(error)
            text = f"The patterns could not be measured ({cause}), so their points stay unchanged."
            self._emit(Warned(text))
            return codebook

    def _with_mirror_settled(self, codebook: Codebook) -> Codebook:
        """Return the codebook, chosen again if its calibration might have been a mirror image."""
        if not codebook.calibration.estimate.ambiguous_mirror:
            return codebook
        meter = LinkMeter(self._backend, self._without_progress)
        estimate = settle_mirror(codebook.calibration.estimate, meter, self._campaign.seed)
        if estimate.ambiguous_mirror:
            text = "Pilots could not tell the calibration from its mirror image; ψ may be negated."
            self._emit(Warned(text))
        return choose_codebook(replace(codebook.calibration, estimate=estimate), self._campaign)

    def _without_progress(self, event: Event) -> None:
        if not isinstance(event, Calibrating):
            self._emit(event)


def _cause(error: ReferenceTooWeak | KeepsFailing) -> str:
    return error.cause if isinstance(error, KeepsFailing) else "no sync"
