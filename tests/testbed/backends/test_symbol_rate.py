"""A campaign that leaves out its symbol rate gets one that the board can do."""

import pickle
from pathlib import Path

import pytest

import testbed
from testbed import events
from testbed.config import editing
from testbed.config.campaign import stored_campaign

RATE = "signal.symbol_rate_hz"
SMALL = {"rows": 4, "columns": 8, "noise_dbm_hz": -135.0}


def stored_rate(file):
    with testbed.Capture(file) as capture:
        signal = stored_campaign(capture.header.campaign_toml, file).signal
    assert signal.rate_is_stated
    return signal.symbol_rate_hz


def test_a_rate_that_is_left_out_stays_out_and_reads_as_the_default():
    plain = testbed.Campaign()
    testbed.save_campaign(plain, "c.toml")
    for each in (
        plain,
        testbed.load_campaign(),
        testbed.load_campaign("c.toml"),
        testbed.changed(plain, {"signal.taper": 0.75}),
        testbed.changed(testbed.changed(plain, {RATE: 500}), {RATE: None}),
        editing.from_texts(editing.to_texts(plain)),
        pickle.loads(pickle.dumps(plain)),
    ):
        assert (repr(each.signal.symbol_rate_hz), each.signal.rate_is_stated) == ("10000.0", False)


def test_a_file_gains_and_loses_a_rate_that_equals_the_default():
    testbed.save_campaign(testbed.Campaign(), "c.toml")
    for rate_hz in (10_000, None):
        wanted = testbed.changed(testbed.Campaign(), {RATE: rate_hz})
        editing.update_campaign(wanted, Path("c.toml"))
        assert testbed.load_campaign("c.toml").signal.rate_is_stated == bool(rate_hz)


@pytest.mark.parametrize(
    ("top_hz", "timing", "rate_hz"),
    [(2230, "auto", 2200), (1000, "auto", 1000), (1e5, "auto", 1e4), (2230, "stepped", 1e4)],
)
def test_the_plan_for_a_connected_bench_has_its_rate(start_bench, top_hz, timing, rate_hz):
    config, _ = start_bench({"surface": {"timing": timing}}, max_rate_hz=float(top_hz))
    with testbed.connect(config) as bench:
        plan = testbed.plan(None, bench)
    assert plan.campaign.signal.symbol_rate_hz == rate_hz
    assert plan.most.duration_s == pytest.approx(testbed.plan().most.duration_s * 1e4 / rate_hz)


def test_a_stated_rate_that_is_too_high_is_refused_before_any_power(start_bench, campaign):
    config, _ = start_bench(max_rate_hz=2230.0)
    heard = []
    with pytest.raises(testbed.InputError, match=r"top rate is 2230\. Lower it, or leave it out"):
        testbed.run(campaign(**{RATE: 10_000}), config, listeners=[heard.append])
    assert [type(event) for event in heard] == [events.Connected]


@pytest.mark.slow
def test_the_first_day_on_our_own_controller(ris):
    ris("init")
    bench = Path("bench.toml")
    text = bench.read_text("utf-8").replace("# max_rate_hz = 100000.0", "max_rate_hz = 2230")
    bench.write_text(text, "utf-8")
    files = ("campaign.toml", "--bench", bench)
    run = ("run", *files, "--calibration", "cal.h5", "--power=-2", "--symbols", 2000)
    for words in (
        ("check", *files),
        ("calibrate", *files, "--accuracy", 5, "--out", "cal.h5"),
        (*run, "--out", "c.h5"),
    ):
        result = ris(*words)
        assert (result.status, result.err.count("Using 2,200 symbols/s")) == (0, 1)
    assert stored_rate("c.h5") == 2200
    assert "a slower board gets a lower rate" in ris(*run, "--dry-run").out
    assert ris(*run, "--out", "c.h5", "--resume").status == 0


@pytest.mark.slow
def test_hold_and_resume_on_a_slow_board(start_bench, campaign):
    config, _ = start_bench(max_rate_hz=2230.0, **SMALL)
    chosen, control = campaign(symbols=1500, sweep={"block_symbols": 500}), testbed.Control()

    def stop(event):
        if isinstance(event, events.BlockDone):
            control.stop()

    with pytest.raises(testbed.Stopped):
        testbed.run(chosen, config, out="c.h5", listeners=[stop], control=control)
    assert (testbed.resume("c.h5").points[0].measured.symbols, stored_rate("c.h5")) == (1500, 2200)
    with testbed.hold(chosen, config, "c.h5", 0) as levels:
        assert next(levels).found
