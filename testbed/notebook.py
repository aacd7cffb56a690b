"""The HTML with which results show themselves in a Jupyter notebook.

Each result is a list of parts: a sentence, or a table. All text is escaped in `html`, and only
there. No colours are set, so the tables follow the notebook's light or dark theme.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import singledispatch
from html import escape

from testbed.analysis import summaries
from testbed.analysis.results import Comparison
from testbed.analysis.tally import Tally
from testbed.calibrating.suitability import flaw
from testbed.checks.bench_check import Finding, FindingList
from testbed.common.levels import Levels
from testbed.common.quantities import counted
from testbed.files.capture.reader import Capture
from testbed.focusing import result as focusing
from testbed.offline.redetect import POINT_SOURCES, Redetection
from testbed.records import Calibration, Status
from testbed.sequencer.plan import Plan


@dataclass(frozen=True)
class _Table:
    """Rows of cells. Without `titles`, the first cell of each row is its label."""

    rows: Sequence[Sequence[str]]
    titles: Sequence[str] = ()
    align: str = "left"


_Parts = Iterator[str | _Table]


def html(result: object) -> str:
    """Return a result as HTML. Its first sentence is its heading."""
    heading, *parts = _parts(result)
    body = [_table(p) if isinstance(p, _Table) else f"<p>{_text(p)}</p>" for p in parts]
    # These classes stop MathJax from reading a user's dollar signs as a formula.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{start}<p><strong>{_text(str(heading))}</strong></p>{''.join(body)}</div>"


def _text(text: str) -> str:
    # A file's name may hold bytes that are not UTF-8, which a notebook cannot save.
    return escape(text.encode("utf-8", "replace").decode()).replace("\n", "<br>")


def _table(table: _Table) -> str:
    def row(cells: Sequence[str], headers: int) -> str:
        tags = ["th"] * headers + ["td"] * (len(cells) - headers)
        style = f'style="text-align: {table.align}; padding: 0.2em 0.6em"'
        marked = (f"<{t} {style}>{_text(c)}</{t}>" for t, c in zip(tags, cells, strict=True))
        return f"<tr>{''.join(marked)}</tr>"

    head = f"<thead>{row(table.titles, len(table.titles))}</thead>" if table.titles else ""
    body = "".join(row(cells, 0 if table.titles else 1) for cells in table.rows)
    return f'<table style="margin: 0.6em 0">{head}<tbody>{body}</tbody></table>'


@singledispatch
def _parts(result: object) -> _Parts:
    raise TypeError(f"there is no table for a {type(result).__name__}")


def _source(result: Comparison | Redetection) -> str:
    unfinished = "" if result.complete else "; INCOMPLETE run"
    return f"{result.file}: data from the {result.origin.label}{unfinished}"


def _rate_titles(levels: Levels) -> list[str]:
    rates = ["SER active", "SER backscatter", "SER overall", "95 % interval"]
    return [f"Power ({levels.transmit})", "Symbols", *rates]


def _rates(tally: Tally) -> list[str]:
    rates = map(summaries.rate, (tally.ser.active, tally.ser.backscatter, tally.ser.overall))
    interval = summaries.rate_interval(tally.ser_interval("overall"))
    return [f"{tally.power_dbm:g}", f"{tally.symbols:,}", *rates, interval]


def _cautions(result: Comparison | Redetection, tallies: Sequence[Tally]) -> _Parts:
    for tally in tallies:
        if tally.rejected:
            yield f"Rejected at {tally.levels.sent(tally.power_dbm)}: {summaries.rejections(tally)}"
    yield from summaries.units(result.levels)
    yield from (f"Warning: {text}" for text in result.warnings)


@_parts.register
def _comparison(result: Comparison) -> _Parts:
    yield _source(result)
    rows = [
        [
            *_rates(point.measured),
            summaries.rate(point.predicted.ser.overall if point.predicted else math.nan),
            summaries.snr(point),
            summaries.loss(point.loss),
            point.verdict.value,
        ]
        for point in result.points
    ]
    titles = [*_rate_titles(result.levels), "Predicted SER", "SNR (dB)", "Loss", "Verdict"]
    yield _Table(rows, titles, "right")
    yield from summaries.health(result)
    yield from _cautions(result, [point.measured for point in result.points])
    yield summaries.verdict(result)


@_parts.register
def _redetection(result: Redetection) -> _Parts:
    yield _source(result)
    searched = f" (I = {result.candidates})" if result.candidates else ""
    again = ", received again from the raw IQ" * result.received_again
    yield (
        f"Detector {result.detector}{searched}, with points from "
        f"{POINT_SOURCES[result.points_from]}{again}: {counted(result.changed, 'decision')} changed"
    )
    rows = [[*_rates(tally), summaries.rate(tally.ber.overall)] for tally in result.points]
    yield _Table(rows, [*_rate_titles(result.levels), "BER overall"], "right")
    yield from _cautions(result, result.points)


@_parts.register
def _calibration(result: Calibration) -> _Parts:
    yield f"Calibration: data from the {result.origin.label}"
    board, floor_mw = result.estimate.model.board, result.noise_per_hz.floor_mw
    noise = f"{result.levels.received(10 * math.log10(floor_mw))}/Hz" if floor_mw > 0 else ""
    facts = {
        "Surface": result.surface,
        "Frequency": _gigahertz(result.frequency_hz),
        "Made": result.created,
        "Noise": noise,
        "Dead elements": "; ".join(map(board.place, result.estimate.dead)),
    }
    yield _Table([(label, text) for label, text in facts.items() if text])
    yield from summaries.calibration(result)
    if reason := flaw(result):
        yield f"NO RUN CAN USE IT: {reason}."


@_parts.register
def _findings(result: FindingList) -> _Parts:
    failed = sum(not finding.passed for finding in result)
    yield f"{failed} of {counted(len(result), 'test')} failed" if failed else "Every test passed"
    rows = [["ok" if f.passed else "FAIL", f.check, f.detail, f.fix] for f in result]
    columns = 4 if any(finding.fix for finding in result) else 3
    titles = ["Result", "Test", "What was seen", "What to try"]
    yield _Table([row[:columns] for row in rows], titles[:columns])


@_parts.register
def _finding(result: Finding) -> _Parts:
    yield f"{result.check}: {'ok' if result.passed else 'FAIL'}"
    yield from filter(None, (result.detail, result.fix))


@_parts.register
def _plan(result: Plan) -> _Parts:
    campaign = result.campaign
    modulation, sweep = campaign.modulation, campaign.sweep
    yield f"Plan of {campaign.name}"
    until = f"{counted(sweep.min_errors, 'error')} or " if sweep.min_errors else ""
    facts = {
        "Modulation": f"{modulation.rings} {modulation.scheme}, A = {modulation.psk}, "
        f"{modulation.mode}",
        "Signal": f"{_gigahertz(campaign.frequency_hz)}, "
        f"{campaign.signal.symbol_rate_hz:,g} symbols/s",
        "Sweep": f"{result.levels.sent(*sweep.power_dbm)}, each until "
        f"{until}{counted(sweep.max_symbols, 'symbol')}",
    }
    if result.calibration_s:
        power = result.levels.sent(campaign.calibration_power_dbm)
        facts["Calibration"] = f"{power}, for up to about {result.calibration_s:.0f} s on the air"
    yield _Table(list(facts.items()))
    rows = [
        [
            label,
            f"{c.blocks:,}",
            f"{c.symbols:,}",
            f"{c.duration_s:,.1f}",
            f"{c.file_bytes / 1e6:,.1f}",
        ]
        for label, c in (("At least", result.least), ("At most", result.most))
    ]
    yield _Table(rows, ["", "Blocks", "Symbols", "On the air (s)", "File (MB)"], "right")
    yield from summaries.units(result.levels)


@_parts.register
def _capture(result: Capture) -> _Parts:
    """This uses only what was read on opening, so it is quick, and works on a closed capture."""
    header, blocks = result.header, result.rows
    unfinished = "" if result.complete else "; INCOMPLETE run"
    yield f"{result.path}: data from the {header.origin.label}{unfinished}"
    yield _Table([("Name", header.name), ("Started", header.started), ("Timing", header.timing)])
    rows = []
    for point, power in enumerate(header.power_dbm):
        own = blocks[blocks["point"] == point]
        tries = Counter(map(Status, own["status"].tolist()))
        good = tries.pop(Status.OK, 0)
        rejected = ", ".join(f"{count} {status.label}" for status, count in tries.items())
        counts = (good, own["symbols_count"].sum(), own["iq_count"].sum())
        rows.append([f"{power:g}", *(f"{count:,}" for count in counts), rejected or "0"])
    titles = [f"Power ({header.levels.transmit})", "Blocks", "Symbols", "IQ samples", "Rejected"]
    yield _Table(rows, titles, "right")
    yield from summaries.units(header.levels)
    yield from (f"Warning: {text}" for text in result.warnings)


@_parts.register
def _focus(result: focusing.Focus) -> _Parts:
    rows, columns = result.states.shape
    yield f"{'Null' if result.null else 'Focus'} of {rows} × {columns} elements"
    yield _Table(list(focusing.summary(result).items()))


def _gigahertz(frequency_hz: float) -> str:
    return "not stated" if math.isnan(frequency_hz) else f"{frequency_hz / 1e9:.9g} GHz"
