"""The figures of a capture's symbols: the received constellation and the confusion matrix."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from testbed.report.capture_summary import SHOWN_SYMBOLS, CaptureSummary, ConstellationSample
from testbed.report.style import BLUE, ORANGE, NamedFigure, legend, new_figure
from testbed.report.tracks import Zoom, close_up

_MOST_LABELLED_WORDS = 32
_MAX_AXIS_LIMIT = 2.5


def constellation_figure(capture: CaptureSummary) -> NamedFigure | None:
    samples = capture.excerpts.shown_samples()
    if not samples:
        return None
    windows = [close_up(sample.codebook) for _, sample in samples]
    rows = 2 if all(windows) else 1
    figure = new_figure((2.55 if len(samples) > 3 else 3.0) + 2.0 * (rows - 1), [capture])
    panels = figure.subplots(rows, len(samples), sharex="row", sharey="row", squeeze=False)
    limit = 1.1
    for column, (power_dbm, sample) in zip(panels.T, samples, strict=True):
        # The usual marks would hide the symbols of crowded points.
        _draw_symbols(column[0], sample, 3 if rows == 1 else 1)
        if rows == 2:
            _draw_symbols(column[1], sample, 3)
        column[0].set_title(capture.header.levels.sent(power_dbm))
        column[-1].set_xlabel("In-phase")
        limit = max(limit, 1.1 * float(np.quantile(np.abs(sample.symbols["received"]), 0.995)))
    # Bursts of interference must not shrink the constellation to a dot.
    views = [Zoom(0j, min(limit, _MAX_AXIS_LIMIT)), *filter(None, windows)]
    for axes, view in zip(panels[:, 0], views, strict=False):
        axes.set(ylabel="Quadrature", xlim=view.in_phase, ylim=view.quadrature)
        axes.locator_params(nbins=4)
    source = "measured" if all(sample.codebook.correction for _, sample in samples) else "predicted"
    entries = [
        (Line2D([], [], ls="", marker=".", color=BLUE), "received"),
        (Line2D([], [], ls="", marker="x", color=ORANGE), "decided wrongly"),
        (Line2D([], [], ls="", marker="o", mfc="white", mec="black"), f"{source} point"),
    ]
    legend(figure, entries, 3)
    caption = (
        f"Up to {SHOWN_SYMBOLS:,} received symbols at each power shown, with the {source} "
        "constellation points that the detector used. They are scaled so that the reference "
        "pattern is at 1."
    )
    if rows == 2:
        caption += " The lower row enlarges the points of one PSK symbol."
    return NamedFigure("constellation", caption, figure)


def _draw_symbols(axes: Axes, sample: ConstellationSample, point_size: float) -> None:
    received, points = sample.symbols["received"], sample.codebook.points
    wrong = sample.symbols["sent"] != sample.symbols["decided"]
    right, missed = received[~wrong], received[wrong]
    axes.plot(right.real, right.imag, ".", color=BLUE, ms=2, mew=0, alpha=0.45, rasterized=True)
    axes.plot(missed.real, missed.imag, "x", color=ORANGE, ms=2.5, mew=0.5, rasterized=True)
    axes.plot(
        points.real, points.imag, "o", mfc="white", mec="black", ms=point_size, mew=point_size / 4.3
    )
    axes.set_aspect("equal")


def confusion_figure(capture: CaptureSummary) -> NamedFigure | None:
    counts = capture.excerpts.confusion
    errors = counts * ~np.eye(len(counts), dtype=bool)
    if not errors.any():
        return None
    shares = np.ma.masked_equal(errors / np.maximum(counts.sum(axis=1, keepdims=True), 1), 0)
    figure = new_figure(4.2, [capture])
    figure.set_figwidth(5.0)
    axes, words = figure.subplots(), len(counts)
    norm = LogNorm(min(shares.min(), shares.max() / 10), shares.max())
    image = axes.imshow(shares, norm=norm, cmap="viridis_r", interpolation="none")
    figure.colorbar(image, label="Share of the word's symbols", shrink=0.85)
    patterns = capture.excerpts.codebooks[0].patterns
    if words <= _MOST_LABELLED_WORDS:
        bits = [f"{word:0{words.bit_length() - 1}b}" for word in range(words)]
        size = 7 if words <= 16 else 5
        axes.set_xticks(range(words), bits, rotation=90, fontsize=size)
        axes.set_yticks(range(words), bits, fontsize=size)
    if patterns < words:
        for edge in np.arange(patterns, words, patterns) - 0.5:
            axes.axhline(edge, color="grey", lw=0.4)
            axes.axvline(edge, color="grey", lw=0.4)
    axes.set(xlabel="Word decided", ylabel="Word sent")
    caption = (
        f"The symbol errors at all powers, {errors.sum():,} in all. A word is all the bits of one "
        "symbol. Correct decisions are left blank."
    )
    if patterns < words:
        caption += " An error inside a square on the diagonal affects only the surface's bits."
    return NamedFigure("confusion", caption, figure)
