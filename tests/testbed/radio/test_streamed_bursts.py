"""Bursts in a radio's stream, placed by hand."""

import numpy as np
import pytest

from calibration.model import Patterns
from drivers.protocols import Recording
from sim.common.mapping import psk_symbols
from testbed.config.campaign import Signal
from testbed.radio.estimators.gaps import SamplesLost
from testbed.radio.receivers.stepped import BurstLate, receive_bursts
from testbed.radio.transmit.bursts import arrange
from testbed.radio.transmit.frame import SlotKind
from testbed.radio.transmit.pulse import modulate
from testbed.radio.transmit.transmission import Transmission

SIGNAL = Signal(symbol_rate_hz=50e3)
WINDOW, PAUSE = 800, 6000


def receive(known, patterns, seed=0, free=False, late=None, silent=None, turn_after=None, cut=None):
    """Returns the largest error of a pattern's field. The last four name a step to disturb."""
    rng = np.random.default_rng(seed)
    fields = np.append(1, rng.uniform(0.5, 1, patterns - 1) * 1j ** rng.uniform(0, 4, patterns - 1))
    rows = np.arange(patterns).repeat(64 if known else 1000)
    sent = np.resize(psk_symbols(4), len(rows))
    table = Patterns.passive(np.zeros((patterns, 1)))
    bursts = arrange(Transmission(sent, rows, table, 0, 0.0, known), free)
    burst = modulate(bursts.burst, SIGNAL)[0].samples
    opens = 1000 + (len(burst) + WINDOW + PAUSE) * np.arange(len(bursts.rows))
    stream = rng.normal(0, 0.1, 2 * (opens[-1] + len(burst) + PAUSE)).view(complex)
    for step, row in enumerate(bursts.rows):
        start = opens[step] + WINDOW // 2 + 3000 * (step == late)
        turn = 1j if turn_after is not None and step > turn_after else 1
        # That leaves out the quiet slots, and the 16 symbols before them.
        end = 8 * (bursts.burst.slots(SlotKind.DATA)[-1] - 15) if step == cut else len(burst)
        stream[start : start + end] += burst[:end] * fields[row] * turn * (step != silent)
    stream *= np.exp(2j * np.pi * 313 * np.arange(len(stream)) / SIGNAL.sample_rate_hz)
    windows_s = (opens[:, None] + [0, WINDOW]) / SIGNAL.sample_rate_hz
    recording = Recording(stream.astype("c8"), SIGNAL.sample_rate_hz, False)
    reception = receive_bursts(recording, bursts, windows_s, SIGNAL, streamed=True)
    read = (reception.received * sent.conj()).reshape(patterns, -1).mean(axis=1) / reception.gain
    return np.abs(read - fields).max()


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(("known", "patterns"), [(True, 40), (True, 3), (False, 4)])
def test_evenly_timed_bursts_give_every_field(known, patterns, free):
    assert max(receive(known, patterns, seed, free) for seed in range(3)) < 0.06


@pytest.mark.parametrize(("known", "step"), [(True, 0), (True, 1), (True, 4), (False, 3)])
def test_a_burst_outside_its_window_is_not_taken_for_a_weak_one(known, step):
    with pytest.raises(BurstLate):
        receive(known, 6, late=step)


@pytest.mark.parametrize(("known", "step"), [(True, 1), (False, 1), (False, 3)])
def test_a_burst_that_falls_silent_before_its_end_is_noticed(known, step):
    with pytest.raises(SamplesLost):
        receive(known, 6, cut=step)


def test_a_pattern_that_reflects_nothing_is_no_fault():
    assert 0.5 < receive(True, 6, silent=3) < 1


@pytest.mark.parametrize(("known", "patterns"), [(True, 60), (False, 4)])
@pytest.mark.parametrize("step", [0, 1, 3, 5])
def test_a_gap_between_bursts_shows_in_their_phase(known, patterns, step):
    with pytest.raises(SamplesLost):
        receive(known, patterns, turn_after=step)
