"""The scene across frequency."""

import numpy as np
import pytest

import testbed
from sim.bench.devices.open_source_ris import STATES
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import VirtualBench

BAND_HZ = np.linspace(5.2e9, 5.8e9, 7)


def truth_of(**scene):
    return VirtualBench(VirtualSettings(**scene)).truth


def test_the_open_source_panel_has_its_published_phase_differences():
    panel = {"surface": {"driver": "open-source-ris"}, "amplifiers": {"driver": "none"}}
    with testbed.emulate(testbed.changed(testbed.load_bench(), panel)) as (_, served):
        states = STATES[:, None] * served.truth.state_shapes(np.array([5.5e9, 5.875e9]))
    assert np.degrees(np.angle(states[1] / states[0])) == pytest.approx([165, 92], abs=1)


@pytest.mark.parametrize("coupling", [0, 0.1])
def test_the_link_and_the_vna_see_one_channel_through_different_cables(coupling):
    truth, rng = truth_of(coupling=coupling, stuck_elements=[3]), np.random.default_rng(0)
    states, amplifiers = rng.integers(9, size=(3, 128), dtype="u1"), rng.random((3, 128)) < 0.5
    link = np.stack([truth.field(states, amplifiers, each) for each in BAND_HZ], axis=1)
    loss_db = 2.5 * np.sqrt(BAND_HZ / 5.5e9) - 0.3
    cables = 10 ** (-loss_db / 20) * np.exp(-2j * np.pi * BAND_HZ * 12e-9)
    assert truth.s21(states, amplifiers, BAND_HZ) == pytest.approx(link * cables, rel=1e-9)


def test_each_path_has_the_delay_of_its_length():
    truth = truth_of(tx_to_ris_m=3.0, ris_to_rx_m=6.0, direct_m=4.5, resonance_q=0)
    states = np.full((2, 128), 8, "u1")
    states[1, 40] = 0
    low, high = (truth.field(states, states > 8, each) for each in (5.5e9, 5.501e9))
    turns = np.angle([low[0] / high[0], (low[1] - low[0]) / (high[1] - high[0])]) / (2 * np.pi)
    assert turns / 1e6 * 3e8 == pytest.approx([4.5, 9.0], abs=0.4)


@pytest.mark.parametrize(("resonance_hz", "at_hz"), [(None, 5.5e9 / 1.1**8), (28e9, 28e9)])
def test_a_surface_resonates_in_other_bands_too(resonance_hz, at_hz):
    states = np.random.default_rng(0).integers(9, size=(3, 128), dtype="u1")
    there = truth_of(resonance_hz=resonance_hz).field(states, states > 8, at_hz)
    assert there == pytest.approx(truth_of().field(states, states > 8))
