"""Write the report's HTML. All text is escaped by `_text`, and the page has no script."""

import base64
import html
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from testbed.analysis import summaries
from testbed.analysis.diagnosis.health import Health
from testbed.analysis.measured_points import measured_points
from testbed.analysis.results import Point
from testbed.records import Calibration, Codebook, Origin
from testbed.report.capture_summary import CaptureSummary
from testbed.report.renewals import Renewal, correction_lines, renewals

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 0 0 1rem }
h2 { font-size: 1.3rem; margin-top: 2.5rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1.05rem; margin: 1.8rem 0 .5rem }
.card { border-left: .35rem solid #777; background: #f5f5f5; padding: .4rem 1rem; margin: .8rem 0;
  break-inside: avoid }
.card p { margin: .35rem 0 }
.match { border-color: #009E73 } .mismatch { border-color: #D55E00 }
.origin { border: 1px solid; border-radius: .25rem; padding: 0 .4rem; margin-left: .5rem;
  font-size: .85rem; white-space: nowrap }
figure { margin: 1.5rem 0; break-inside: avoid }
img { display: block; margin: auto; max-width: 100% }
figcaption { color: #555; font-size: .9rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .9rem;
  font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0;
  border-bottom: 1px solid #e2e2e2 }
th, .scroll td, .health td:nth-child(2) { white-space: nowrap } .facts th { width: 9rem }
pre { white-space: pre-wrap; font-size: .8rem; background: #f5f5f5; padding: .8rem }
summary { cursor: pointer; margin-top: .5rem }
"""
_PIXELS_PER_INCH = 135
_NOT_MEASURED = "The points were computed from the calibration, and not measured."


@dataclass(frozen=True)
class Picture:
    svg: bytes
    width_in: float
    caption: str


def page(
    captures: Sequence[CaptureSummary],
    shared: Sequence[Picture],
    own: Sequence[Sequence[Picture]],
    calibrations: Sequence[tuple[str, Calibration, Sequence[Picture]]] = (),
) -> str:
    """Return the page. `shared` has the figures of all captures, and `own` those of each one.

    `calibrations` has the label, the contents and the figures of each calibration file.
    """
    names = [*(c.header.name or c.label for c in captures), *(each[0] for each in calibrations)]
    title = _text(", ".join(dict.fromkeys(names)))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>RIS report: {title}</title><style>{_CSS}</style></head><body>",
        f"<h1>RIS report: {title}</h1>",
        *map(_card, captures),
        *map(_figure, shared),
    ]
    for capture, pictures in zip(captures, own, strict=True):
        parts += [
            f"<h2>{_name(capture)}</h2>",
            _points(capture.comparison.points),
            "<h3>The bench's health</h3>",
            _health(capture.comparison.health),
            *map(_figure, pictures),
            "<h3>Where the data came from</h3>",
            *_provenance(capture),
        ]
    for label, calibration, pictures in calibrations:
        origin = f'<span class="origin">{_text(calibration.origin.label)}</span>'
        made = (
            f"Made {calibration.created}, of {calibration.surface or 'a board that is not named'}"
        )
        lines = [f"{line.rstrip('.')}." for line in (made, *summaries.calibration(calibration))]
        parts += [f"<h2>{_text(label)}{origin}</h2>", f'<div class="card">{_tag("p", lines)}</div>']
        parts += map(_figure, pictures)
    return "\n".join([*parts, "</body></html>\n"])


def _text(value: object) -> str:
    """Escape a value for HTML, including a file name's control characters and invalid bytes."""
    shown = (c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in str(value))
    return html.escape("".join(shown))


def _tag(name: str, values: Iterable[object]) -> str:
    return "".join(f"<{name}>{_text(value)}</{name}>" for value in values)


def _name(capture: CaptureSummary) -> str:
    return f'{_text(capture.label)}<span class="origin">{_text(capture.header.origin.label)}</span>'


def _card(capture: CaptureSummary) -> str:
    comparison = capture.comparison
    lines = summaries.verdict(comparison).splitlines()
    lines += correction_lines(comparison.corrections)
    lines += summaries.units(comparison.levels)
    if not comparison.complete:
        lines.append("INCOMPLETE: the run did not reach its end.")
    if rejected := sum(point.measured.rejected.total() for point in comparison.points):
        lines.append(f"Rejected blocks, which are left out of the error rates: {rejected:,}.")
    file = comparison.file
    lines += [f"Warning: {text.replace(str(file), file.name)}" for text in comparison.warnings]
    return (
        f'<div class="card {comparison.verdict.value}"><p><b>{_name(capture)}</b></p>'
        f"{_tag('p', lines)}</div>"
    )


def _figure(picture: Picture) -> str:
    data, caption = base64.b64encode(picture.svg).decode("ascii"), _text(picture.caption)
    return (
        f'<figure><img width="{picture.width_in * _PIXELS_PER_INCH:.0f}" alt="{caption}" '
        f'src="data:image/svg+xml;base64,{data}"><figcaption>{caption}</figcaption></figure>'
    )


def _points(points: Sequence[Point]) -> str:
    if not points:
        return "<p>This capture holds no blocks.</p>"
    head = [points[0].measured.levels.transmit, "SNR (dB)", "Symbols", "SER", "95 % interval"]
    head += ["Predicted", "Loss", "Verdict", "Rejected"]
    rows = "".join(f"<tr>{_tag('td', _cells(point))}</tr>" for point in points)
    return f'<div class="scroll"><table><tr>{_tag("th", head)}</tr>{rows}</table></div>'


def _health(health: Health) -> str:
    if not health.impairments:
        return "<p>No impairment was found.</p>"
    cells = ((i.name, summaries.cost(i), i.finding, i.cure) for i in health.impairments)
    rows = "".join(f"<tr>{_tag('td', row)}</tr>" for row in cells)
    head = _tag("th", ("Impairment", "Cost", "What was found", "What to try"))
    return f'<table class="health"><tr>{head}</tr>{rows}</table>'


def _cells(point: Point) -> list[str]:
    measured = point.measured
    ser, interval = measured.ser.overall, measured.ser_interval("overall")
    return [
        f"{measured.power_dbm:g}",
        summaries.snr(point),
        f"{measured.symbols:,}",
        summaries.rate(ser) if ser else f"< {summaries.rate(interval[1])}",
        summaries.rate_interval(interval),
        summaries.rate(point.predicted.ser.overall) if point.predicted else "-",
        summaries.loss(point.loss),
        point.verdict.value,
        summaries.rejections(measured) or "none",
    ]


def _provenance(capture: CaptureSummary) -> Iterator[str]:
    rows = (f"<tr><th>{_text(k)}</th><td>{_text(v)}</td></tr>" for k, v in _facts(capture) if v)
    yield f'<table class="facts">{"".join(rows)}</table>'
    header = capture.header
    for title, text in (("Campaign file", header.campaign_toml), ("Bench file", header.bench_toml)):
        if text:
            yield f"<details><summary>{title}</summary>{_tag('pre', [text])}</details>"


def _facts(capture: CaptureSummary) -> Iterator[tuple[str, object]]:
    header = capture.header
    computed = header.origin in (Origin.VIRTUAL, Origin.SIMULATOR)
    yield "Source", header.origin.label + (": computed, not measured on the air" * computed)
    yield "Campaign", header.name
    yield "Note", _note(header.campaign_toml)
    yield "Started", header.started
    yield "Timing", header.timing
    yield "Software", f"{header.software}, seed {header.seed}"
    for role, instrument in header.instruments.items():
        facts = {key: value for key, value in instrument.items() if key != "settings" and value}
        name = " ".join(str(facts.pop(key)) for key in ("maker", "model") if key in facts)
        more = (f"{key.replace('_', ' ')}: {value}" for key, value in facts.items())
        yield role.capitalize(), "; ".join(filter(None, [name, *more]))
    yield from _codebook_facts(capture.excerpts.codebooks)


def _codebook_facts(codebooks: Sequence[Codebook]) -> Iterator[tuple[str, str]]:
    """Describe each calibration once, and each measurement of the points after it."""
    renewed = renewals(codebooks)
    for index, codebook in enumerate(codebooks):
        renewal, calibration = renewed.get(index), codebook.calibration
        if index and not renewal:
            continue
        if renewal is Renewal.STEERED:
            yield renewal.capitalize(), " ".join(summaries.beam(calibration))
            continue
        if renewal is not Renewal.CORRECTED:
            made = f"From the {calibration.origin.label}, {calibration.created}"
            lines = [made, *summaries.calibration(calibration)]
            text = " ".join(f"{line.rstrip('.')}." for line in lines)
            yield renewal.capitalize() if renewal else "Calibration", text
        points = measured_points(codebook)
        yield (
            renewal.capitalize() if renewal is Renewal.CORRECTED else "Points",
            summaries.correction(points) if points else _NOT_MEASURED,
        )


def _note(campaign_toml: str) -> object:
    try:
        return tomllib.loads(campaign_toml).get("note")
    except tomllib.TOMLDecodeError:
        return None
