from pathlib import Path

import pytest

import testbed
from sim.bench.settings import VirtualSettings
from testbed.config.bench import virtual_bench


@pytest.mark.slow
def test_a_vna_calibrates_a_band_that_is_then_exported_and_reported(open_app, campaign):
    scene = VirtualSettings(rows=2, columns=2, phase_states=2, ris_to_rx_m=1.0)
    vna = {"vna": {"driver": "keysight-pna", "resource": "virtual"}}
    bench = testbed.changed(virtual_bench(scene), vna | {"generator": None, "analyser": None})
    band = {"band_hz": [5.4e9, 5.6e9], "points": 5, "if_bandwidth_hz": 100}

    async def script(user):
        await user.idle()
        await user.press("2", "c")
        await user.sees("5.4 to 5.6 GHz in 5 points", "Usable", "calibration-")
        await user.idle()
        for keys, name in ((("e", "down", "enter"), "a.csv"), (("w",), "a.html")):
            await user.press(*keys)
            await user.type(name)
            await user.press("enter")
            await user.sees(f"Wrote {name}")

    open_app(script, campaign(calibration=band), bench)
    assert len(Path("a.csv").read_text().splitlines()) == 1 + 5 * (1 + 4 * 3)
    assert "Usable band" in Path("a.html").read_text("utf-8")
