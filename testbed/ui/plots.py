"""The constellation and the SER curve. Series differ by marker as well as by colour."""

import math
from collections.abc import Sequence

import numpy as np
from textual_plotext import PlotextPlot

from testbed.analysis.results import Point
from testbed.records import Block, Scheme

_SYMBOLS_SHOWN = 600


class ConstellationPlot(PlotextPlot):
    BORDER_TITLE = "Received · and predicted +"

    def show(self, scheme: Scheme, block: Block | None = None) -> None:
        plot = self.plt
        plot.clear_data()
        if block:
            received = block.symbols["received"][:_SYMBOLS_SHOWN] / block.gain
            plot.scatter(received.real.tolist(), received.imag.tolist(), marker="braille")
        points = scheme.points
        plot.scatter(points.real.tolist(), points.imag.tolist(), marker="+", color="orange")
        plot.xlim(-1.4, 1.4)
        plot.ylim(-1.4, 1.4)
        plot.xticks([-1, 0, 1])
        plot.yticks([-1, 0, 1])
        self.refresh()


class SerPlot(PlotextPlot):
    BORDER_TITLE = "SER by dBm: measured o, predicted ···"

    def show(self, points: Sequence[Point], power_dbm: Sequence[float]) -> None:
        plot = self.plt
        plot.clear_data()
        predicted = sorted(
            (p.measured.power_dbm, math.log10(max(p.predicted.ser.overall, 1e-9)))
            for p in points
            if p.predicted
        )
        measured = [
            (p.measured.power_dbm, math.log10(p.measured.ser.overall))
            for p in points
            if p.measured.ser.overall > 0
        ]
        if predicted:
            plot.plot(*zip(*predicted, strict=True), marker="braille", color="orange")
        if measured:
            plot.scatter(*zip(*measured, strict=True), marker="o")
        lowest = math.floor(min([-3, *(y for _, y in predicted + measured)]))
        decades = list(range(lowest, 1))
        plot.ylim(lowest, 0)
        plot.yticks(
            [*map(float, decades)], [f"1e{decade}" if decade else "1" for decade in decades]
        )
        plot.xlim(min(power_dbm) - 0.5, max(power_dbm) + 0.5)
        plot.xticks(np.unique(power_dbm).tolist())
        self.refresh()
