"""Whole runs on software radios, judged against an ideal receiver on the hidden channel."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import testbed
from testbed import Status, events
from tests.independent.truth import error_rates

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

# A small surface keeps the calibration short, since a radio's emulator runs in real time.
SMALL = {
    "surface": {"driver": "controller"},
    "virtual": {"rows": 4, "columns": 8, "static_share": 0.1},
}
STRONGER = {"radio.tx_gain_db": -43.0}
SENDS = {"driver": "pluto", "resource": "virtual", "gain_db": -43.0}
HEARS = {"driver": "pluto", "resource": "virtual", "gain_db": 58.0}
# What a noisier oscillator costs depends on how quickly this computer gets from burst to burst.
APART = {"virtual.reference_error_ppm": 20.0, "virtual.oscillator_dbc_hz": -102.0}


@pytest.fixture
def start():
    """Start a template's emulators, with changes. Returns its campaign, its bench and them."""
    with ExitStack() as stack:

        def started(template, *changes, symbols=49_152, **settings):
            testbed.init(".", template)
            bench = testbed.load_bench("bench.toml")
            bench = testbed.changed(bench, {k: v for each in changes for k, v in each.items()})
            sweep = {"power_dbm": [-22.0], "max_symbols": symbols, "min_errors": 0}
            campaign = testbed.changed(testbed.load_campaign("campaign.toml"), {"sweep": sweep})
            return testbed.changed(campaign, settings), *stack.enter_context(testbed.emulate(bench))

        yield started


def true_loss_db(result, campaign, truth):
    with testbed.Capture(result.file) as capture:
        codebook = capture.codebooks[-1]
    table, measured = codebook.pattern_set.patterns, result.points[0].measured
    assert measured.symbols == campaign.sweep.max_symbols
    assert 3e-3 < measured.ser.overall < 0.15
    fields = truth.field(table.states, table.amplifiers)
    points = np.outer(codebook.points[:: len(fields)] / codebook.points[0], fields).ravel()
    noise = truth.noise_mw_hz(table.states, table.amplifiers)[0] * campaign.signal.symbol_rate_hz
    noise /= 10 ** ((measured.power_dbm + truth.radio_full_scale_dbm) / 10)

    def excess(loss_db):
        return error_rates(points, noise * 10 ** (loss_db / 10)).mean() - measured.ser.overall

    return brentq(excess, -10, 10)


def test_one_radio_loses_little_and_can_be_stopped_resumed_and_received_again(start):
    campaign, bench, emulators = start("pluto", SMALL, STRONGER, capture={"keep_iq": True})
    control = testbed.Control()

    def stop(event):
        if isinstance(event, events.BlockDone) and event.block.number == 2:
            control.stop()

    with pytest.raises(testbed.Stopped):
        testbed.run(campaign, bench, out="run.h5", listeners=[stop], control=control)
    assert not emulators.truth.rf_on
    result = testbed.resume("run.h5", bench)
    assert abs(true_loss_db(result, campaign, emulators.truth)) < 0.3
    assert result.verdict == "match"
    assert testbed.redetect("run.h5", receive=True).changed < 50


def test_two_radios_that_run_free_lose_little(start):
    two = {"radio": None, "generator": SENDS, "analyser": HEARS}
    campaign, bench, emulators = start(
        "pluto", SMALL, two, APART, symbols=32_768, capture={"keep_iq": True}
    )
    result = testbed.run(campaign, bench)
    assert abs(true_loss_db(result, campaign, emulators.truth)) < 0.5
    assert "110," in " ".join(each.finding for each in result.health.impairments)
    assert testbed.redetect(result.file, receive=True).changed < 50


def test_a_radio_sends_to_an_analyser(start):
    analyser = {"driver": "rs-fsw", "resource": "virtual", "shared_reference": False}
    limits = {"limits.analyser_dbm": 0.0, "analyser": analyser | {"max_level_dbm": -50.0}}
    campaign, bench, emulators = start("pluto", SMALL, STRONGER, limits, symbols=24_576)
    result = testbed.run(campaign, bench)
    assert abs(true_loss_db(result, campaign, emulators.truth)) < 0.3
    assert (result.levels.transmit, result.levels.receive) == ("dBFS", "dBm")


