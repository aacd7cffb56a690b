"""The plots of the constellation and of the SER. Series differ in marker as well as colour."""

import asyncio
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from rich.text import Text
from textual.color import Color
from textual.strip import Strip
from textual_plotext import Plot, PlotextPlot

if TYPE_CHECKING:
    from testbed.analysis.results import Comparison, Point
    from testbed.report.tracks import Tracks, Zoom

Colours = dict[str, tuple[int, int, int]]
Drawing = Callable[[Plot, Colours, int, int], None]
MARKERS = "●■◆▲★"
_REDRAW_EVERY_S = 0.3
_LOWEST_SER = 1e-9


class Chart(PlotextPlot):
    """A plot that is drawn in a thread, so that a large one does not delay the keys."""

    def __init__(self, title: str, id: str) -> None:
        super().__init__(id=id, classes="panel")
        self.border_title = title
        self._drawing: Drawing | None = None
        self._strips: list[Strip] = []
        self._stale = asyncio.Event()

    def on_mount(self) -> None:
        self.watch(self.app, "theme", lambda: self._stale.set(), init=False)
        self.run_worker(self._keep_drawn)  # type: ignore[arg-type]

    def on_resize(self) -> None:
        self._stale.set()

    def plot(self, drawing: Drawing | None) -> None:
        self._drawing = drawing
        self._stale.set()

    def render_line(self, y: int) -> Strip:
        strip = self._strips[y] if y < len(self._strips) else Strip([])
        return strip.adjust_cell_length(self.size.width).apply_style(self.rich_style)

    async def _keep_drawn(self) -> None:
        while await self._stale.wait():
            self._stale.clear()
            drawing, (width, height) = self._drawing, self.size
            if drawing and width >= 16 and height >= 5:
                theme = self.app.get_css_variables()
                names = ("primary", "accent", "secondary", "success")
                colours = {name: Color.parse(theme[name]).rgb for name in names}
                self._strips = await asyncio.to_thread(self._build, drawing, colours, width, height)
                self.refresh()
                await asyncio.sleep(_REDRAW_EVERY_S)
            else:
                self._strips = []
                self.refresh()

    def _build(self, drawing: Drawing, colours: Colours, width: int, height: int) -> list[Strip]:
        plot = self.plt
        plot.clear_figure()
        plot.theme("clear")
        plot.ticks_color(colours["secondary"])
        # plotext limits `plotsize` to the terminal's size at the start, but not `_set_size`.
        plot.plotsize(width, height)
        plot._set_size(width, height)
        plot.frame(False)
        drawing(plot, colours, width, height)
        lines = (Text.from_ansi(line, end="") for line in plot.build().splitlines())
        return [Strip(line.render(self.app.console)).simplify() for line in lines]


def constellation(
    points: NDArray[np.complex128],
    received: NDArray[np.complex64] | None = None,
    chosen: NDArray[np.complex128] | None = None,
    window: "Zoom | None" = None,
) -> Drawing:
    """Draw `points`, any `received` symbols and the highlighted `chosen`, or those in `window`."""

    def draw(plot: Plot, colours: Colours, width: int, height: int) -> None:
        symbols = None if received is None else received[: width * height]
        for values, marker, colour in (
            (symbols, "braille", "primary"),
            (points, "+", "accent"),
            (chosen, "●", "success"),
        ):
            if values is not None and len(values):
                _scatter(plot, values, marker, colours[colour])
        if window:
            _frame(plot, window.centre, window.reach, width, height)
        else:
            _frame(plot, 0j, 1.15 if received is None else 1.3, width, height)

    return draw


def moving_points(tracks: "Tracks") -> Drawing:
    """Draw the designed points, the latest measured ones, and the way that each has come."""

    def draw(plot: Plot, colours: Colours, width: int, height: int) -> None:
        if len(tracks.measured) > 1:
            for path in tracks.measured.T:
                x, y = path.real.tolist(), path.imag.tolist()
                plot.plot(x, y, marker="braille", color=colours["secondary"])
        _scatter(plot, tracks.designed, "+", colours["accent"])
        _scatter(plot, tracks.measured[-1], "●", colours["success"])
        _frame(plot, tracks.window.centre, tracks.window.reach, width, height)

    return draw


