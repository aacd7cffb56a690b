"""Judge a bench's health without a calibration: focus roughly, send a few blocks and diagnose.

The rough focus needs no fit. The response of element i in state s is taken to be proportional to
the sum of (y − ȳ) over the random patterns in which that element had that state, where y is a
pattern's field and ȳ the mean of all. This is the conditional sample mean method (Ren et al.,
"Configuring intelligent reflecting surface with performance guarantees: blind beamforming", 2023),
applied to fields in place of powers.
"""

import math
from dataclasses import replace

import numpy as np

from calibration.common.factors import aligned_states
from calibration.estimate import Estimate
from calibration.measure import ReferenceTooWeak
from calibration.model import Patterns, SurfaceModel
from calibration.synthesis import PatternSet
from drivers.errors import DeviceError
from sim.common.mapping import points_distance
from testbed.analysis.diagnosis.causes import FaultKind
from testbed.analysis.diagnosis.diagnosis import CHECK_SER, Diagnosis
from testbed.analysis.diagnosis.health import Health
from testbed.backends.base import ADVICE, tries
from testbed.backends.hardware import HardwareBackend
from testbed.calibrating.link_meter import LinkMeter
from testbed.config.campaign import Modulation
from testbed.events import broadcast
from testbed.radio.estimators.noise import Noise
from testbed.radio.transmit.frame import PROBE_SLOTS
from testbed.records import Calibration, Codebook, Status, now
from testbed.sequencer.blocks import block_of, detected, transmission_of
from testbed.sequencer.payload import Payload
from testbed.sequencer.plan import FIRST_QUIET_SLOTS

# Focusing from K random patterns gains about K times their power, up to the panel's own limit.
_RANDOM_PATTERNS = {"clocked": 128, "stepped": 32}
_REPEATS = 64
_PHASES = np.radians([0, 30, 60])
_PSK, _BLOCKS, _SYMBOLS = 4, 4, 3072


def measure_health(backend: HardwareBackend, reference: Patterns, modulation: Modulation) -> Health:
    """Measure the impairments, and what each costs `modulation` at an SER of `CHECK_SER`.

    `reference` must be a pattern that is strong enough to be received.
    """
    campaign, codebook = backend.campaign, _rough_codebook(backend, reference)
    power_dbm, payload = campaign.calibration_power_dbm, Payload(0, _PSK, codebook.patterns, {})
    diagnosis = Diagnosis([power_dbm], campaign.signal.symbol_rate_hz, backend.timing == "stepped")
    count = max(min(_SYMBOLS, backend.recording_limits.symbols - PROBE_SLOTS), 1)
    for number in range(_BLOCKS):
        words = payload.words(0, number, 0, count)
        transmission = replace(
            transmission_of(words, codebook, power_dbm), quiet_slots=FIRST_QUIET_SLOTS // 2
        )
        for acquisition in tries(backend, transmission, 1 + campaign.capture.retries):
            block = block_of(acquisition, 0, number, 0, keep_iq=False)
            if acquisition.reception:
                block = detected(block, acquisition.reception, words, codebook)
            diagnosis.add(block, codebook)
        if acquisition.status is Status.NO_SYNC:
            raise ReferenceTooWeak(ADVICE[acquisition.status])
        if acquisition.status is not Status.OK:
            raise acquisition.error or DeviceError(
                "Bench", acquisition.status.label, ADVICE[acquisition.status]
            )
    health = diagnosis.findings({0: count}, needed_snr(modulation)).health
    # There is no calibration yet that could be stale, and no prediction to doubt.
    found = tuple(each for each in health.impairments if each.name != FaultKind.STALE_CALIBRATION)
    return replace(health, impairments=found, doubts=(), unit=backend.bench.config.levels.receive)


def _rough_codebook(backend: HardwareBackend, reference: Patterns) -> Codebook:
    """Return three focused patterns and the reference, with their measured fields."""
    board, meter = backend.bench.board(amplified=False), LinkMeter(backend, broadcast())
    rng = np.random.default_rng(backend.campaign.seed)
    states = rng.integers(board.states, size=(_RANDOM_PATTERNS[backend.timing], board.elements))
    fields = meter.fields(Patterns.passive(states), reference, _REPEATS).fields
    shown = states[..., None, None] == np.arange(board.states)[:, None]
    response = np.tensordot(fields - fields.mean(), shown, 1)
    model = SurfaceModel(board, complex(fields.mean()), response)
    focused = Patterns.passive(aligned_states(model, np.angle(model.static) + _PHASES, False))
    table = Patterns.join(focused, reference)
    fields = meter.fields(table, reference, 4 * _REPEATS).fields
    calibration = Calibration(
        Estimate(model, np.zeros(response.shape), math.nan, 0),
        Noise(0),
        backend.campaign.frequency_hz,
        "",
        backend.bench.origin,
        now(),
        levels=backend.bench.config.levels,
    )
    chosen = PatternSet(table, np.full(len(table), board.elements), np.angle(fields), fields)
    return Codebook(calibration, chosen, _PSK)


def needed_snr(modulation: Modulation) -> float:
    """Return the outer ring's SNR at which erfc(d / 2σ) is `CHECK_SER`, for minimum distance d."""
    from scipy.special import erfcinv

    apsk = (modulation if modulation.scheme == "apsk" else Modulation()).apsk
    points = apsk.pattern_points
    return float(
        (2 * erfcinv(CHECK_SER) * np.abs(points).max() / points_distance(points, apsk.psk)) ** 2
    )
