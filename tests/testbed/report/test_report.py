import base64
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import h5py
import numpy as np
import pytest

import testbed
from testbed.events import BlockDone, CodebookChosen, Started
from testbed.files.capture.writer import CaptureWriter
from testbed.records import Block, Status
from testbed.report.calibration_map import calibration_figure
from testbed.report.capture_summary import SHOWN_BLOCKS, SHOWN_SYMBOLS, Excerpts, summarise
from testbed.report.curves import drift_figure, ser_figures
from testbed.report.page import write_report
from testbed.report.style import image_bytes, paper_style, safe_label
from testbed.report.symbols import confusion_figure, constellation_figure

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "

    @property
    def figures(self):
        return [base64.b64decode(link.partition(",")[2]).decode() for link in self.links]


def rewritten(source, out, change):
    """A copy of a capture; `change` turns each event into a list of events."""
    with testbed.Capture(source) as capture, CaptureWriter(Path(out)) as writer:
        for event in capture.events():
            for new in change(event):
                writer(new)
    return Path(out)


@pytest.fixture
def simulated(campaign, calibration):
    def run(out, power=(4.0, 20.0), **changes):
        chosen = campaign(power, 2000, **changes)
        return testbed.run(chosen, backend="sim", calibration=calibration, out=out).file

    return run


@pytest.mark.slow
def test_the_page_stands_alone_and_agrees_with_compare(ris, capture):
    made = ris("report", capture.file, "--out", "r.html", "--figures", "png,svg,pdf", "--json").json
    compared = ris("compare", capture.file, "--json").json
    assert {key: made[key] for key in compared} == compared
    page = Page("r.html")
    assert [link[:19] for link in page.links] == ["data:image/svg+xml;"] * 8
    assert all("from the virtual bench" in figure for figure in page.figures)
    assert "MATCH" in page.text
    assert "VIRTUAL" in page.text
    assert str(capture.file.parent) not in page.text
    starts = {".png": b"\x89PNG", ".svg": b"<?xm", ".pdf": b"%PDF"}
    files = list(map(Path, made["figures"]))
    assert sorted(files) == sorted(Path("r-figures").iterdir())
    assert [file.read_bytes()[:4] for file in files] == [starts[f.suffix] for f in files]
    assert len(files) == 24
    assert b"/Type3" not in Path("r-figures/ser.pdf").read_bytes()


@pytest.mark.slow
def test_captures_overlay_and_users_text_stays_text(ris, capture, simulated):
    hostile = "<script>alert(1)</script> & $\\frac$"
    other = simulated("_$x^$ 測&.h5", name=hostile, note="<img src=//x>")
    made = ris("report", capture.file, other, "--out", "r.html", "--json").json
    assert [point["file"] for point in made["points"]] == [str(capture.file)] * 2 + [other.name] * 2
    assert made["verdict"] == made["captures"][1]["verdict"] == "inconclusive"
    page = Page("r.html")
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    assert hostile in page.text
    assert "<img src=//x>" in page.text
    assert "Data from the virtual bench and the simulator" in page.figures[0]


@pytest.mark.parametrize("name", ["$\\bad$", "a\\$b$", "$", "\\\\$x^$", "\udcff\n測", "$" * 99])
def test_no_name_is_mathtext(name):
    from matplotlib.cbook import is_math_text

    assert not is_math_text(safe_label(name))
    assert safe_label(name).isprintable()


def test_a_point_with_no_errors_is_an_upper_limit(simulated):
    one = summarise(simulated("s.h5"), "s")
    low, high = (point.measured for point in one.comparison.points)
    measured, limit = next(ser_figures([one])).figure.axes[-1].containers
    assert measured.lines[0].get_xydata().tolist() == [[4, low.ser.overall]]
    assert high.ser.overall == 0
    assert limit.lines[0].get_xydata()[0] == pytest.approx([20, -np.log(0.025) / 2000], rel=0.01)


def test_confusion_and_constellation_hold_the_captures_symbols(capture):
    one = summarise(capture.file, "c")
    counts = one.excerpts.confusion
    errors = sum(point.measured.counts.symbol_errors.overall for point in capture.points)
    assert (counts.sum(), counts.sum() - counts.trace()) == (40_000, errors)
    shares = confusion_figure(one).figure.axes[0].images[0].get_array()
    assert shares[2, 3] == counts[2, 3] / counts[2].sum()
    right, wrong, points = constellation_figure(one).figure.axes[-1].lines
    received = right.get_xydata() @ [1, 1j]
    assert len(received) + len(wrong.get_xdata()) == SHOWN_SYMBOLS
    assert np.abs(received[:, None] - points.get_xydata() @ [1, 1j]).min(axis=1).mean() < 0.15


