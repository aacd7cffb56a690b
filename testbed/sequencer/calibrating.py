"""Calibrate a bench over the air, and refuse a calibration that belongs to another."""

import math
from dataclasses import replace
from threading import Event as Flag

import numpy as np

from calibration import coherent
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.errors import InputError
from testbed.events import Listener, Notice
from testbed.records import Calibration, now
from testbed.sequencer.link import Link
from testbed.sequencer.meter import FieldMeter


def calibrate_over_air(
    bench: Bench, link: Link, campaign: Campaign, emit: Listener, stop: Flag
) -> Calibration:
    """The bench must be powered."""
    meter = FieldMeter(link, bench.surface.clocking, campaign, emit, stop)
    estimate = coherent.calibrate(
        meter,
        bench.board(campaign.modulation.amplified),
        np.random.default_rng(campaign.seed),
        accuracy_deg=campaign.calibration.accuracy_deg,
        max_symbols=campaign.calibration.max_symbols,
    )
    for note in estimate.notes:
        emit(Notice(note))
    return Calibration(
        estimate,
        meter.noise_meter.noise.scaled(1 / campaign.signal.symbol_rate_hz),
        campaign.frequency_hz,
        surface=str(bench.surface.identity),
        origin=bench.origin,
        created=now(),
    )


def check_frequency(calibration: Calibration, campaign: Campaign) -> None:
    if not math.isclose(calibration.frequency_hz, campaign.frequency_hz, rel_tol=1e-6):
        raise InputError(
            f"the calibration was made at {calibration.frequency_hz / 1e9:.9g} GHz, but the "
            f"campaign runs at {campaign.frequency_hz / 1e9:.9g} GHz. Calibrate again."
        )


def check_board(calibration: Calibration, bench: Bench) -> None:
    board = calibration.estimate.model.board
    here = bench.board(amplified=board.amplifier_groups is not None)
    if bench.amplifiers is None:
        board = replace(board, amplifier_groups=None)
    if calibration.surface != str(bench.surface.identity):
        raise InputError(
            f"the calibration belongs to {calibration.surface}, but this bench has "
            f"{bench.surface.identity}. Calibrate again."
        )
    if board != here:
        raise InputError(
            "the board's size, states or amplifier lines have changed since the calibration. "
            "Calibrate again."
        )
