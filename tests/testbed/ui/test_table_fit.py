from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.events import Fitting

pytestmark = pytest.mark.slow


async def fit(user):
    await user.idle()
    await user.press("2", "t")
    await user.type("log.csv")
    await user.press("enter")


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    states = np.random.default_rng(0).integers(4, size=(80, 4))
    power_dbm = 20 * np.log10(np.abs(2 + 1j**states @ np.exp(1j * np.arange(4))))
    rows = [f"{' '.join(map(str, s))},{p}" for s, p in zip(states, power_dbm, strict=True)]
    Path("log.csv").write_text("\n".join(["pattern,power_dbm", *rows]), encoding="utf-8")


def test_a_table_is_fitted_and_saved(open_app):
    async def script(user):
        await fit(user)
        await user.sees("table-power", "calibration-")

    open_app(script)
    (file,) = Path().glob("calibration-*.h5")
    assert testbed.load_calibration(file).estimate.check.r2 > 0.999


def test_a_fit_shows_its_bar_and_can_be_stopped(open_app, monkeypatch):
    real = testbed.calibrate_from_table

    def paused_halfway(table, *, listeners, control):
        def pause(event):
            if event.fraction >= 0.5:
                listeners[0](Fitting(0.5))
                control.pause()

        return real(table, listeners=[*listeners, pause], control=control)

    async def script(user):
        await fit(user)
        await user.sees("Fitting [##########----------] 50%")
        await user.press("s")
        await user.sees("There is no calibration yet")

    monkeypatch.setattr(testbed, "calibrate_from_table", paused_halfway)
    open_app(script)
    assert not list(Path().glob("*.h5"))


def test_a_question_is_answered_in_the_same_dialog(open_app):
    log = Path("log.csv")
    log.write_text(log.read_text().replace("power_dbm", "Wert"))

    async def script(user):
        await fit(user)
        await user.sees("the readings are missing")
        await user.press("escape", "t", "down", "down", "down", *"power_dbm=Wert", "enter")
        await user.sees("table-power", "origin not stated", "calibration-")

    open_app(script)
    (file,) = Path().glob("calibration-*.h5")
    assert testbed.load_calibration(file).tables[0].columns[1]["title"] == "Wert"