@pytest.mark.slow
def test_dead_elements_rejected_blocks_and_drift_show(capture):
    def spoil(event):
        match event:
            case CodebookChosen(codebook):
                estimate = replace(codebook.calibration.estimate, dead=(18,))
                calibration = replace(codebook.calibration, estimate=estimate)
                return [CodebookChosen(replace(codebook, calibration=calibration))]
            case BlockDone(block) if block.point == 1 and block.number == 2:
                pilots = block.pilots.copy()
                pilots["received"] *= 0.8
                failed = Block(1, 2, Status.OVERLOAD, 0, block.time_s)
                return [BlockDone(failed), BlockDone(replace(block, pilots=pilots))]
        return [event]

    one = summarise(rewritten(capture.file, "c.h5", spoil), "c")
    assert calibration_figure(one).figure.axes[0].lines[0].get_xydata().tolist() == [[3, 2]]
    drift, _, rejected = drift_figure([one]).figure.axes[0].lines
    assert drift.get_ydata()[-1] == pytest.approx(20, abs=2)
    assert rejected.get_xdata().tolist() == [drift.get_xdata()[-1]]
    assert "1 overload" in Page(write_report(["c.h5"], "r.html")).text


@pytest.mark.slow
def test_a_run_with_no_good_block_still_gets_a_page(capture):
    def fail(event):
        if isinstance(event, BlockDone):
            return [BlockDone(Block(event.block.point, 0, Status.NO_SYNC, 0, 0.0))]
        return [event] if isinstance(event, Started | CodebookChosen) else []

    page = Page(write_report(rewritten(capture.file, "c.h5", fail)))
    assert "INCOMPLETE" in page.text
    assert "3 no sync" in page.text
    correction, calibration = page.figures
    assert "Shortfall" in correction
    assert "Calibration from" in calibration


@pytest.mark.slow
def test_damage_is_shown(ris, capture):
    shutil.copy(capture.file, "c.h5")
    with h5py.File("c.h5") as opened:
        offset = opened["symbols"].id.get_offset()
    with open("c.h5", "r+b") as file:
        file.seek(offset)
        file.write(b"rot!")
    warning = testbed.compare("c.h5").warnings[0]
    assert "damaged" in warning
    assert warning in ris("report", "c.h5", "--out", "r.html").out
    assert warning in Page("r.html").text


@pytest.mark.slow
def test_a_long_run_is_thinned(capture):
    with testbed.Capture(capture.file) as opened:
        excerpts, block = Excerpts(opened.header.power_dbm), next(opened.blocks())
        excerpts(CodebookChosen(opened.codebooks[0]))
    for second in range(1200):
        excerpts(BlockDone(replace(block, symbols=block.symbols[:9], time_s=second)))
    times_s = [block_time.time_s for block_time, _ in excerpts.drift.items]
    assert times_s == list(range(0, 1200, 4))
    assert len(times_s) <= SHOWN_BLOCKS
    assert len(excerpts.samples[0].symbols) == SHOWN_SYMBOLS


def test_a_users_matplotlib_settings_neither_enter_nor_change(capture):
    import matplotlib

    with matplotlib.rc_context({"text.usetex": True}):
        with paper_style():
            svg = image_bytes(drift_figure([summarise(capture.file, "c")]).figure, "svg")
        assert matplotlib.rcParams["text.usetex"]
    assert b"DejaVuSans" in svg


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        (["--out", "old.html"], "already exists"),
        (["--out", "new.html", "--figures", "png"], "new-figures already exists"),
        (["--out", "r.pdf"], "must end in .html"),
        (["--out", "nowhere/r.html"], "no folder"),
        (["--figures", "gif"], "not 'gif'"),
        (["missing.h5"], "missing.h5"),
    ],
)
def test_bad_input_writes_nothing(ris, capture, words, problem):
    Path("old.html").write_text("mine", encoding="utf-8")
    Path("new-figures").mkdir()
    result = ris("report", capture.file, *words)
    assert result.status != 0
    assert problem in result.err
    assert sorted(path.name for path in Path().rglob("*")) == ["new-figures", "old.html"]
    assert Path("old.html").read_text(encoding="utf-8") == "mine"
