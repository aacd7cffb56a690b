import asyncio
from pathlib import Path

from textual.widgets import DataTable

import testbed
from testbed.ui import app as ui


async def until(pilot, selector, text):
    async with asyncio.timeout(120):
        while text not in str(pilot.app.query_one(selector).content):
            await pilot.pause(0.05)


def test_one_key_runs_the_campaign(campaign):
    async def use():
        app = ui.TestbedApp(campaign([2.0, 6.0], 16_000, name="[b]x"), testbed.load_bench())
        async with app.run_test() as pilot:
            await pilot.press("r")
            await until(pilot, "#message", "MATCH: implementation loss")
            await until(pilot, "#state", "VIRTUAL BENCH │ RF off │ amplifiers off │ [b]x")
            assert app.query_one(DataTable).row_count == 2
        assert app.job.finish() is None

    asyncio.run(use())
    assert testbed.info(next(Path().glob("*.h5")))["complete"]


def test_quitting_in_a_run_leaves_the_bench_off(campaign, serve):
    bench, truth = serve()

    async def use():
        app = ui.TestbedApp(campaign(symbols=10**8), bench)
        async with app.run_test() as pilot:
            await pilot.press("r")
            await until(pilot, "#message", "block")
            assert truth.rf_on
            await pilot.press("q")
        assert app.job.finish() is None

    asyncio.run(use())
    assert not truth.rf_on