def _scatter(
    plot: Plot, values: NDArray[np.complexfloating], marker: str, colour: tuple[int, int, int]
) -> None:
    x, y = values.real.tolist(), values.imag.tolist()
    plot.scatter(x, y, marker=marker, color=colour, style="bold")


def _frame(plot: Plot, centre: complex, reach: float, width: int, height: int) -> None:
    """Set the axes so that they show at least `reach` to each side of `centre`."""
    # A character is twice as high as it is wide. These limits keep the rings round.
    aspect = (width - 2) / (2 * (height - 1))
    for middle, half, limits, ticks in (
        (centre.real, reach * max(aspect, 1), plot.xlim, plot.xticks),
        (centre.imag, reach / min(aspect, 1), plot.ylim, plot.yticks),
    ):
        limits(middle - half, middle + half)
        step = 1.0 if reach >= 1 else 0.5 if reach > 0.5 else float(f"{reach / 1.5:.1g}")
        places = [(round(middle / step) + n) * step for n in (-1, 0, 1)]
        ticks(places, [f"{place:g}" for place in places])


def error_rates(
    comparison: "Comparison",
    power_dbm: Sequence[float],
    others: Sequence[Sequence["Point"]] = (),
    *,
    against_snr: bool = False,
) -> Drawing:
    """Draw the measured and predicted SER, and the series in `others` with further `MARKERS`.

    An axis of power includes all of `power_dbm`. A sweep point with no errors is drawn as ▽, at the
    upper end of its confidence interval.
    """

    def placed(points: Sequence["Point"]) -> list[tuple[float, "Point"]]:
        pairs = ((p.snr_db if against_snr else p.measured.power_dbm, p) for p in points)
        return [(x, point) for x, point in pairs if math.isfinite(x)]

    def draw(plot: Plot, colours: Colours, width: int, height: int) -> None:
        predicted = sorted(
            (x, math.log10(max(point.predicted.ser.overall, _LOWEST_SER)))
            for x, point in placed(comparison.points)
            if point.predicted
        )
        if predicted:
            plot.plot(*zip(*predicted, strict=True), marker="braille", color=colours["accent"])
        places, heights = set(() if against_snr else power_dbm), [y for _, y in predicted]
        series = list(zip(MARKERS, [comparison.points, *others], strict=False))
        for marker, points in reversed(series):
            colour = colours["primary" if marker == MARKERS[0] else "success"]
            for x, tally in ((x, p.measured) for x, p in placed(points) if p.measured.symbols):
                ser = tally.ser.overall
                y = math.log10(ser or tally.ser_interval("overall")[1])
                plot.scatter([x], [y], marker=marker if ser else "▽", color=colour)
                places.add(round(x) if against_snr else x)
                heights.append(y)
        if not places:
            return
        lowest = math.floor(min([-3, *heights]))
        decades = range(0, lowest - 1, -math.ceil(-lowest / (height - 2)))
        plot.ylim(lowest, 0)
        plot.yticks([*map(float, decades)], [f"1e{d} " if d else "1 " for d in decades])
        margin_db = max((max(places) - min(places)) / 12, 0.5)
        plot.xlim(min(places) - margin_db, max(places) + margin_db)
        ticks = sorted(places)[:: math.ceil(len(places) * 9 / width)]
        unit = " dB SNR" if against_snr else f" {comparison.levels.transmit}"
        columns_per_db = (width - 7) / (max(places) - min(places) + 2 * margin_db)
        labels = {ticks[0]: f"{ticks[0]:g}{unit}"}
        for tick in ticks[1:]:
            # Of two labels that touch, plotext drops either, which may be the one with the unit.
            last, label = max(labels), f"{tick:g}"
            if (tick - last) * columns_per_db >= (len(labels[last]) + len(label)) / 2 + 3:
                labels[tick] = label
        plot.xticks(list(labels), list(labels.values()))
        plot.xaxes(True, False)
        plot.yaxes(True, False)

    return draw
