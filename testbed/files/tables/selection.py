"""Choose the rows of one frequency and one set-up, and refuse a mix of several."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.common.arrays import Real
from testbed.errors import InputError
from testbed.files.tables.sheet import Column, Sheet, number
from testbed.files.tables.titles import HERTZ, key

Where = Mapping[str, str | float]

_NEAR = 1e-3  # How far the frequency that is asked for may be from the table's.
# An analyser's marker wanders round the carrier. Values this close are always one frequency,
_WANDER = 1e-6
# and so are values this close, unless each occurs equally often, as in a sweep.
_WIDE_WANDER = 5e-5
_LOWEST_HZ = 1e7  # No carrier is this high in any other unit.
# The share of the readings' variance that may lie between repeats of a pattern.
_REPEATS_DIFFER = 0.25
_REPEAT = r"rep|repe\w+|trial|pass|sweep|sample|iter\w*|time\w*"
_LEAST_SHIFT_DB = 0.2  # A level that wavers by less does no harm to a fit.


def parse_where(text: str) -> dict[str, str]:
    """Parse TITLE=VALUE,TITLE=VALUE. A value may have a decimal comma."""
    pairs = [pair.rpartition("=") for pair in re.split(r"[,;](?=[^,;=]*=)", text) if pair.strip()]
    where = {title.strip(): value.strip() for title, _, value in pairs}
    if "" in where or len(where) < len(pairs):
        raise InputError(f"{text!r} must give one value for each column, as in azimuth=30.")
    return where


def choose_rows(sheet: Sheet, where: Where) -> None:
    """Keep the rows in which each named column has the given value."""
    for title, value in where.items():
        column = sheet.titled(title)
        sheet.keep(matching(sheet.path, column, value), f"with another {column.title}")
        sheet.use(column, "the choice of rows", remark=f"only {value}")


def matching(path: Path, column: Column, value: str | float) -> NDArray[np.bool_]:
    """Return which cells hold the value, as the same text or the same number."""
    wanted = number(str(value), column.meaning.unit)
    found = np.array([key(text) == key(str(value)) for text in column.texts()])
    if not found.any():
        found = np.isclose(column.values(), wanted, rtol=1e-6, atol=1e-9)
    if not found.any():
        raise InputError(f"{path}: {column.title} is never {value}. It is {some_values(column)}.")
    return found


def some_values(column: Column) -> str:
    values = list(dict.fromkeys(text[:30] for text in column.texts()))
    return ", ".join(values[:8]) + f" and {len(values) - 8:,} more" * (len(values) > 8)


def at_frequency(sheet: Sheet, frequency_hz: float | None) -> float | None:
    """Keep the rows of the table's frequency that is nearest to `frequency_hz`, and return it.

    It must be within 0.1 %. A table with no frequency column is kept whole.
    """
    offered = sheet.having("frequency")
    # A centre frequency and a marker's say the same, so either will do.
    each_hz = [column.values() * HERTZ.get(column.meaning.unit, 1.0) for column in offered]
    agree = all(np.allclose(other, each_hz[0], rtol=_WIDE_WANDER) for other in each_hz[1:])
    column = sheet.best(offered[:1] if agree else offered, "freq")
    if column is None:
        return frequency_hz
    kept, found_hz = nearest_rows(sheet, column, frequency_hz)
    wanders = len(set(column.values()[kept])) > 1
    sheet.keep(kept, "at other frequencies")
    unit = (column.meaning.unit or "hz").upper().replace("HZ", "Hz").replace("K", "k")
    remark = f"{found_hz / 1e9:.9g} GHz" + ", round which the values wander" * wanders
    sheet.use(column, "the frequency", unit, remark)
    return found_hz


def nearest_rows(
    sheet: Sheet, column: Column, frequency_hz: float | None
) -> tuple[NDArray[np.bool_], float]:
    """Return which of a column's frequencies are the one to use, and that frequency."""
    values = sheet.numbers(column)
    sheet.require(column, (values > 0) & (values < 1e15), "but a frequency is above 0.")
    if not column.meaning.unit and values.max() < _LOWEST_HZ:
        doubt = f"{column.title!r} has no unit."
        raise sheet.question(doubt, ("freq_ghz", column), ("freq_mhz", column))
    values_hz = values * HERTZ.get(column.meaning.unit, 1.0)
    each_hz, index, counts = np.unique(values_hz, return_inverse=True, return_counts=True)
    gap = _WANDER if np.ptp(counts) <= 1 < counts.max() else _WIDE_WANDER
    starts = np.concatenate([[True], np.diff(each_hz) > gap * each_hz[1:]])
    ends = np.roll(starts, -1)
    if np.any(each_hz[ends] > (1 + 2 * _WIDE_WANDER) * each_hz[starts]):
        starts[:] = True  # So wide a run of close values is a fine sweep.
    groups, found_hz = np.cumsum(starts) - 1, each_hz[starts]
    listed = ", ".join(f"{value / 1e9:.9g}" for value in found_hz[:6])
    if len(found_hz) > 6:
        listed = (
            f"{len(found_hz)} frequencies from {found_hz[0] / 1e9:.9g} to {found_hz[-1] / 1e9:.9g}"
        )
    if frequency_hz is None and len(found_hz) > 1:
        raise InputError(
            f"{sheet.path} holds {listed} GHz. Say which frequency to use, with --frequency."
        )
    kept = groups[index] == groups[np.abs(each_hz - (frequency_hz or 0)).argmin()]
    nearest = float(np.median(values_hz[kept]))
    if frequency_hz is None:
        return kept, nearest
    if not abs(nearest - frequency_hz) <= _NEAR * nearest:
        raise InputError(
            f"{sheet.path} holds {listed} GHz, not {frequency_hz / 1e9:.9g} GHz. Use one of its "
            f"frequencies with --frequency, such as {nearest / 1e9:.9g}GHz."
        )
    same = np.ptp(values_hz[kept]) > 0 and abs(nearest - frequency_hz) < _WIDE_WANDER * nearest
    return kept, frequency_hz if same else nearest


