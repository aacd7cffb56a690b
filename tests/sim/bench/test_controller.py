"""The virtual controller's limits and its timer, as the driver sees them."""

from contextlib import closing

import numpy as np
import pytest

from drivers.controller import ControllerSurface
from drivers.controller.link import Command
from drivers.errors import DeviceError
from drivers.protocols import Clocking
from sim.bench.rf.signal_path import ArmedRecording

STEPS = 1000


@pytest.fixture
def board(stack, start):
    """Returns the signal path, and the driver of a controller that holds a sequence."""

    def connect(**scene):
        bench = start(**scene)
        surface = stack.enter_context(closing(ControllerSurface(bench.addresses["surface"][0])))
        states = np.arange(3, dtype=np.uint8).repeat(128).reshape(3, 128)
        surface.load_table(states, states > 9)
        surface.load_sequence(np.arange(STEPS, dtype=np.uint16) % 3)
        return bench._signal_path, surface

    return connect


def play(signal_path, edges_s):
    """Return the time and the first element's state of each latch."""
    with signal_path.lock:
        signal_path.acquire(ArmedRecording(1e5, 1000, 3e9, on_marker=True))
        signal_path.play(np.array(edges_s))
        history = signal_path._history
        return history.latch_times_s[1:], [pattern[0] for pattern in history.patterns[1:]]


def test_stated_limits_replace_the_firmwares(board):
    _, surface = board(table_size=300, sequence_length=20_000, max_rate_hz=1e5)
    assert surface.clocking == Clocking(300, 20_000, 1e5)


@pytest.mark.parametrize("ppm", [0.0, 50.0, -200.0])
def test_the_timer_runs_on_its_own_crystal_from_the_first_edge(board, ppm):
    signal_path, surface = board(controller_clock_ppm=ppm)
    period_s = 1e-4 * (1 + 0.3e-6)
    surface.arm_timed(period_s, 2e-3, STEPS - 1)
    times_s, states = play(signal_path, [0.01, 0.0101, 0.5])
    nominal_s = 2e-3 + period_s * np.arange(STEPS - 1)
    assert times_s == pytest.approx(0.01 + nominal_s / (1 + 1e-6 * ppm), rel=0, abs=1e-9)
    assert states == [step % 3 for step in range(STEPS - 1)]
    assert surface.disarm() == STEPS - 1
    assert play(signal_path, [0.01]) == ([], [])
    surface.arm()
    assert play(signal_path, [0.01, 0.02]) == ([0.01, 0.02], [0, 1])


def test_without_its_starting_edge_the_timer_takes_no_step(board):
    signal_path, surface = board(unplugged=["marker"])
    surface.arm_timed(1e-4, 0, STEPS)
    assert (play(signal_path, [0.01]), surface.disarm()) == (([], []), 0)


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ((1e-5, 0, 5), "period must be from 1.84e-05 to 34 s, not 1e-05"),
        ((100, 0, 5), "period must be"),
        ((np.nan, 0, 5), "period must be"),
        ((1e-4, -1e-6, 5), "delay must be from 0 to 34 s"),
        ((1e-4, np.inf, 5), "delay must be"),
        ((1e-4, 0, 0), "1 to 1000 steps"),
        ((1e-4, 0, STEPS + 1), "1 to 1000 steps"),
        ((1e-4, 0, 5.5), "whole number"),
    ],
)
def test_bad_timing_names_its_cause(board, timing, message):
    _, surface = board()
    with pytest.raises(DeviceError, match=message):
        surface.arm_timed(*timing)
    assert not surface.settings()["armed"]


@pytest.mark.parametrize(("ticks", "steps"), [(2000, 5), (12_500, 0), (12_500, STEPS + 1)])
def test_the_board_itself_refuses_bad_timing(board, ticks, steps):
    payload = bytes(2) + np.array([ticks, 0, steps], "<u4").tobytes()
    with pytest.raises(DeviceError, match="out of range"):
        board()[1].link.request(Command.ARM_TIMED, payload)