def test_a_generator_clocks_the_surface_and_a_radio_receives(start):
    generator = {"generator": {"driver": "rs-smw", "resource": "virtual"}}
    powers = {"sweep.power_dbm": [-58.0], "calibration.power_dbm": -39.0}
    campaign, bench, emulators = start(
        "pluto", SMALL, generator, {"limits.generator_dbm": 0.0}, **powers
    )
    result = testbed.run(campaign, bench)
    assert abs(true_loss_db(result, campaign, emulators.truth)) < 0.3
    assert testbed.info(result.file)["timing"] == "clocked"


@pytest.mark.parametrize("template", ["pluto", "usrp", "gnuradio"])
def test_no_block_is_wrong_under_stream_faults(start, template):
    quick = {"sweep.power_dbm": [-3.0], "sweep.block_symbols": 256, "capture.retries": 10}
    quick |= {"correction.measure": False, "calibration.accuracy_deg": 3.0}
    small = SMALL | {"virtual": SMALL["virtual"] | {"columns": 4, "tx_to_ris_m": 0.5}}
    campaign, bench, emulators = start(template, small, symbols=5 * 256, **quick)
    # An odd number of lost samples turns the carrier, since the receiver is tuned off centre.
    emulators.truth.change(gap_samples=201)
    kinds = [("analyser", "gap"), ("analyser", "zeros")]
    kinds += [("generator", "underflow"), ("generator", "late_burst")]

    warnings = []

    def strike(event):
        warnings.extend([event.text] if isinstance(event, events.Warned) else [])
        if isinstance(event, events.BlockDone) and event.block.status is Status.OK:
            emulators.faults.inject(*kinds[event.block.number % 4], after=0)

    measured = testbed.run(campaign, bench, listeners=[strike]).points[0].measured
    assert (measured.symbols, measured.ser.overall) == (5 * 256, 0)
    assert measured.rejected[Status.LOST_SAMPLES] > 0
    assert any(text.endswith("Such a recording is taken again.") for text in warnings)


def test_the_check_says_which_gains_and_powers_to_set(start):
    wrong = {"radio.tx_gain_db": -33.0, "radio.rx_gain_db": 33.0}
    campaign, bench, _ = start("pluto", wrong)
    failed = {each.check: each.fix for each in testbed.check(campaign, bench) if not each.passed}
    assert failed.keys() == {"extra noise", "sweep"}
    assert "raise the receive gain" in failed["extra noise"]
    # The template's own gain, which is 22 dB lower, suits this power.
    by_db = int(failed["sweep"].partition("lower radio.tx_gain_db by ")[2][:2])
    assert by_db == pytest.approx(22, abs=5)


def test_a_usrp_and_the_controllers_timer_are_a_link_that_carries_two_files(start):
    payload = {"active_file": "a.bin", "backscatter_file": "b.bin"}
    for seed, name in enumerate(payload.values()):
        Path(name).write_bytes(np.random.default_rng(seed).bytes(1500))
    campaign, bench, emulators = start(
        "link", {"virtual.controller_clock_ppm": -50.0}, symbols=24_576, payload=payload
    )
    result = testbed.run(testbed.changed(campaign, {"sweep.power_dbm": [-27.0, -15.0]}), bench)
    assert abs(true_loss_db(result, campaign, emulators.truth)) < 0.5
    assert (result.verdict, testbed.info(result.file)["timing"]) == ("match", "clocked")
    with testbed.Capture(result.file) as capture:
        assert np.nanmedian(capture.rows["timer_slip_ppm"]) == pytest.approx(-50, abs=4)
    images = [each.finding for each in result.health.impairments if each.name == "iq image"]
    assert [finding[:37] for finding in images] == ["the waveform cancels the generator's "]
    for stream, name in zip(("active", "backscatter"), payload.values(), strict=True):
        assert testbed.recover_file(result.file, stream) == Path(name).read_bytes()


def test_the_check_finds_a_missing_wire_to_the_timer(start):
    campaign, bench, _ = start("link", {"virtual.unplugged": ["marker"]})
    (failed,) = [each for each in testbed.check(campaign, bench) if not each.passed]
    assert "does not start the controller's timer" in failed.detail
