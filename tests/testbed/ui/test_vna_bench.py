"""The terminal app on a bench of a surface and a network analyser alone."""

import pytest

import testbed


@pytest.mark.slow
def test_it_checks_and_says_why_it_cannot_run(open_app):
    bench, campaign = testbed.init("lab", "vna")

    async def script(user):
        await user.press("k")
        await user.sees("passed", "N5222B", "○ off", "it only receives")
        await user.idle()
        await user.press("r")
        await user.sees("cannot send symbols")

    open_app(script, testbed.load_campaign(campaign), testbed.load_bench(bench))
