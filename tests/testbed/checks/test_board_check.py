"""What `check` finds of a description that does not fit its board."""

import pytest

import testbed

pytestmark = pytest.mark.slow
FRAME = {"rows": 3, "columns": 4, "states": 4, "line_end": "\n", "acknowledgement": "OK"}
FAST = testbed.changed(testbed.load_campaign(), {"signal.symbol_rate_hz": 100e3})


def findings(spoil=lambda served: None, **scene):
    changes = {
        "surface": {"driver": "described", "frame": FRAME},
        "amplifiers": {"driver": "none"},
        "virtual": {"noise_dbm_hz": -165.0, "static_share": 0.5, **scene},
    }
    with testbed.emulate(testbed.changed(testbed.load_bench(), changes)) as (live, served):
        spoil(served)
        return {finding.check: finding for finding in testbed.check(FAST, live)}


def failed(found):
    return {name: finding.detail for name, finding in found.items() if not finding.passed}


def test_a_board_that_cannot_read_back_is_proved_over_the_air():
    found = findings()
    assert not {"surface", "frame timing", "elements", "states"} & failed(found).keys()
    assert found["read-back"].detail.startswith("none")
    assert found["frame timing"].detail == "each frame takes effect at once"
    assert found["elements"].detail == "none of the 12 was found dead"


def test_a_board_that_is_a_frame_late():
    found = findings(lambda served: setattr(served.devices["surface"], "frames_late", 1))
    assert list(failed(found)) == ["frame timing"]


def test_a_board_that_ignores_the_end_of_the_frame():
    assert failed(findings(stuck_elements=[8, 9, 10, 11])) == {
        "elements": "4 of 12 never respond: row 3, column 1; row 3, column 2; row 3, column 3; …"
    }


def test_two_states_that_are_one(tmp_path):
    rows = [f"{state},0,{phase}" for state, phase in enumerate([0, 180, 0, 90])]
    (tmp_path / "states.csv").write_text("\n".join(["state,magnitude_db,phase_deg", *rows]))
    found = findings(state_file=str(tmp_path / "states.csv"))
    assert failed(found) == {"states": "states 0 and 2 give the same signal"}


def test_a_network_analyser_alone_finds_silent_elements_too():
    changes = {
        "surface": {"driver": "described", "frame": FRAME},
        "amplifiers": {"driver": "none"},
        "generator": None,
        "analyser": None,
        "vna": {"driver": "keysight-pna", "resource": "virtual"},
        "virtual": {"ris_to_rx_m": 2.0, "static_share": 0.5, "stuck_elements": [0, 1, 2]},
    }
    found = testbed.check(None, testbed.changed(testbed.load_bench(), changes))
    assert [(f.check, f.detail[:7]) for f in found if not f.passed] == [("elements", "3 of 12")]
