"""The figure of the calibration: maps of the elements' phases and magnitudes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from testbed.analysis.elements import element_map
from testbed.records import Calibration
from testbed.report.capture_summary import CaptureSummary
from testbed.report.renewals import Renewal, renewals
from testbed.report.style import NamedFigure, legend, new_figure

_MOST_ARROWS = 1024
_RANGE_DB = 30.0


def calibration_figure(capture: CaptureSummary) -> NamedFigure | None:
    if not (codebooks := capture.excerpts.codebooks):
        return None
    calibration = codebooks[-1].calibration
    count = 1 + list(renewals(codebooks).values()).count(Renewal.CALIBRATED)
    remark = f" This is the last of the run's {count} calibrations." if count > 1 else ""
    source = f"Calibration from the {calibration.origin.label}"
    return map_figure(calibration, [capture], source, remark)


def map_figure(
    calibration: Calibration, captures: Sequence[CaptureSummary], source: str, remark: str
) -> NamedFigure | None:
    """Draw the maps. `remark` is added to the caption."""
    estimate, board = calibration.estimate, calibration.estimate.model.board
    shape = (board.rows, board.columns)
    phase_deg, level_db = (values.reshape(shape) for values in element_map(estimate))
    if np.isnan(level_db).all():
        return None

    height_in = 1.05 + float(np.clip(2.6 * board.rows / board.columns, 1.0, 3.5))
    figure = new_figure(height_in, captures, source)
    left, right = figure.subplots(1, 2)
    extent = (0.5, board.columns + 0.5, board.rows + 0.5, 0.5)
    image = left.imshow(
        phase_deg, cmap="twilight", vmin=-180, vmax=180, extent=extent, interpolation="none"
    )
    figure.colorbar(image, label="degrees", ticks=[-180, -90, 0, 90, 180], shrink=0.8)
    limit_db = float(np.clip(np.nanmax(np.abs(level_db)), 1, _RANGE_DB))
    image = right.imshow(
        level_db, cmap="cividis", vmin=-limit_db, vmax=limit_db, extent=extent, interpolation="none"
    )
    figure.colorbar(image, label="dB from the median", shrink=0.8)
    if board.elements <= _MOST_ARROWS:
        _phase_arrows(left, phase_deg)
    rows, columns = np.divmod(np.array(estimate.dead, dtype=int), board.columns)
    for axes, title in ((left, "Phase"), (right, "Magnitude")):
        size = min(6, 120 / max(shape))
        axes.plot(columns + 1, rows + 1, "x", color="black", ms=size, mew=size / 5)
        axes.set(title=title, xlabel="Column", ylabel="Row")
        axes.locator_params(integer=True, min_n_ticks=1)
    if estimate.dead:
        cross = Line2D([], [], ls="", marker="x", color="black")
        legend(figure, [(cross, f"dead or stuck: {len(estimate.dead)} of {board.elements}")], 1)
    caption = "The calibrated response of each element, in its first reflecting state."
    return NamedFigure("calibration", caption + remark, figure)


def _phase_arrows(axes: Axes, phase_deg: NDArray[np.float64]) -> None:
    """Draw each phase as an arrow too, so that the map can be read when printed in grey."""
    rows, columns = np.nonzero(np.isfinite(phase_deg))
    turn = 0.75 * np.exp(1j * np.radians(phase_deg[rows, columns]))
    colours = ["white" if value > 0 else "black" for value in turn.real]
    axes.quiver(
        *(columns + 1, rows + 1, turn.real, turn.imag),
        color=colours,
        pivot="middle",
        units="x",
        scale=1,
        width=0.07,
        headwidth=4,
        headlength=4,
        headaxislength=3.5,
    )