def refuse_mixed_setups(sheet: Sheet, states: NDArray[np.uint8], readings: NDArray[Any]) -> None:
    """Stop if an unread column is a setting, and the readings show that it matters."""
    gains = np.abs(readings) ** 2 if np.iscomplexobj(readings) else readings
    levels_db = 10 * np.log10(np.maximum(gains, 1e-30))
    patterns = _labels([row.tobytes() for row in states])
    between_repeats = _variance_within(levels_db, patterns)
    repeated = len(patterns) - patterns.max() - 1 >= max(8, len(patterns) / 4)
    differ = repeated and between_repeats > _REPEATS_DIFFER * levels_db.var()
    for column in sheet.columns:
        if column.meaning.role in ("ignore", "quality") or column.cells.ndim > 1:
            continue
        if not column.changes:
            continue
        in_db = column.meaning.unit in ("db", "dbm")
        level = in_db or column.meaning.mentions("gain|att.*|p?tx|pwr|power")
        setting = column.stepped or column.meaning.role in ("setting", "tx_power")
        mixed = level and setting and _may_shift(column.values(), levels_db)
        if differ and not mixed and not column.meaning.mentions(_REPEAT):
            groups = _labels(column.texts())
            tells_apart = len(set(zip(patterns, groups, strict=True))) > patterns.max() + 1
            setting = column.stepped or bool(np.isnan(column.values()).any())
            mixed = tells_apart and setting and groups.max() < len(groups) / 4
        if mixed:
            sent = f'If it is the transmit power, give {sheet.flag} "tx_power_dbm={column.title}". '
            raise sheet.error(
                f"the readings seem to change with {column.title!r}, which is "
                f'{some_values(column)}. Choose one set-up, as in --where "{column.title}='
                f'{column.texts()[0]}". {sent * level}If all the rows do belong together, give '
                f'{sheet.flag} "ignore={column.title}".'
            )


def _may_shift(setting_db: Real, levels_db: Real) -> bool:
    """Return whether the readings may follow a setting decibel for decibel."""
    if len(levels_db) < 8 or not np.all(np.abs(setting_db) < 1e3) or np.ptp(setting_db) < 1e-3:
        return False
    moves, levels_db = setting_db - setting_db.mean(), levels_db - levels_db.mean()
    slope = moves @ levels_db / (moves @ moves)
    rest = levels_db - slope * moves
    error = np.sqrt(rest.var() / (moves @ moves))
    return bool(abs(slope) + 3 * error > 1 and setting_db.std() > _LEAST_SHIFT_DB)


def _labels(items: list[Any]) -> NDArray[np.intp]:
    seen: dict[Any, int] = {}
    return np.array([seen.setdefault(item, len(seen)) for item in items])


def _variance_within(values: Real, groups: NDArray[np.intp]) -> float:
    means = np.bincount(groups, values) / np.bincount(groups)
    return float(np.sum((values - means[groups]) ** 2) / max(len(values) - len(means), 1))
