"""The limits and the settings that are peculiar to software radios. No device is opened."""

import pickle
from pathlib import Path

import pytest

import testbed
from testbed import InputError
from testbed.bench.limits import transmit_range
from testbed.common.levels import Levels
from testbed.config import editing, toml_io

EXAMPLE = f"{Path(__file__).parents[3] / 'examples/own_radio.py'}:OwnRadio"
MXG = {"driver": "keysight-mxg", "resource": "TCPIP::192.0.2.10::5025::SOCKET"}
FSW = {"driver": "rs-fsw", "resource": "TCPIP::192.0.2.11::5025::SOCKET"}
PLUTO = {"driver": "pluto", "resource": "ip:192.0.2.12"}


def bench(changes=None):
    values = {
        "surface": {"driver": "open-source-ris", "port": "COM_EXAMPLE"},
        "radio": {"driver": EXAMPLE, "resource": "usb:1", "tx_gain_db": -20, "rx_gain_db": 30},
        "limits": {
            "tx_gain_db": -20,
            "rx_gain_db": 30,
            "amplifiers_on": 0,
            "frequency_hz": [5e9, 6e9],
        },
    }
    return testbed.changed(toml_io.check(testbed.BenchConfig, values, "bench"), changes or {})


def powers(sweep, calibration=None):
    changes = {"sweep.power_dbm": sweep, "calibration.power_dbm": calibration}
    return testbed.changed(testbed.Campaign(), changes)


def test_gains_at_their_caps_and_powers_at_the_ends_of_the_range_are_allowed():
    assert testbed.plan(powers([-45, -3]), bench()).levels.relative


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio.tx_gain_db": -19.75}, "radio.tx_gain_db = -19.75 is above limits.tx_gain_db"),
        ({"radio.rx_gain_db": 31}, "radio.rx_gain_db = 31 is above limits.rx_gain_db"),
        ({"generator": PLUTO | {"gain_db": 0}}, "generator.gain_db = 0 is above limits.tx_gain_db"),
        ({"limits.tx_gain_db": None}, "limits.tx_gain_db is missing"),
        ({"limits.rx_gain_db": None}, "limits.rx_gain_db is missing"),
        ({"limits": None}, r"must state its \[limits\]: tx_gain_db, amplifiers_on, rx_gain_db"),
        ({"limits.generator_dbm": 0}, "cannot be kept.* give radio.tx_full_scale_dbm"),
        ({"limits.analyser_dbm": 0}, "cannot be kept.* give radio.rx_full_scale_dbm"),
        ({"analyser": FSW}, "limits.analyser_dbm is missing"),
        ({"generator": MXG}, "limits.generator_dbm is missing"),
        ({"radio.tx_full_scale_dbm": 0, "limits.generator_dbm": -21}, "above limits.generator_dbm"),
    ],
)
def test_a_limit_that_is_broken_missing_or_cannot_be_kept_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        testbed.plan(powers([-20]), bench(changes))


@pytest.mark.parametrize(
    ("sweep", "calibration"), [([-2.9], None), ([-45.1, -20], None), ([-20], -2), ([-20], -46)]
)
def test_a_power_outside_the_converter_is_refused(sweep, calibration):
    with pytest.raises(InputError, match=r"covers -45 to -3 dBFS.*change radio\.tx_gain_db"):
        testbed.plan(powers(sweep, calibration), bench())


def test_the_range_follows_the_full_scale_and_the_peaks_of_the_pulse():
    assert transmit_range(bench({"radio.tx_full_scale_dbm": -13}), powers([0])) == (-58, -16)
    # With a taper of 1 the pulse is a raised cosine, whose peaks are 4.3 dB above its mean.
    round_pulse = testbed.changed(powers([0]), {"signal.taper": 1.0})
    assert transmit_range(bench(), round_pulse) == (-45, -6)


def test_the_default_powers_are_refused_with_a_way_on():
    with pytest.raises(InputError, match=r"suit a signal generator\. ris init --template"):
        testbed.plan(testbed.Campaign(), bench())


@pytest.mark.parametrize(("full_scale", "highest"), [(None, -3), (-30, -33)])
def test_with_no_campaign_a_radio_gets_powers_that_it_can_send(full_scale, highest):
    plan = testbed.plan(None, bench({"radio.tx_full_scale_dbm": full_scale}))
    assert plan.campaign.calibration_power_dbm == highest


@pytest.mark.parametrize(
    ("changes", "units"),
    [
        ({}, ("dBFS", "dBFS")),
        ({"radio.tx_full_scale_dbm": 0}, ("dBm", "dBFS")),
        ({"radio.rx_full_scale_dbm": 0}, ("dBFS", "dBm")),
        ({"generator": MXG}, ("dBm", "dBFS")),
        ({"analyser": FSW}, ("dBFS", "dBm")),
    ],
)
def test_each_end_has_its_own_unit(changes, units):
    levels = bench(changes).levels
    assert (levels.transmit, levels.receive) == units
    assert levels != bench({"radio.tx_gain_db": -21, "radio.rx_gain_db": 29} | changes).levels
    assert bench({"generator": MXG, "analyser": FSW, "radio": None}).levels == Levels()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generator": MXG, "analyser": FSW}, r"\[radio\] has no role"),
        ({"radio": None, "generator": MXG}, "analyser is missing"),
        ({"radio.rx_gain_db": None}, "radio.rx_gain_db is missing"),
        ({"generator": PLUTO}, "needs gain_db"),
        ({"generator": MXG | {"gain_db": 0}}, "are for a software radio"),
        ({"generator": MXG | {"driver": EXAMPLE, "full_scale_dbm": 0}}, "goes with gain_db"),
        ({"radio.tx_full_scale_dbm": "-3 dBFS"}, "should be in dBm"),
        ({"limits.generator_dbm": "-3 dBFS"}, "should be in dBm"),
        (
            {
                "radio": None,
                "generator": PLUTO | {"gain_db": 0},
                "analyser": PLUTO | {"gain_db": 0},
            },
            r"describe one radio under \[radio\]",
        ),
    ],
)
def test_a_bench_file_that_does_not_fit_together_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        bench(changes)


@pytest.mark.parametrize(
    "typed", ["-20;-18 {}", ["-20 {}", -18], "-20:-18:2 {}", "-20 {0}:-18 {0}:2 dB"]
)
def test_a_power_that_is_typed_with_a_unit_must_have_that_of_the_bench(typed):
    benches = {"dBFS": bench(), "dBm": bench({"radio.tx_full_scale_dbm": 0})}
    for unit, other in (("dBFS", "dBm"), ("dBm", "dBFS")):
        value = typed.format(unit) if isinstance(typed, str) else [typed[0].format(unit), typed[1]]
        campaign = powers(value)
        assert testbed.plan(campaign, benches[unit]).campaign == powers([-20, -18])
        in_form = editing.from_texts(editing.to_texts(campaign))
        for copy in (campaign, in_form, pickle.loads(pickle.dumps(campaign))):
            with pytest.raises(InputError, match=f"-20 {unit}, but this bench has .* in {other}"):
                testbed.plan(copy, benches[other])


def test_milliwatts_are_refused_for_a_radio_and_a_range_has_one_unit():
    with pytest.raises(InputError, match="given as -20 dBm"):
        testbed.plan(powers([-20], "0.01 mW"), bench())
    with pytest.raises(InputError, match="mixes dBm and dBFS"):
        powers("-20 dBm:-18 dBFS:2")
