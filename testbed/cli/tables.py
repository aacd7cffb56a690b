"""Format measured and predicted error rates as text tables."""

from collections.abc import Iterator
from pathlib import Path

from testbed.analysis import summaries
from testbed.analysis.prediction import Prediction
from testbed.analysis.results import Comparison
from testbed.analysis.tally import Tally
from testbed.cli.output import columns
from testbed.common.quantities import counted
from testbed.records import Origin


def source_line(file: Path, origin: Origin, complete: bool) -> str:
    """Say whether a capture's data came from real devices, emulators or the simulator."""
    return f"{file}: data from the {origin.label}" + ("" if complete else "; INCOMPLETE run")


def point_lines(tally: Tally, predicted: Prediction | None = None) -> Iterator[str]:
    """Yield the table of one sweep point: SER, BER and EVM, beside their prediction."""
    rejected = f"; REJECTED {summaries.rejections(tally)}" if tally.rejected else ""
    sent = f"{counted(tally.symbols, 'symbol')}, {counted(tally.blocks, 'block')}"
    yield f"{tally.levels.sent(tally.power_dbm)}: {sent}{rejected}"
    if not tally.symbols:
        return
    rows = [["", "measured", "95 % interval", "predicted" if predicted else ""]]
    for name, interval in (("ser", tally.ser_interval), ("ber", tally.ber_interval)):
        for stream, value in getattr(tally, name).as_dict().items():
            expected = (
                summaries.rate(getattr(getattr(predicted, name), stream)) if predicted else ""
            )
            cells = [summaries.rate(value), summaries.rate_interval(interval(stream)), expected]
            rows.append([f"  {name.upper()} {stream}", *cells])
    low, high = tally.evm_interval_percent
    expected = f"{predicted.evm_percent:.2f} %" if predicted else ""
    rows.append(["  EVM", f"{tally.evm_percent:.2f} %", f"{low:.2f} to {high:.2f} %", expected])
    yield from columns(rows)


def comparison_lines(comparison: Comparison) -> Iterator[str]:
    for point in comparison.points:
        yield from point_lines(point.measured, point.predicted)
        if point.predicted:
            yield f"  loss {summaries.loss(point.loss)}: {point.verdict.value}"
        yield ""
    corrections = map(summaries.correction, comparison.corrections)
    if lines := [*corrections, *summaries.health(comparison)]:
        yield from (*lines, "")
    yield from verdict_lines(comparison)


def verdict_lines(comparison: Comparison) -> Iterator[str]:
    yield source_line(comparison.file, comparison.origin, comparison.complete)
    yield from summaries.units(comparison.levels)
    for warning in comparison.warnings:
        yield f"Warning: {warning}"
    yield summaries.verdict(comparison)
