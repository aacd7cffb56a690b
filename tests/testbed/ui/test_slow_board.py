from pathlib import Path

import pytest

import testbed
from testbed.config.bench import virtual_limits

pytestmark = pytest.mark.slow


def test_a_refused_run_keeps_its_calibration_for_the_next(open_app, campaign):
    scene = {"rows": 4, "columns": 8, "noise_dbm_hz": -135, "max_rate_hz": 2230}
    limits = virtual_limits(testbed.load_bench()).model_dump()
    limits |= {"analyser_dbm": -55, "least_path_loss_db": 100}
    bench = testbed.changed(testbed.load_bench(), {"virtual": scene, "limits": limits})

    async def script(user):
        state = user.app.state
        await user.idle()
        await user.press("3")
        await user.sees("at 2,200 symbols/s")
        await user.press("r")
        await user.sees("Running failed", "calibration is saved in", "--calibration")
        assert [state.calibration_source] == list(Path().glob("calibration-*.h5"))
        kept = state.session.calibration
        state.draft.type("sweep.power_dbm", "0")
        await user.press("escape", "r")
        await user.until(lambda: state.live and state.live.file.exists() and state.live.ending)
        assert state.session.calibration is kept
        assert state.live.campaign.signal.symbol_rate_hz == 2200
        assert any("Using 2,200 symbols/s" in entry.text for entry in state.log)

    open_app(script, campaign([29.0], 1000), bench)
