"""A path that begins with ~ means the home folder in Python too, where no shell expands it."""

import shutil
from pathlib import Path

import pytest

import testbed


@pytest.mark.slow
def test_files_are_read_and_written_under_the_home_folder(monkeypatch):
    home = Path("home").resolve()
    home.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    shutil.copy(Path(__file__).parents[2] / "data/capture-v1.h5", home / "c.h5")
    assert testbed.compare("~/c.h5").file == testbed.redetect("~/c.h5").file == home / "c.h5"
    assert next(iter(testbed.redetect_many(["~/c.h5"]))).error is None
    testbed.save_calibration(testbed.load_calibration("~/c.h5"), "~/cal.h5")
    assert testbed.info("~/cal.h5")["kind"] == "calibration"
    short = testbed.changed(testbed.Campaign(), {"sweep": {"max_symbols": 100}})
    testbed.save_campaign(short, "~/short.toml")
    testbed.run("~/short.toml", backend="sim", calibration="~/cal.h5", out="~/run.h5")
    testbed.export_results("~/run.h5", "~/run.csv")
    testbed.export_waveform("~/short.toml", "~/cal.h5", "~/kit")
    assert testbed.open_recording("~/kit/waveform.sigmf-meta").samples > 0
    assert {"cal.h5", "run.h5", "run.csv", "kit"} <= {path.name for path in home.iterdir()}
    assert list(Path().iterdir()) == [Path("home")]
