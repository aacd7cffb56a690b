"""No command, file or screen says dBm of a level that is relative to a radio's full scale."""

import base64
import csv
import json
import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import testbed
from testbed import templates
from testbed.common.levels import Levels
from testbed.config.toml_io import render
from testbed.report.capture_summary import summarise
from testbed.report.curves import ser_figures

pytestmark = pytest.mark.slow

CALIBRATION = Path(__file__).parents[3] / "data/calibration-v2.h5"
CAMPAIGN = """
modulation = { rings = "4+4", synthesis = "total" }
sweep = { power_dbm = "-24:-21:3 dBFS", max_symbols = 2000, min_errors = 0 }
calibration = { power_dbm = "-3 dBFS", accuracy_deg = 5 }
capture = { keep_iq = true }
"""


def relative(text):
    """Whether text has levels, and none in dBm or mW. A key such as power_dbm is not a unit."""
    assert not re.search(r".*(dBm|\bmW\b).*", text)
    return "dBFS" in text


@pytest.fixture
def radio(monkeypatch):
    """Write bench.toml and campaign.toml, and let every bench say that its levels are in dBFS.

    Emulated instruments in clocked timing take a tenth of the time of an emulated radio.
    """
    monkeypatch.setattr(testbed.BenchConfig, "levels", Levels("dBFS", "dBFS", "gain 20 dB"))
    room = {"tx_to_ris_m": 2.0, "ris_to_rx_m": 3.0, "static_share": 0.3, "noise_dbm_hz": -128.0}
    bench = testbed.changed(testbed.load_bench(), {"virtual": {"rows": 4, "columns": 4, **room}})
    Path("bench.toml").write_text(render(bench))
    Path("campaign.toml").write_text(CAMPAIGN)
    return ("campaign.toml", "--bench", "bench.toml")


def simulated(out, calibration=CALIBRATION, **changes):
    sweep = {"power_dbm": [-44, -40], "max_symbols": 3000, "min_errors": 0}
    campaign = testbed.changed(testbed.Campaign(), {"sweep": sweep, **changes})
    return testbed.run(campaign, backend="sim", calibration=calibration, out=out)


def test_the_commands_and_their_files(radio, ris, monkeypatch):
    def says_dbfs(*words):
        result = ris(*words)
        assert result.status == 0, result.out + result.err
        assert relative(result.out + result.err), words
        return result

    says_dbfs("check", *radio)
    says_dbfs("calibrate", *radio, "--out", "cal.h5")
    given = ("--calibration", "cal.h5")
    says_dbfs("run", *radio, *given, "--out", "c.h5")
    says_dbfs("run", "campaign.toml", *given, "--backend", "sim")
    says_dbfs("export", "waveform", "campaign.toml", *given, "--out", "kit")
    says_dbfs("redetect", "c.h5", "--detector", "ml,lc")
    for words in (
        ("run", *radio, *given, "--dry-run"),
        ("run", "--bench", "bench.toml", "--dry-run"),
        *((command, "c.h5") for command in ("compare", "info", "redetect")),
        ("info", "cal.h5"),
    ):
        assert "_dbm" not in says_dbfs(*words).out.partition("instruments:")[0]
        assert says_dbfs(*words, "--json").json["levels"]["receive"] == "dBFS"
    assert "given as -20 dBm" in ris("run", *radio, "--power=-20dBm").err

    says_dbfs("report", "c.h5", "--out", "c.html")
    page = Path("c.html").read_text("utf-8")
    images = [base64.b64decode(each).decode() for each in re.findall(r'base64,([^"]+)', page)]
    assert relative(re.sub(r'base64,[^"]+', "", page))
    assert relative(re.sub(r'base64,[^"]+', "", "".join(images)))

    snr_db = [point.snr_db for point in testbed.compare("c.h5").points]
    for file in testbed.export_results("c.h5", "c.csv"):
        rows = list(csv.DictReader(file.read_text("utf-8-sig").splitlines()))
        assert [(float(r["snr_db"]), r["transmit_unit"]) for r in rows] == [
            (each, "dBFS") for each in snr_db
        ]
    mat = loadmat(*testbed.export_symbols("c.h5", "c.mat"), squeeze_me=True)
    assert (mat["unit"], mat["transmit_unit"], [*mat["snr_db"]]) == ("full scale", "dBFS", snr_db)
    meta, _ = testbed.export_iq("c.h5", "iq")
    assert relative(meta.read_text())
    assert testbed.info(meta)["mean_power_dbm"] is None
    for name in ("c.h5", "cal.h5", "kit/plan.h5"):
        with h5py.File(name) as file:
            attributes = [dict(file.attrs)]
            file.visititems(lambda _, item, found=attributes: found.append(dict(item.attrs)))
        assert relative(json.dumps(attributes, default=str))

    shutil.copy("c.h5", "cut.h5")
    with h5py.File("cut.h5", "r+") as file:
        file["symbols"][:1] = np.zeros(1, file["symbols"].dtype)
    assert "block 0 at -24 dBFS" in says_dbfs("compare", "cut.h5").out
    with h5py.File("c.h5", "r+") as file:
        file["progress"][()] = np.array((1, 0), file["progress"].dtype)
    with monkeypatch.context() as patch:
        patch.setattr(testbed.BenchConfig, "levels", Levels("dBFS", "dBFS", "gain 21 dB"))
        with pytest.raises(testbed.InputError, match=r"gain 20 dB.*gain 21 dB.* start a new run"):
            testbed.resume("c.h5", "bench.toml")
    says_dbfs("run", "--resume", "--out", "c.h5", "--bench", "bench.toml")


