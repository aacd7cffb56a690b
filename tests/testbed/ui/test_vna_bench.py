"""The terminal app on a bench of a surface and a network analyser alone."""

import pytest

import testbed
from testbed.config.bench import virtual_bench
from testbed.ui.state.job_runner import JobRunner


@pytest.mark.slow
def test_it_checks_and_says_why_it_cannot_run(open_app):
    bench, campaign = testbed.init("lab", "vna")

    async def script(user):
        await user.sees("goes to Calibrate")
        await user.press("k")
        await user.sees("passed", "N5222B", "○ off", "it only receives")
        await user.idle()
        await user.press("r")
        await user.sees("cannot send symbols")

    open_app(script, testbed.load_campaign(campaign), testbed.load_bench(bench))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("k", "-3 dBm from the VNA at 5.5 GHz, and then up to -3 dBFS with a gain of -55 dB"),
        ("2f", "-3 dBm from the VNA at 5.5 GHz"),
    ],
)
def test_the_question_names_what_transmits_beside_a_radio(open_app, monkeypatch, keys, expected):
    bench, campaign = testbed.init("lab", "pluto")
    vna = {"vna": {"driver": "keysight-pna", "resource": "virtual"}, "limits.generator_dbm": 0}
    asked = []

    def refuse(_runner, transmission, _control):
        asked.append(transmission)
        raise testbed.InputError("not now")

    monkeypatch.setattr(JobRunner, "bench_with_consent", refuse)

    async def script(user):
        await user.idle()
        for key in keys:
            await user.press(key)
        await user.sees("not now")

    config = testbed.changed(testbed.load_bench(bench), vna)
    open_app(script, testbed.load_campaign(campaign), config)
    assert asked[0].startswith(expected)


@pytest.mark.slow
def test_the_generator_is_shown_off_while_the_vna_sweeps(open_app, campaign):
    vna = {"vna": {"driver": "keysight-pna", "resource": "virtual"}}

    async def script(user):
        await user.idle()
        for key in "2c":
            await user.press(key)
        await user.sees("sweep ")
        await user.press("1")
        await user.sees("(VIRTUAL-PNA)")
        table = user.app.screen._rows({"generator": ("", ""), "vna": ("", "")})
        assert [row[2] for row in table] == ["○ off", "● ON"]
        await user.press("s")
        await user.idle()

    endless = campaign(calibration={"points": 3, "duration_s": 3600})
    open_app(script, endless, testbed.changed(virtual_bench(), vna))
