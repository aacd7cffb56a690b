"""Calibrate across a band with the bench's network analyser."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibration.band import Band
from calibration.band.codes import Traces
from calibration.band.survey import BandSurvey
from calibration.groups import group_elements
from calibration.model import CalibrationError, Patterns
from drivers.protocols import Sweep
from sim.common.arrays import Real
from testbed.backends.sweeps import Sweeps, start_sweeps
from testbed.bench.connect import BenchLike, config_of
from testbed.bench.limits import check_amplifier_count
from testbed.calibrating.saving import CalibrationSaver
from testbed.common.levels import RELATIVE, VNA_CHAIN, Levels
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Calibrating, Event, Listener, Warned
from testbed.radio.estimators.noise import Noise
from testbed.records import Calibration, now

# Surfaces for one carrier are usually good over a few per cent of it.
_HALF_SPAN = 0.05


def uses_vna(campaign: Campaign, config: BenchConfig) -> bool:
    """Return whether `calibrate` takes the bench's VNA, rather than its link."""
    settings = campaign.calibration
    if settings.instrument == "auto" and campaign.antennas == 1:
        return config.vna is not None and not (settings.method == "power" and config.has_link)
    return settings.instrument == "vna"


def check_vna_power_unit(campaign: Campaign) -> None:
    """Refuse a power that was typed in dBFS. The sweep's other powers may be a radio's."""
    power = campaign.calibration_power_dbm
    if getattr(power, "unit", None) == RELATIVE:
        raise InputError(
            f"the power for calibrating is given as {power:g} {RELATIVE}, but a VNA has its powers "
            'in dBm. Give calibration.power_dbm in dBm, or set calibration.instrument = "link" to '
            "measure with a radio."
        )


def sweep_of(campaign: Campaign, config: BenchConfig) -> Sweep:
    """Return the campaign's sweep. By default the campaign's frequency is one of its points."""
    settings, centre_hz = campaign.calibration, campaign.frequency_hz
    points = settings.points
    if settings.band_hz:
        start_hz, stop_hz = settings.band_hz
    else:
        lowest_hz, highest_hz = config.limits.frequency_hz if config.limits else (0, np.inf)
        lowest_hz = min(max(lowest_hz, (1 - _HALF_SPAN) * centre_hz), centre_hz)
        highest_hz = max(min(highest_hz, (1 + _HALF_SPAN) * centre_hz), centre_hz)
        step_hz = (highest_hz - lowest_hz) // points if points > 1 else 0
        # The step is rounded down to two digits, so that the points are round numbers.
        unit_hz = 10 ** max(len(str(int(step_hz))) - 2, 0)
        step_hz = step_hz // unit_hz * unit_hz
        share = (centre_hz - lowest_hz) / (highest_hz - lowest_hz or 1)
        start_hz = centre_hz - step_hz * round(share * (points - 1))
        stop_hz = start_hz + step_hz * (points - 1)
    points = 1 if start_hz == stop_hz else points
    power_dbm = float(campaign.calibration_power_dbm)
    return Sweep(start_hz, stop_hz, points, settings.if_bandwidth_hz, power_dbm)


def describe_sweep(campaign: Campaign, config: BenchConfig) -> str:
    """Say what the VNA will transmit, for the question that comes before RF is switched on."""
    sweep, amplifiers = sweep_of(campaign, config), ", with the amplifiers on"
    return (
        f"{sweep.power_dbm:g} dBm from the VNA, at {sweep.start_hz / 1e9:g} to "
        f"{sweep.stop_hz / 1e9:g} GHz{amplifiers * campaign.modulation.amplified}"
    )


