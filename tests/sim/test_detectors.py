import numpy as np
import pytest

from sim.constellation import design
from sim.detectors import detect_lc, detect_ml
from sim.errors import Streams, count_errors, proportion_interval
from sim.mapping import compose

POINTS = compose(design((8, 24, 32), 8).pattern_points + 0.09, 8)
RECEIVED = np.random.default_rng(0).normal(0, 0.6, 10_000).view(complex).astype("c8")


def test_ml_is_the_nearest_point():
    assert np.array_equal(detect_ml(RECEIVED, POINTS), np.abs(RECEIVED[:, None] - POINTS).argmin(1))


@pytest.mark.parametrize("candidates", [1, 2, 8])
def test_lc_searches_the_nearest_anchors_only(candidates):
    anchors = POINTS.reshape(8, 8).mean(axis=1)
    rank = np.abs(RECEIVED[:, None] - anchors).argsort().argsort()
    distance = np.abs(RECEIVED[:, None] - POINTS) + 9 * (rank >= candidates).repeat(8, axis=1)
    assert np.array_equal(detect_lc(RECEIVED, POINTS, 8, candidates), distance.argmin(axis=1))


def test_errors_are_counted_by_stream():
    sent = np.array([0b0000, 0b0000, 0b0000, 0b0110], "u2")
    counts = count_errors(sent, np.array([0b1100, 0b0001, 0b0101, 0b0110], "u2"), 4)
    assert (counts.symbol_errors, counts.bit_errors) == (Streams(2, 2, 3), Streams(3, 2, 5))
    assert (counts + counts).symbol_errors == Streams(4, 4, 6)


def test_intervals():
    assert proportion_interval(0, 100) == pytest.approx((0, 1 - 0.025**0.01))
    assert proportion_interval(5, 20) == pytest.approx((0.0866, 0.4910), abs=1e-4)
