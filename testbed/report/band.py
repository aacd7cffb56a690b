"""The figures of a calibration file: its states across the band, and where it is usable."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from calibration.band import Band
from calibration.band.result import MOST_INTERPOLATION_ERROR
from calibration.band.states import state_curves
from calibration.common.factors import reflecting_states
from sim.common.arrays import Real
from testbed.records import Calibration
from testbed.report.calibration_map import map_figure
from testbed.report.style import (
    BLUE,
    GREY,
    ORANGE,
    NamedFigure,
    dashes,
    legend,
    marker_style,
    new_figure,
    safe_label,
)

_SHADE = "#e3f1e6"
_MOST_NAMED = 16


def calibration_figures(calibration: Calibration, label: str) -> list[NamedFigure | None]:
    """Draw all the figures of a calibration file. One without a band has only its maps."""
    source, band = (
        f"Calibration from the {calibration.origin.label}: {safe_label(label)}",
        calibration.band,
    )
    if band is None or len(band.frequencies_hz) == 1:
        return [map_figure(calibration, [], source, "")]
    remark = f" The frequency is {calibration.frequency_hz / 1e9:.9g} GHz."
    maps = map_figure(calibration, [], source, remark)
    return [
        _states_figure(band, calibration.frequency_hz, source),
        _usable_figure(band, source),
        maps,
    ]


def _states_figure(band: Band, frequency_hz: float, source: str) -> NamedFigure:
    board, gigahertz = band.board, band.frequencies_hz / 1e9
    states = reflecting_states(board).tolist()
    point = int(np.abs(band.frequencies_hz - frequency_hz).argmin())
    curves = state_curves(band.response[..., 0], (point, states[0]))
    figure = new_figure(3.1, [], source)
    left, right = figure.subplots(1, 2)
    entries = []
    for index, state in enumerate(states):
        # The curves of two states often coincide, so the later ones are dashed.
        style = {"color": marker_style(index)["color"], "ls": dashes(index - 1) if index else "-"}
        [line] = left.plot(gigahertz, _db(np.abs(curves[:, state])), **style)
        phase_deg = np.degrees(np.unwrap(np.angle(curves[:, state])))
        right.plot(gigahertz, phase_deg - 360 * np.floor((phase_deg[point] + 10) / 360), **style)
        entries.append((line, f"state {state}"))
    left.set(title="Magnitude", ylabel="S21 of one element (dB)")
    right.set(title="Phase, with the delay removed", ylabel="Degrees")
    right.locator_params(axis="y", steps=[1, 1.5, 3, 4.5, 9, 10])
    for axes in (left, right):
        _frame(axes, band)
    legend(figure, [*entries[:_MOST_NAMED], (Patch(color=_SHADE), "usable band")], 6)
    if board.off_state is not None:
        relative = "It is counted from the OFF state."
    else:
        relative = (
            "What all states have in common cannot be told from the static path, so it is counted "
            "from the mean of the states, and is not the element's reflection coefficient."
        )
    if board.off_state is None and board.states == 2:
        relative += (
            " Two states are therefore always equal and opposite here. The magnitude is half their "
            "difference, and falls as their true phases move away from 180° apart."
        )
    plain = ", with its amplifier off" * (board.layers > 1)
    caption = (
        f"What a typical element adds in each state{plain}. {relative} The antennas, the paths and "
        "any cables that the VNA does not correct are included. "
        f"Phase 0 is that of state {states[0]} at {gigahertz[point]:.9g} GHz."
    )
    return NamedFigure("states", caption, figure)


def _usable_figure(band: Band, source: str) -> NamedFigure:
    gigahertz, figure = band.frequencies_hz / 1e9, new_figure(3.1, [], source)
    left, right = figure.subplots(1, 2)
    focused_db = _db(band.focused)
    entries = [
        (left.plot(gigahertz, focused_db, color=BLUE)[0], "focused surface"),
        (left.plot(gigahertz, _db(np.abs(band.static)), color=GREY, ls=":")[0], "static path"),
        (Patch(color=_SHADE), "usable band"),
        (right.plot(gigahertz, band.phase_error_deg, color="black")[0], "phase error"),
    ]
    left.set(title="What reaches the receiver", ylabel="S21 (dB)")
    right.set(title="Accuracy", ylabel="RMS phase error (degrees)", ylim=(0, None))
    middles = (gigahertz[:-1] + gigahertz[1:]) / 2
    failed = gigahertz[[point for point, check in enumerate(band.checks) if not check.linear]]
    coarse = middles[~(band.interpolation_error <= MOST_INTERPOLATION_ERROR)]
    for places, height, marker, label in (
        (failed, 0.08, "x", "held-out check failed"),
        (coarse, 0.03, "|", "cannot be interpolated"),
    ):
        if len(places):
            heights, along = np.full(len(places), height), right.get_xaxis_transform()
            [marks] = right.plot(places, heights, marker, color=ORANGE, transform=along)
            entries.append((marks, label))
    for axes in (left, right):
        _frame(axes, band)
    legend(figure, entries, 4 if len(entries) == 4 else 3)
    caption = (
        "What the surface adds when it is focused at each frequency, and how well it is known "
        "there. The usable band is the range in which that stays within 3 dB of its peak."
    )
    return NamedFigure("band", caption, figure)


def _frame(axes: Axes, band: Band) -> None:
    if usable_hz := band.usable_hz:
        axes.axvspan(usable_hz[0] / 1e9, usable_hz[1] / 1e9, color=_SHADE, lw=0, zorder=0)
    axes.set(xlabel="Frequency (GHz)", xlim=tuple(band.frequencies_hz[[0, -1]] / 1e9))
    axes.ticklabel_format(useOffset=False)
    axes.grid()


def _db(amplitude: Real) -> Real:
    return 20 * np.log10(np.where(amplitude > 0, amplitude, np.nan))