def calibrate_with_vna(
    campaign: Campaign, bench: BenchLike, emit: Listener, control: Control, saver: CalibrationSaver
) -> Calibration:
    """Calibrate across the band. If that is cut short, `saver` gets the passes that were whole."""
    settings, config, amplified = (
        campaign.calibration,
        config_of(bench),
        campaign.modulation.amplified,
    )
    if settings.method == "power":
        raise InputError('a VNA measures phases, so it needs calibration.method = "coherent"')
    check_vna_power_unit(campaign)
    if settings.state_file:
        emit(Warned("A VNA learns the state table at each frequency; the given one is not used."))
    survey: BandSurvey | None = None

    def with_progress(event: Event) -> None:
        if isinstance(event, Calibrating) and survey:
            event = replace(event, planned_sweeps=max(survey.planned_sweeps, event.captures))
        emit(event)

    def finished(band: Band) -> Calibration:
        return _as_calibration(band, campaign.frequency_hz, sweeps)

    sweep, retries = sweep_of(campaign, config), campaign.capture.retries
    try:
        with start_sweeps(
            bench, sweep, with_progress, control, amplified=amplified, retries=retries
        ) as sweeps:
            survey = _survey(sweeps, campaign)
            accuracy_deg, most = settings.accuracy_deg, settings.max_sweeps
            if settings.duration_s:
                most = int(settings.duration_s * sweeps.sweep.if_bandwidth_hz / sweep.points)
            band = survey.run(None if settings.duration_s else accuracy_deg, most)
            saver.measured = calibration = finished(band)
    except BaseException as error:
        # Fitting takes a moment, so it waits until here, where the power is off.
        with suppress(CalibrationError):
            if survey and not saver.measured:
                if partial := survey.result():
                    saver.measured = finished(partial)
                elif not isinstance(error, CalibrationError | InputError):
                    error.add_note(
                        "No calibration was saved, since the first pass over the patterns was "
                        "not finished."
                    )
        raise
    if calibration.frequency_hz != campaign.frequency_hz:
        try:
            calibration.at(campaign.frequency_hz)
        except InputError as error:
            reason = str(error).removesuffix(" Calibrate again.")
            emit(
                Warned(f"The result is shown at {calibration.frequency_hz / 1e9:.9g} GHz: {reason}")
            )
    for note in calibration.estimate.notes:
        emit(Warned(note))
    return calibration


def _survey(sweeps: Sweeps, campaign: Campaign) -> BandSurvey:
    settings, amplified = campaign.calibration, campaign.modulation.amplified
    board = sweeps.bench.board(amplified)
    if amplified:
        check_amplifier_count(sweeps.bench.config, board.elements)

    def measure(patterns: Patterns, frequencies_hz: Real) -> Traces:
        if not np.array_equal(frequencies_hz, tuned[0]):
            sweeps.retune(float(frequencies_hz[0]), float(frequencies_hz[-1]), len(frequencies_hz))
            tuned[0] = frequencies_hz
        return sweeps.measure(patterns)

    tuned = [sweeps.frequencies_hz]
    return BandSurvey(
        measure,
        replace(board, groups=group_elements(board, settings.groups)),
        sweeps.frequencies_hz,
        _inside(sweeps.frequencies_hz, campaign.frequency_hz),
        np.random.default_rng(campaign.seed),
        shared=settings.states != "per-element",
    )


def _inside(points_hz: Real, frequency_hz: float) -> float:
    """Return the frequency, or the middle point if it lies outside the band."""
    inside = points_hz[0] <= frequency_hz <= points_hz[-1]
    return frequency_hz if inside else float(points_hz[len(points_hz) // 2])


def _as_calibration(band: Band, frequency_hz: float, sweeps: Sweeps) -> Calibration:
    """Return the calibration at `frequency_hz` or, if the band cannot give that, near it."""
    try:
        estimate = band.at(frequency_hz)
    except CalibrationError:
        distances_hz = np.abs(band.frequencies_hz - _inside(band.frequencies_hz, frequency_hz))
        frequency_hz = float(band.frequencies_hz[distances_hz.argmin()])
        estimate = band.at(frequency_hz)
    bench = sweeps.bench
    return Calibration(
        estimate,
        Noise(0),
        frequency_hz,
        surface=str(bench.surface.identity),
        origin=bench.origin,
        created=now(),
        levels=Levels(chain=f"{VNA_CHAIN} {bench.devices['vna'].identity.model}"),
        band=band,
    )
