"""The figure of a capture's noise spectrum."""

import numpy as np
from matplotlib.lines import Line2D

from testbed.report.capture_summary import CaptureSummary
from testbed.report.style import BLUE, GREY, NamedFigure, dashes, legend, new_figure


def spectrum_figure(capture: CaptureSummary) -> NamedFigure | None:
    health = capture.comparison.health
    if not health.spectrum_hz:
        return None
    figure = new_figure(2.4, [capture])
    axes, floor = figure.subplots(), health.floor_dbm_hz
    axes.plot(np.divide(health.spectrum_hz, 1e3), health.spectrum_dbm_hz, color=BLUE)
    axes.axhline(floor, color=GREY, ls=dashes(0))
    axes.set(xlabel="Frequency from the carrier (kHz)", ylabel=f"Density ({health.unit}/Hz)")
    lowest, highest = min(health.spectrum_dbm_hz), max(health.spectrum_dbm_hz)
    axes.set_ylim(min(floor - 3, lowest - 1), max(floor + 6, highest + 1))
    axes.grid()
    entries = [
        (Line2D([], [], color=BLUE), "quiet slots"),
        (Line2D([], [], color=GREY, ls=dashes(0)), "thermal noise alone"),
    ]
    legend(figure, entries, 2)
    caption = (
        "The spectrum of the quiet slots, in which nothing is sent, after the receiver's "
        "corrections. On a healthy bench it is flat and lies on the dashed line. A peak is an "
        "unwanted tone (a spur), and a raised curve is interference."
    )
    return NamedFigure("spectrum", caption, figure)
