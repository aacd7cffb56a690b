"""The slip of a surface's timer, in recordings that are made here sample by sample."""

import numpy as np
import pytest

from drivers.protocols import Recording
from testbed.config.campaign import Signal
from testbed.radio.receivers.pattern_lag import lag_frame
from testbed.radio.receivers.timer_slip import measure_slip
from testbed.radio.transmit.pulse import LEAD_SAMPLES, modulate

SIGNAL, MEANT = Signal(), 450e-6
FRAME = lag_frame(4, 16_000, most_runs=64)


def measured(late, ppm, snr_db, fields=(1, -1, 0.2j, 0.1)):
    sent = modulate(FRAME, SIGNAL)[0].samples
    symbols = (np.arange(len(sent)) - LEAD_SAMPLES + 0.5) / SIGNAL.samples_per_symbol
    step = np.floor((symbols - late) / (1 + MEANT + 1e-6 * ppm)).astype(int)
    heard = sent * np.array(fields)[FRAME.rows.take(step, mode="clip")]
    heard *= np.exp(2j * np.pi * 0.003 * symbols)
    sigma = np.sqrt(np.mean(np.abs(sent[2000:-2000]) ** 2) * 8 / 2 / 10 ** (snr_db / 10))
    heard += np.random.default_rng(0).normal(0, sigma, 2 * len(sent)).view(complex)
    recording = Recording(np.pad(heard, (0, 200)).astype("c8"), SIGNAL.sample_rate_hz, False)
    return measure_slip(recording, FRAME, SIGNAL, MEANT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("late", "ppm", "snr_db"), [(0, 0, 20), (-0.3, 50, 20), (2.6, -150, 10), (-5.1, -50, -3)]
)
def test_a_whole_frame_is_placed_to_a_tenth_of_a_symbol(late, ppm, snr_db):
    slip = measured(late, ppm, snr_db)
    ends = np.array([0, len(FRAME)])
    error = slip.late + slip.rate * ends - (late + (MEANT + 1e-6 * ppm) * ends)
    assert np.abs(error).max() < 0.1


@pytest.mark.slow
def test_a_surface_that_does_not_switch_gives_no_slip():
    assert measured(0, 0, 20, fields=(1, 1, 1, 1)) is None