def test_a_recording_in_dbm_is_not_believed_beside_a_relative_calibration():
    campaign = testbed.changed(testbed.Campaign(), {"sweep.max_symbols": 100})
    testbed.export_waveform(campaign, CALIBRATION, "kit")
    with pytest.raises(testbed.InputError, match="Use --level pilots"):
        testbed.import_recording("kit/waveform.sigmf-meta", "kit", level="recording")


def test_the_snr_is_that_of_the_received_symbols():
    result = simulated("c.h5")
    with testbed.Capture("c.h5") as capture:
        for point, block in zip(result.points, capture.blocks(), strict=True):
            clean = block.gain * capture.codebooks[0].points[block.symbols["sent"]]
            noise = block.symbols["received"] - clean
            snr = np.mean(np.abs(clean) ** 2) / np.mean(np.abs(noise) ** 2)
            assert point.snr_db == pytest.approx(10 * np.log10(snr), abs=0.4)


def test_a_report_gives_each_chain_its_own_axis_of_power():
    files = [simulated("a.h5"), simulated("b.h5", None), simulated("c.h5", seed=2)]
    figures = ser_figures([summarise(each.file, each.file.name) for each in files])
    drawn = {}
    for named in figures:
        axes = named.figure.axes[0]
        drawn[axes.get_xlabel()] = sum(line.get_linestyle() != "None" for line in axes.lines)
    assert drawn == {"Transmit power (dBFS)": 2, "Transmit power (dBm)": 1, "SNR (dB)": 3}


async def shows(user, *texts):
    await user.sees(*texts)
    assert relative(user.screen)


def test_the_screens_that_measure(radio, open_app):
    campaign, bench = testbed.load_campaign("campaign.toml"), testbed.load_bench("bench.toml")

    async def script(user):
        await user.press("k")
        await shows(user, "dBFS received")
        await user.idle()
        assert relative(" ".join(finding.detail for finding in user.app.state.findings))
        await user.press("r")
        await user.until(lambda: user.app.state.live and user.app.state.live.ending)
        await shows(user, "-24 dBFS")
        assert relative(" ".join(entry.text for entry in user.app.state.log))
        await user.press("x")
        await user.sees("dB SNR")
        await user.press("v")
        await shows(user, "symbols", "verdict")
        await user.press("v", "v")
        await shows(user, "dBFS/Hz")
        await user.press("3")
        await user.sees("on the air")
        await user.press("h")
        await shows(user, "level in dBFS", "Best so far")

    open_app(script, campaign, bench, testbed.calibrate(campaign, bench), size=(100, 40))


def test_the_screen_of_captures(open_app):
    simulated("in-dbm.h5", None)
    simulated("relative.h5")
    os.utime("in-dbm.h5", (0, 0))

    async def script(user):
        await user.press("5")
        await shows(user, "Levels are relative")
        await user.press("v")
        await shows(user, "-44 dBFS")
        await user.press("m", "down")
        # Beside a capture in dBm, only the SNR is left as a common axis.
        await user.sees("dB SNR", "■ relative")

    open_app(script)


def test_the_app_writes_a_template_and_opens_it(open_app):
    async def script(user):
        await user.press("n")
        await user.sees("keysight", "One ADALM-Pluto")
        await user.press(*["down"] * list(templates.summaries()).index("rs"), "enter")
        await user.sees("Write the files into the folder")
        await user.press("enter")
        await user.sees("Devices of bench.toml", "SMW")
        await user.press("3")
        await user.sees("campaign.toml", "total")

    app = open_app(script)
    assert app.state.bench_file == Path("rs/bench.toml")
    assert app.state.draft.campaign == testbed.load_campaign("rs/campaign.toml")
