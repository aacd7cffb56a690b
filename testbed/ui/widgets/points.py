"""The table of a comparison, with one row for each sweep point."""

from typing import TYPE_CHECKING

from testbed.ui.widgets.table import TablePanel

if TYPE_CHECKING:
    from testbed.analysis.results import Comparison, Point

_HEADINGS = (">symbols", ">SER", ">predicted", "loss (95 %)", "verdict")
_DETAIL_HEADINGS = (">SNR", ">errors", ">active", ">backscatter", ">EVM", "rejected")


class PointsTable(TablePanel):
    def show(self, comparison: "Comparison | None", *, detailed: bool) -> None:
        unit = comparison.levels.transmit if comparison else "power"
        headings = (f">{unit}", *_HEADINGS) + _DETAIL_HEADINGS * detailed
        points = comparison.points if comparison else ()
        self.fill(headings, (_row(point)[: len(headings)] for point in points))


def _row(point: "Point") -> tuple[str, ...]:
    from testbed.analysis import summaries

    measured, ser = point.measured, point.measured.ser
    limit = f"<{summaries.rate(measured.ser_interval('overall')[1])}"
    return (
        f"{measured.power_dbm:g}",
        f"{measured.symbols:,}",
        limit if ser.overall == 0 else summaries.rate(ser.overall),
        summaries.rate(point.predicted.ser.overall) if point.predicted else "-",
        summaries.loss(point.loss),
        point.verdict.value,
        summaries.snr(point),
        f"{measured.counts.symbol_errors.overall:,}",
        summaries.rate(ser.active),
        summaries.rate(ser.backscatter),
        f"{measured.evm_percent:.1f} %" if measured.symbols else "-",
        summaries.rejections(measured),
    )
