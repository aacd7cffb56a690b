"""Results in words, the same on the command line and on screen."""

import math

from testbed.analysis.loss import Loss, Verdict
from testbed.analysis.results import Comparison
from testbed.analysis.tally import Interval, Tally


def rate(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.2e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def rate_interval(interval: Interval) -> str:
    return "-" if math.isnan(interval[0]) else f"{rate(interval[0])} to {rate(interval[1])}"


def loss(value: Loss) -> str:
    low, high = math.isfinite(value.low_db), math.isfinite(value.high_db)
    if low and high:
        return f"{value.db:+.2f} dB ({value.low_db:+.2f} to {value.high_db:+.2f})"
    if low:
        return f"over {value.low_db:+.2f} dB"
    return f"under {value.high_db:+.2f} dB" if high else "unknown"


def rejections(tally: Tally) -> str:
    return ", ".join(f"{count} {status.label}" for status, count in tally.rejected.items())


def verdict(comparison: Comparison) -> str:
    text = (
        f"{comparison.verdict.value.upper()}: implementation loss {loss(comparison.loss)}, "
        f"tolerance ±{comparison.tolerance_db:g} dB."
    )
    for wanted, label in (
        ([p for p in comparison.points if p.verdict is Verdict.MISMATCH], "Outside it"),
        ([p for p in comparison.points if not p.predicted], "No usable block"),
    ):
        if wanted:
            text += f" {label} at {', '.join(f'{p.measured.power_dbm:g}' for p in wanted)} dBm."
    if comparison.verdict is Verdict.INCONCLUSIVE and all(p.predicted for p in comparison.points):
        text += " Too few errors to say: send more symbols, or lower the power."
    return text
