"""Focus or null the surface: switch on, calibrate if need be, search, and leave the pattern set."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from drivers.errors import DeviceError
from sim.common.units import to_db
from testbed.bench.connect import BenchLike, config_of, connect
from testbed.bench.devices import Bench
from testbed.bench.limits import check_amplifier_count, check_sweep, check_transmission
from testbed.calibrating.over_air import calibrate_over_air, known_states, settle_mirror
from testbed.calibrating.ports import with_antennas
from testbed.calibrating.saving import CalibrationSaver
from testbed.calibrating.suitability import check_same_board, check_usable, flaw
from testbed.calibrating.with_vna import check_vna_power_unit, uses_vna
from testbed.common.atomic import refuse_existing, write_new
from testbed.common.paths import user_path
from testbed.config import toml_io
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Listener, Note, Warned, broadcast
from testbed.focusing.meters import TimedMeter, one_point, relative_to, start_meter
from testbed.focusing.notation import notation
from testbed.focusing.result import Focus
from testbed.focusing.search import Search, SearchResult
from testbed.records import Calibration
from testbed.sequencer.run import CalibrationLike, CampaignLike, calibration_of, campaign_of


def focus(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    calibration: CalibrationLike = None,
    null: bool = False,
    out: str | Path | None = None,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> Focus:
    """Set the pattern that gives the receiver the most power, or the least, and leave it set.

    The pattern is chosen from a calibration, and then improved by measurement. RF and the
    amplifiers are off afterwards, however it ends.

    Args:
        campaign: A `Campaign`, the path of a campaign file, or None for the built-in campaign. It
            gives the frequency, the mode and the `calibration` settings, with their power.
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.
        calibration: A `Calibration`, or the path of a file that holds one. With None, or if it no
            longer describes the channel, a short one is measured.
        null: Whether to find the least power in place of the most.
        out: A new file for the pattern, in the board's own notation. With None, none is written.
        listeners: Functions that are called with each event of `testbed.events`.
        control: Lets another thread pause or stop the work.

    Returns:
        The pattern, and its measured and predicted levels.

    Raises:
        InputError: If a setting is wrong, a limit would be broken, the calibration belongs to
            another board or frequency, or `out` exists.
        CalibrationError: If the signal is too weak, or the surface does not change it.
        DeviceError: If a device keeps failing.
        FileError: If the file cannot be written. The pattern is then on the board all the same.
        Stopped: If the work was stopped.

    Example:
        >>> import testbed
        >>> result = testbed.focus()
        >>> result.gain_db > 5, result.states.shape
        (True, (8, 16))
    """
    config, emit = config_of(bench), broadcast(*listeners)
    campaign, given = (
        _simplified(campaign_of(campaign, config), config),
        calibration_of(calibration),
    )
    given = given and with_antennas(given.at(campaign.frequency_hz), 1)
    _check(campaign, config, given)
    if path := None if out is None else user_path(out):
        refuse_existing(path)
    with CalibrationSaver(path, emit) as saver, connect(bench) as devices:
        if given:
            check_same_board(given, devices, emit)
        if campaign.modulation.amplified:
            check_amplifier_count(config, devices.surface.panel.elements)
        with start_meter(campaign, devices, emit, control or Control()) as meter:
            # A VNA's short calibration has no use later, and must not pass for the link's.
            kept = CalibrationSaver(None, emit) if uses_vna(campaign, config) else saver
            best = _search(meter, devices, campaign, given, null, emit, kept)
        states = best.pattern.states[0]
        _leave(devices, states, campaign.capture.retries)
        if path:
            write_new(path, notation(devices, states))
        return Focus(
            null,
            states.reshape(devices.surface.panel.rows, -1),
            to_db(float(best.found.power)),
            to_db(best.predicted),
            to_db(best.random),
            best.random_patterns,
            to_db(float(best.focus)),
            to_db(float(best.found.variance)),
            best.limited_by,
            relative_to(campaign, config),
            campaign.modulation.amplified,
            best.found.rounds,
            meter.air_s,
            campaign.frequency_hz,
            devices.origin,
            path,
        )


def _simplified(campaign: Campaign, config: BenchConfig) -> Campaign:
    """Drop the constellation and the sweep, which need not suit this bench."""
    changes = {
        "modulation": {"scheme": "apsk", "rings": "2", "psk": 1},
        "sweep": {"power_dbm": [campaign.calibration_power_dbm]},
    }
    if uses_vna(campaign, config):
        changes["calibration"] = {"max_symbols": max(campaign.calibration.max_sweeps, 1000)}
    return toml_io.changed(campaign, changes)


def _check(campaign: Campaign, config: BenchConfig, given: Calibration | None) -> None:
    if campaign.antennas > 1:
        raise InputError("focusing sends from one antenna, on port 0. Set antennas = 1.")
    if campaign.modulation.amplified and config.amplifiers.driver == "none":
        raise InputError(
            f'modulation.mode = "{campaign.modulation.mode}" needs amplifiers, but the bench file '
            "has none"
        )
    if uses_vna(campaign, config):
        check_vna_power_unit(campaign)
        check_sweep(config, one_point(campaign))
    else:
        model = given.estimate.model if given and given.levels == config.levels else None
        check_transmission(config, campaign, campaign.calibration_power_dbm, model)
    known_states(campaign)
    if given:
        check_usable(given)
        if campaign.modulation.amplified and given.estimate.model.board.layers == 1:
            raise InputError("the calibration was made without the amplifiers. Calibrate again.")


def _search(
    meter: TimedMeter,
    bench: Bench,
    campaign: Campaign,
    given: Calibration | None,
    null: bool,
    emit: Listener,
    saver: CalibrationSaver,
) -> SearchResult:
    settings, search = campaign.calibration, None
    if given:
        estimate = given.estimate
        if settings.method != "power":
            estimate = settle_mirror(estimate, meter, campaign.seed)
        foreign = uses_vna(campaign, bench.config) or given.levels != bench.config.levels
        search = Search(
            meter, estimate, campaign, settings.max_symbols, foreign or not given.surface
        )
        if search.stale:
            emit(Warned("The calibration no longer describes the channel, so it is not used."))
    if fresh := search is None or search.stale:
        brief = not (settings.accuracy_is_stated or settings.duration_s)
        made = calibrate_over_air(meter, bench, campaign, _without_warnings(emit), saver, brief)
        if reason := flaw(made):
            emit(Warned(f"The calibration is poor, and so may the result be: {reason}."))
        search = Search(meter, made.estimate, campaign, settings.max_symbols, foreign=False)
    elif given and (groups := given.estimate.model.board.groups):
        emit(
            Note(
                f"The calibration switches the elements in {len(set(groups))} groups, and so will "
                "the pattern. One of single elements can do better."
            )
        )
    assert search
    emit(Note(f"Measuring and improving the {'null' if null else 'focus'}."))
    return search.null(meter.faintest) if null else search.focus(fresh)


def _without_warnings(emit: Listener) -> Listener:
    """Pass a calibration's warnings on as notes, since the search makes up for most of them."""
    return lambda event: emit(Note(event.text) if isinstance(event, Warned) else event)


def _leave(bench: Bench, states: np.ndarray, retries: int) -> None:
    """Set the pattern once the power is off, so that nothing that follows can change it."""
    for left in reversed(range(1 + retries)):
        try:
            if bench.amplifiers:
                bench.amplifiers.select(np.zeros(len(states), bool))
            bench.surface.set_pattern(states)
            if np.array_equal(bench.surface.read_pattern(), states):
                return
        except DeviceError:
            if not left:
                raise
    raise DeviceError("Surface", "it does not keep the pattern", "Check its supply and cables.")
