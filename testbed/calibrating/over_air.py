"""Calibrate a bench by measuring patterns over the air."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from calibration import coherent, power_only
from calibration.antennas.beam import focusing_beam
from calibration.antennas.model import Antennas
from calibration.antennas.survey import MeasurePorts, calibrate_ports
from calibration.estimate import Estimate
from calibration.groups import group_elements, membership
from calibration.measure import Measure, ReferenceTooWeak
from calibration.model import Board, Patterns
from testbed.bench.devices import Bench
from testbed.calibrating.codebook import as_measured
from testbed.calibrating.meter import Meter
from testbed.calibrating.saving import CalibrationSaver
from testbed.common.paths import user_path
from testbed.config.campaign import Campaign
from testbed.errors import InputError
from testbed.events import Listener, Warned
from testbed.files.tables.state_table import read_state_table, read_states
from testbed.records import Calibration, now

# Only one yes-or-no question is asked of these, so a few strong patterns are plenty.
_MIRROR_PATTERNS = 16
_MIRROR_REPEATS = 256


def calibrate_over_air(
    meter: Meter,
    bench: Bench,
    campaign: Campaign,
    emit: Listener,
    saver: CalibrationSaver,
    brief: bool = False,
    measure_ports: MeasurePorts | None = None,
) -> Calibration:
    """Calibrate the bench's surface with `meter`. `saver` gets the result as soon as it exists.

    A `brief` calibration is only as accurate as a run needs that measures its patterns afterwards.
    With `measure_ports`, every transmit port is calibrated.
    """
    antennas, coherently = None, partial(_coherently, meter, bench, campaign, brief)
    path, header = campaign.calibration.state_file, campaign.calibration.states_header
    tables = (read_states(path, campaign.frequency_hz, header)[1],) if path else ()
    if campaign.calibration.method == "power":
        estimate = _by_power(meter, bench, campaign)
    elif measure_ports:
        estimate, ports = calibrate_ports(measure_ports, coherently)
        antennas = Antennas(ports, focusing_beam(ports), np.zeros(ports.count))
        estimate = ports.estimate(estimate, antennas.beam)
    else:
        estimate = coherently(meter.fields)
    saver.measured = calibration = Calibration(
        estimate,
        meter.noise_per_hz,
        campaign.frequency_hz,
        surface=str(bench.surface.identity),
        origin=bench.origin,
        created=now(),
        phase_noise_rad=meter.phase_noise_rad,
        levels=bench.config.levels,
        antennas=antennas,
        tables=tables,
    )
    settled = settle_mirror(estimate, meter, campaign.seed)
    saver.measured = calibration = replace(calibration, estimate=settled)
    for note in settled.notes:
        emit(Warned(note))
    return calibration


def known_states(campaign: Campaign, board: Board | None = None) -> NDArray[np.complex128] | None:
    """Read the user's state table, if the campaign names one. It may leave the OFF state out."""
    path = campaign.calibration.state_file
    if path is None:
        return None
    table = read_state_table(
        user_path(path), campaign.frequency_hz, campaign.calibration.states_header
    )
    if board and board.off_state is not None and len(table) == board.states - 1:
        table = np.insert(table, board.off_state, 0)
    if board and len(table) != board.states:
        raise InputError(f"{path} has {len(table)} states, but the board has {board.states}")
    return table


def _coherently(
    meter: Meter, bench: Bench, campaign: Campaign, brief: bool, measure: Measure
) -> Estimate:
    settings, board = campaign.calibration, bench.board(campaign.modulation.amplified)
    table, duration_s = known_states(campaign, board), settings.duration_s
    learnt: Literal["shared", "per-element"] = "shared"
    if settings.states == "per-element":
        learnt = "per-element"
    accuracy_deg = None if brief else settings.accuracy_deg
    symbols = int(duration_s / meter.symbol_s) if duration_s else settings.max_symbols
    return coherent.calibrate(
        measure,
        board,
        np.random.default_rng(campaign.seed),
        accuracy_deg=coherent.SPEND_ALL_DEG if duration_s else accuracy_deg,
        max_symbols=symbols // campaign.antennas,
        least_repeats=meter.least_repeats,
        states=learnt if table is None else table,
        groups=group_elements(board, settings.groups),
    )


def _by_power(meter: Meter, bench: Bench, campaign: Campaign) -> Estimate:
    settings, board = campaign.calibration, bench.board(amplified=False)
    board = replace(board, groups=group_elements(board, settings.groups))
    return power_only.calibrate(
        meter.gains,
        board,
        np.random.default_rng(campaign.seed),
        readings=settings.readings,
        states=known_states(campaign, board),
    )


def settle_mirror(estimate: Estimate, meter: Meter, seed: int) -> Estimate:
    """Decide between a model and its mirror image, by measuring the phases of a few patterns."""
    if not estimate.ambiguous_mirror:
        return estimate
    model, member = estimate.model, membership(estimate.model.board)
    rng = np.random.default_rng(seed)
    states = rng.integers(model.board.states, size=(20 * _MIRROR_PATTERNS, member.max() + 1))
    drawn = as_measured(estimate, Patterns.passive(states.take(member, axis=1)))
    strongest = drawn[np.argsort(-np.abs(model.field(drawn)))[:_MIRROR_PATTERNS]]
    try:
        fields = meter.fields(strongest, strongest[0], _MIRROR_REPEATS).fields
    except ReferenceTooWeak:
        return estimate
    return power_only.settle_mirror(estimate, strongest, fields)
