from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from calibration.correction import Round
from testbed.analysis import summaries
from testbed.events import BlockDone, CodebookChosen
from testbed.files.capture.writer import CaptureWriter
from testbed.records import Correction
from testbed.report import markup
from testbed.report.calibration_map import calibration_figure
from testbed.report.capture_summary import summarise
from testbed.report.correction import correction_figure
from testbed.report.curves import drift_figure, ser_figures
from testbed.report.renewals import renewals
from testbed.report.symbols import constellation_figure
from testbed.report.tracks import close_up, tracks_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


def drawn(line):
    return line.get_xydata() @ [1, 1j]


def labels(named):
    return [text.get_text() for text in named.figure.legends[0].get_texts()]


def corrected(codebook, designed, *measured):
    """The codebook, as if its fields had been measured to be each of `measured` in turn."""
    chosen = codebook.pattern_set
    rounds = tuple(Round(chosen.patterns, fields, 0 * abs(fields), 100) for fields in measured)
    return replace(
        codebook,
        pattern_set=replace(chosen, fields=measured[-1]),
        correction=Correction(designed, rounds, True),
    )


def with_codebooks(capture, *codebooks):
    """The summary of a copy of `capture`, whose blocks take one codebook each and keep the last."""
    out = Path(capture.file.name)
    with testbed.Capture(capture.file) as opened, CaptureWriter(out) as writer:
        blocks = 0
        for event in opened.events():
            if isinstance(event, BlockDone):
                if blocks < len(codebooks):
                    writer(CodebookChosen(codebooks[blocks]))
                writer(BlockDone(replace(event.block, calibration=min(blocks, len(codebooks) - 1))))
                blocks += 1
            elif not isinstance(event, CodebookChosen):
                writer(event)
    return summarise(out, "c")


@pytest.fixture
def codebook(capture):
    with testbed.Capture(capture.file) as opened:
        return opened.codebooks[0]


def test_tracks_and_shortfalls_follow_the_rounds(capture, codebook):
    designed = codebook.correction.designed
    scales = np.array([0.5, 0.8, 0.9, 0.95])
    one = with_codebooks(capture, corrected(codebook, designed, *np.outer(scales, designed)))
    named = correction_figure(one)
    plane, rounds = named.figure.axes
    aims, first, last = map(drawn, plane.lines)
    assert (len(aims), abs(aims).max()) == (16, pytest.approx(1))
    assert (first, last) == (pytest.approx(0.5 * aims), pytest.approx(0.95 * aims))
    paths = np.array(plane.collections[0].get_segments()) @ [1, 1j]
    assert paths == pytest.approx(np.outer(aims, scales))
    assert rounds.lines[0].get_ydata() == pytest.approx(-20 * np.log10(scales), abs=0.05)
    assert [tick.get_text() for tick in rounds.get_xticklabels()] == ["first", "1", "2", "final"]
    assert "after 2 rounds of correction" in named.caption


def test_the_paper_rule_has_one_measurement_and_no_round(capture):
    one = summarise(capture.file, "c")
    named = correction_figure(one)
    (plane,) = named.figure.axes
    assert labels(named) == ["designed", "measured"]
    assert abs(drawn(plane.lines[0]) - drawn(plane.lines[1])).max() < 0.05
    assert summaries.correction(capture.corrections[0]) in markup.page([one], [], [[]])
    assert "as they were measured" in next(ser_figures([one])).caption
    assert "last measured" in drift_figure([one]).caption
    assert "measured point" in labels(constellation_figure(one))
    assert testbed.info(capture.file)["points_measured"] is True


def test_points_that_were_not_measured_are_not_called_so(ris, capture, codebook):
    one = with_codebooks(capture, replace(codebook, correction=None))
    assert correction_figure(one) is None
    assert "from the calibration, and not measured" in markup.page([one], [], [[]])
    assert "as they were calibrated" in next(ser_figures([one])).caption
    assert "predicted point" in labels(constellation_figure(one))
    assert "points_measured: no" in ris("info", capture.file.name).out


def test_a_new_correction_is_not_a_new_calibration(capture, codebook):
    designed = codebook.correction.designed
    again = corrected(codebook, designed, 0.9 * designed)
    anew = replace(again, calibration=replace(again.calibration, created="2030-01-01T00:00:00"))
    one = with_codebooks(capture, codebook, again, again, anew)
    assert renewals(one.excerpts.codebooks) == {1: "corrected again", 3: "calibrated again"}
    page = markup.page([one], [], [[]])
    assert page.count("patterns that were not fitted") == 2
    assert (page.count("Corrected again"), page.count("Calibrated again")) == (1, 1)
    drift = drift_figure([one])
    assert [line.get_linestyle() for line in drift.figure.axes[0].lines[2:4]] == [":", "-"]
    assert {"upright lines: corrected again", "upright lines: calibrated again"} < {*labels(drift)}
    assert "last of the run's 2 calibrations" in calibration_figure(one).caption


def test_points_beside_a_strong_static_path_are_enlarged(capture, codebook):
    fields = codebook.reference_field * (1 + 0.05 * np.array([1, 1j, -1, -1j]))
    one = with_codebooks(capture, corrected(codebook, fields, fields))
    (plane,) = correction_figure(one).figure.axes
    assert drawn(plane.lines[0]) == pytest.approx(fields / fields[0])
    whole, _, enlarged, _ = constellation_figure(one).figure.axes
    assert whole.get_xlim()[0] < -1
    for low, high in (plane.get_xlim(), enlarged.get_xlim()):
        assert 0.8 < low < 0.95 / 1.05 < 1 < high < 1.1
    assert close_up(codebook) is None


def test_the_level_of_a_table_does_not_show_as_a_miss(codebook):
    designed = codebook.correction.designed
    estimate = replace(codebook.calibration.estimate, method="table")
    fitted = replace(codebook.calibration, estimate=estimate, surface="")
    table = replace(codebook, calibration=fitted)
    tracks = tracks_of(corrected(table, designed, 40 * designed))
    assert tracks.measured[0] == pytest.approx(tracks.designed)
