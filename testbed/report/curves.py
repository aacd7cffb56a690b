"""The figures that overlay several captures: SER against power and SNR, and drift against time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from testbed.analysis import summaries
from testbed.analysis.results import Point
from testbed.common.levels import Levels
from testbed.report.capture_summary import BlockTime, CaptureSummary
from testbed.report.renewals import Renewal, renewals
from testbed.report.style import GREY, NamedFigure, dashes, legend, marker_style, new_figure, source

_STREAMS = {
    "active": "Transmitter's stream (active)",
    "backscatter": "Surface's stream (backscatter)",
}
_LEGEND_ROW_IN = 0.17
_ARROW_FACTOR = 2.5
"""The arrow of an upper limit ends at the limit divided by this."""
_RENEWAL_LINES = {Renewal.CALIBRATED: "-", Renewal.CORRECTED: ":", Renewal.STEERED: "--"}


def ser_figures(captures: Sequence[CaptureSummary]) -> Iterator[NamedFigure | None]:
    """Yield the SER against power, once for each set of radios and gains, and against SNR."""
    groups: dict[Levels, dict[int, CaptureSummary]] = {}
    for index, capture in enumerate(captures):
        groups.setdefault(capture.header.levels, {})[index] = capture
    for number, (levels, group) in enumerate(groups.items(), 1):
        remarks = list(summaries.units(levels))
        if len(groups) > 1:
            remarks.append(
                "Captures with other units or gains have a figure of their own, since their powers "
                "cannot be compared with these."
            )
        name, label = "ser" + f"-{number}" * (number > 1), f"Transmit power ({levels.transmit})"
        yield _ser_figure(group, name, label, lambda point: point.measured.power_dbm, remarks)
    remark = (
        "The signal-to-noise ratio (SNR) is the mean received power of a symbol over the noise "
        "power in a symbol. It can be compared between benches."
    )
    every = dict(enumerate(captures))
    yield _ser_figure(every, "ser-snr", "SNR (dB)", lambda point: point.snr_db, [remark])


def _ser_figure(
    by_index: Mapping[int, CaptureSummary],
    name: str,
    label: str,
    along: Callable[[Point], float],
    remarks: Sequence[str],
) -> NamedFigure | None:
    """Draw the SER against `along`. A capture's index sets its colour in every figure."""
    captures = list(by_index.values())
    curves = [
        sorted((p for p in c.comparison.points if p.predicted and np.isfinite(along(p))), key=along)
        for c in captures
    ]
    if not any(curves):
        return None
    codebooks = [codebook for capture in captures for codebook in capture.excerpts.codebooks]
    titles = {**(_STREAMS if any(s.psk > 1 for s in codebooks) else {}), "overall": "Overall"}
    figure = new_figure(2.9 + _LEGEND_ROW_IN * (len(captures) // 2), captures)
    panels = figure.subplots(1, len(titles), sharey=True, sharex=True, squeeze=False)[0]
    for axes, (stream, title) in zip(panels, titles.items(), strict=True):
        for index, points in zip(by_index, curves, strict=True):
            _curve(axes, np.array(list(map(along, points))), points, stream, index)
        axes.set(title=title, xlabel=label, yscale="log")
        axes.locator_params("x", nbins=6 if len(titles) == 1 else 4, steps=[1, 2, 5, 10])
        axes.margins(x=0.08)
        axes.grid()
    # A prediction may be as low as 1e-100, so only the measurements set the axis.
    lowest = min(
        p.measured.ser_interval(stream)[0] or p.measured.ser_interval(stream)[1] / _ARROW_FACTOR
        for points in curves
        for p in points
        for stream in titles
    )
    panels[0].set(ylabel="Symbol error rate", ylim=(min(lowest / 2, 0.05), 1))
    entries = _capture_entries(by_index)
    predicted = "predicted" if len(captures) == 1 else "lines: predicted; marks: measured"
    entries.append(
        (Line2D([], [], color=GREY, ls=dashes(min(by_index)), marker="_", ms=7), predicted)
    )
    if any(0 in (getattr(p.measured.ser, s) for s in titles) for ps in curves for p in ps):
        arrow = Line2D([], [], color=GREY, ls="", marker=r"$\downarrow$", ms=7)
        entries.append((arrow, "no errors: upper limit"))
    legend(figure, entries, 3 if len(captures) == 1 else 2)
    caption = (
        "The measured symbol error rate with its 95 % confidence interval, and the prediction for "
        f"the constellation points as they were {_basis(captures)}. Where no error was seen, an "
        "arrow points down from an upper limit."
    )
    return NamedFigure(name, " ".join([caption, *remarks]), figure)


def _curve(
    axes: Axes, x: NDArray[np.float64], points: Sequence[Point], stream: str, index: int
) -> None:
    if not points:
        return
    style = marker_style(index)
    ser = np.array([getattr(point.measured.ser, stream) for point in points])
    low, high = np.transpose([point.measured.ser_interval(stream) for point in points])
    predicted = [max(getattr(p.predicted.ser, stream), 1e-30) for p in points if p.predicted]
    axes.plot(x, predicted, ls=dashes(index), marker="_", ms=7, color=style["color"])
    seen = ser > 0
    if seen.any():
        lengths = np.clip([ser - low, high - ser], 0, None)[:, seen]
        axes.errorbar(x[seen], ser[seen], lengths, ls="", mfc="none", capsize=2, **style)
    if not seen.all():
        limit = high[~seen]
        lengths = limit * (1 - 1 / _ARROW_FACTOR)
        axes.errorbar(x[~seen], limit, lengths, uplims=True, ls="", mfc="white", **style)


def _basis(captures: Sequence[CaptureSummary]) -> str:
    """Say where the captures' points came from: "measured", "calibrated" or either."""
    words = {"measured" if c.excerpts.measured else "calibrated" for c in captures}
    return " or ".join(sorted(words))


def drift_figure(captures: Sequence[CaptureSummary]) -> NamedFigure | None:
    if not any(capture.excerpts.drift.items for capture in captures):
        return None
    figure = new_figure(2.5 + _LEGEND_ROW_IN * (len(captures) // 2), captures)
    axes = figure.subplots()
    # An imported block has the time of its import, and not that of its recording.
    timed = not any(capture.header.imported for capture in captures)

    def along(block_times: Iterable[BlockTime]) -> list[float]:
        return [block_time.time_s if timed else block_time.block for block_time in block_times]

    marked: set[Renewal] = set()
    for index, capture in enumerate(captures):
        excerpts, style = capture.excerpts, marker_style(index)
        when = along(block_time for block_time, _ in excerpts.drift.items)
        percent = [drift.percent for _, drift in excerpts.drift.items]
        sure = [drift.at_least_percent for _, drift in excerpts.drift.items]
        axes.plot(when, percent, ls="", mfc="none", ms=3, mew=0.6, clip_on=False, **style)
        axes.plot(when, sure, ls=dashes(index), color=style["color"], zorder=3, clip_on=False)
        for codebook, renewal in renewals(excerpts.codebooks).items():
            if codebook in excerpts.renewed:
                (place,) = along([excerpts.renewed[codebook]])
                axes.axvline(place, color=style["color"], lw=0.8, ls=_RENEWAL_LINES[renewal])
                marked.add(renewal)
        rejected, top = along(excerpts.rejected.items), axes.get_xaxis_transform()
        axes.plot(rejected, [0.95] * len(rejected), "x", color=style["color"], transform=top)
    axes.set_xlabel("Time from the first block (s)" if timed else "Block")
    axes.set_ylabel("Drift (%)")
    axes.set_ylim(0, max(1.15 * axes.get_ylim()[1], 5))
    axes.grid()
    entries = _capture_entries(dict(enumerate(captures)))
    entries.append(
        (Line2D([], [], color=GREY, ls=dashes(0)), "lines: the part that noise cannot explain")
    )
    for renewal in sorted(marked):
        line = Line2D([], [], color=GREY, lw=0.8, ls=_RENEWAL_LINES[renewal])
        entries.append((line, f"upright lines: {renewal}"))
    if any(capture.excerpts.rejected.items for capture in captures):
        entries.append((Line2D([], [], color=GREY, ls="", marker="x"), "rejected block"))
    legend(figure, entries, 2)
    stride = max(capture.excerpts.drift.stride for capture in captures)
    caption = (
        "Drift is the RMS distance of the received patterns from where they were last "
        f"{_basis(captures)}, as a percentage of their RMS magnitude. It is measured on the known "
        "symbols (probes) of each block. Noise makes the marks scatter more at low power."
    )
    thinned = f" As few as one block in {stride} is shown." if stride > 1 else ""
    return NamedFigure("drift", caption + thinned, figure)


def _capture_entries(by_index: Mapping[int, CaptureSummary]) -> list[tuple[Artist, str]]:
    if len(by_index) == 1:
        return [(Line2D([], [], ls="", mfc="none", **marker_style(*by_index)), "measured")]
    return [
        (Line2D([], [], ls=dashes(index), mfc="none", **marker_style(index)), source(capture))
        for index, capture in by_index.items()
    ]
