"""The calibration of several ports and the choice of the beam, against the hidden channel."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from calibration.model import Patterns
from testbed.calibrating.ports import with_antennas
from tests.testbed.calibrating.scene_meter import (
    best_adapted_db,
    best_mean_power_db,
    calibrated,
    chosen,
    mean_power_db,
    needed_db,
    port_fields,
    scene_of,
    true_fields,
)

pytestmark = pytest.mark.slow
SMALL = {"rows": 4, "columns": 8, "tx_to_ris_m": 2.0}


def test_each_doubling_of_the_antennas_saves_3_db_over_20_benches():
    needed = [
        [needed_db(true_fields(scene, chosen(calibrated(scene, board, n)))) for n in (1, 2, 4)]
        for scene, board in map(scene_of, range(20))
    ]
    assert -np.diff(np.mean(needed, axis=0)) == pytest.approx([3, 3], abs=0.3)


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("room", [{}, {"rician_k": 0.0}, {"rician_k": 1.0, "static_share": 0.5}])
def test_the_beam_and_patterns_are_near_the_best_for_the_papers_objective(count, room):
    scene, board = scene_of(count, **room)
    codebook = chosen(calibrated(scene, board, count))
    best_db = best_mean_power_db(
        scene, board, count, codebook.pattern_set.lit, codebook.pattern_set.psi
    )
    assert mean_power_db(true_fields(scene, codebook)) == pytest.approx(best_db, abs=0.3)


def test_the_beam_for_adapted_points_is_near_the_best_beside_a_strong_static_path():
    scene, board = scene_of(2, **SMALL, static_share=3.0, rician_k=1.0)
    codebook = chosen(calibrated(scene, board, 2), scheme="adapted")
    assert needed_db(true_fields(scene, codebook)) < best_adapted_db(scene, board) + 0.3


def test_the_relaxation_finds_as_much_power_as_the_alternating_method():
    scene, board = scene_of(3, **SMALL)
    calibration = calibrated(scene, board, 2)
    ours, papers = (
        mean_power_db(true_fields(scene, chosen(calibration, beamforming=name)))
        for name in ("alternating", "relaxation")
    )
    assert papers == pytest.approx(ours, abs=0.3)


@pytest.mark.parametrize(
    ("room", "kind", "options"),
    [
        ({"phase_states": 2, "off_state": False}, {}, {}),
        ({"stuck_elements": [3, 9]}, {}, {}),
        ({"element_state_error_deg": 15.0}, {}, {"states": "per-element"}),
        ({}, {"groups": tuple(np.arange(32).repeat(2)[:32].tolist())}, {}),
        ({}, {"amplifier_groups": tuple(range(32))}, {}),
    ],
)
def test_every_port_predicts_fresh_patterns_with_the_phases_between_them(room, kind, options):
    scene, board = scene_of(5, **SMALL, **room)
    board, rng = replace(board, **kind), np.random.default_rng(0)
    model = calibrated(scene, board, 3, **options).antennas.model
    states = rng.integers(board.states, size=(200, 32), dtype=np.uint8)
    states = states[:, ::2].repeat(2, axis=1) if board.groups else states
    patterns = Patterns(states, rng.random(states.shape) < 0.5 * (board.layers - 1))
    true, modelled = port_fields(scene, states, patterns.amplifiers, 3), model.fields(patterns)
    modelled *= np.exp(1j * np.angle(np.vdot(modelled[:, 0], true[:, 0])))
    assert (np.linalg.norm(modelled - true, axis=0) < 0.25 * np.linalg.norm(true, axis=0)).all()


def test_a_port_without_an_antenna_is_named_and_gets_no_power():
    scene, board = scene_of(6, **SMALL)
    scene.port_phasors[1] = 0
    calibration = calibrated(scene, board, 3)
    assert ["port 1" in note for note in calibration.estimate.notes] == [True]
    assert abs(chosen(calibration).calibration.antennas.beam[1]) ** 2 < 0.01


def test_a_file_keeps_the_ports_and_fewer_antennas_can_use_it(tmp_path):
    scene, board = scene_of(7, **SMALL)
    made = chosen(calibrated(scene, board, 4)).calibration
    testbed.save_calibration(made, tmp_path / "ports.h5")
    loaded = testbed.load_calibration(tmp_path / "ports.h5")
    assert np.array_equal(loaded.antennas.model.response, made.antennas.model.response)
    assert np.array_equal(loaded.antennas.beam, made.antennas.beam)
    assert loaded.antennas.gain_db == made.antennas.gain_db
    levels = [
        mean_power_db(true_fields(scene, chosen(with_antennas(loaded, n)))) for n in (1, 2, 4)
    ]
    assert np.diff(levels) == pytest.approx([3, 3], abs=0.6)


def test_the_simulator_draws_a_channel_for_each_antenna():
    one, four = (
        testbed.plan(testbed.changed(testbed.load_campaign(), {"antennas": n}), backend="sim")
        for n in (1, 4)
    )
    gain = four.codebook.reference_field / one.codebook.reference_field
    assert 20 * np.log10(gain) == pytest.approx(5.8, abs=0.4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"antennas": 5}, "antennas"),
        ({"antennas": 2, "calibration.method": "power"}, "coherent"),
        ({"antennas": 2, "calibration.instrument": "vna"}, "one antenna"),
        ({"modulation": {"scheme": "adapted", "beamforming": "relaxation"}}, "alternating"),
    ],
)
def test_what_cannot_work_with_several_antennas_is_refused(changes, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.changed(testbed.load_campaign(), changes)
