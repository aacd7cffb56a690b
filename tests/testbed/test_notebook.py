import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.checks.bench_check import Finding, FindingList
from testbed.common.levels import Levels
from testbed.focusing.result import Focus

pytestmark = pytest.mark.slow

MARKUP = "<script>a & b</script>"
RADIO = Levels("dBFS", "dBFS", MARKUP)


class Shown(HTMLParser):
    """What a browser makes of a result: its text, and the cells of its tables."""

    def __init__(self, result):
        super().__init__()
        self.text, self.rows, self._tag = "", [], None
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, _):
        assert tag in ("div", "p", "strong", "br", "table", "thead", "tbody", "tr", "th", "td")
        self._tag = tag
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, data):
        self.text += f"{data}\n"
        if self._tag in ("th", "td"):
            self.rows[-1].append(data)


@pytest.fixture
def path():
    return shutil.copy(Path(__file__).parents[2] / "data/capture-v1.h5", "c.h5")


def test_the_tables_hold_the_results_numbers(path):
    comparison = testbed.compare(path)
    tallies = [point.measured for point in comparison.points]
    for result in (comparison, testbed.redetect(path)):
        titles, *rows = Shown(result).rows
        column = dict(zip(titles, zip(*rows, strict=True), strict=True))
        assert list(map(float, column["Power (dBm)"])) == [tally.power_dbm for tally in tallies]
        for stream in ("active", "backscatter", "overall"):
            rates = [getattr(tally.ser, stream) for tally in tallies]
            assert list(map(float, column[f"SER {stream}"])) == pytest.approx(rates, rel=0.01)
    assert comparison.verdict.value.upper() in Shown(comparison).text
    with testbed.Capture(path) as capture:
        pass
    assert [row[2] for row in Shown(capture).rows[4:]] == [f"{t.symbols:,}" for t in tallies]


def test_users_text_stays_text_and_levels_have_their_true_unit(path):
    with testbed.Capture(path) as capture:
        capture.header = replace(capture.header, name=MARKUP, levels=RADIO)
    comparison = testbed.compare(path)
    health = replace(comparison.health, unit="dBFS")
    for result in (
        capture,
        replace(comparison, levels=RADIO, warnings=(MARKUP,), health=health),
        replace(testbed.redetect(path), levels=RADIO, file=Path("<b>.h5")),
        replace(testbed.load_calibration(path), levels=RADIO, surface=MARKUP),
        replace(testbed.plan(testbed.changed(testbed.Campaign(), {"name": "<b>"})), levels=RADIO),
    ):
        text = Shown(result).text
        assert (MARKUP in text, "dBFS" in text, "dBm" in text) == (True, True, False)


def test_findings_are_a_list_that_shows_its_failures():
    findings = FindingList(
        [Finding("surface", True, MARKUP), Finding("cable", False, "none", "plug")]
    )
    assert Shown(findings).rows[1:] == [
        ["ok", "surface", MARKUP],
        ["FAIL", "cable", "none", "plug"],
    ]
    assert "1 of 2 tests failed" in Shown(findings).text
    assert Shown(findings[1]).text == "cable: FAIL\nnone\nplug\n"
    assert "Every test passed" in Shown(testbed.check()).text


def test_a_focus():
    levels = {"level_db": -40, "predicted_db": -40, "random_db": -60, "focus_db": -40}
    effort = {"random_patterns": 9, "rounds": 1, "air_s": 1, "noise_db": -90, "limited_by": None}
    bench = {"relative_to": MARKUP, "amplified": False, "frequency_hz": 5e9, "file": None}
    focus = Focus(
        False, np.zeros((2, 3)), origin=testbed.Origin("real"), **levels, **effort, **bench
    )
    rows = dict(Shown(focus).rows)
    assert (rows["Gain"][:8], rows["Levels"]) == ("+20.0 dB", MARKUP)
