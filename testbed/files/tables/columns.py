"""Find a table's readings: the titles nominate the columns, and the values must bear them out."""

import warnings

import numpy as np

from sim.common.arrays import Complex, Real
from testbed.errors import InputWarning
from testbed.files.tables.sheet import FEWEST_ROWS, LONGEST_NUMBER, Column, Sheet
from testbed.files.tables.titles import MILLIWATTS, Evidence, Meaning

READINGS = ("complex", "real", "imag", "power", "magnitude", "loss", "phase", "angle")
MOST_DB = 300
_LEVELS = ("power", "magnitude", "loss")
_TURN = 2 * np.pi + 0.01
_UNREAL = "which no instrument reads. Correct or remove the row."
_SPELT = {"dbm": "dBm", "dbw": "dBW", "dbfs": "dBFS", "db": "dB", "w": "W", "mw": "mW"}


def read_values(sheet: Sheet, transmit_dbm: float | None) -> Real | Complex | None:
    """Return complex values, or amplitudes if there is no phase, or None if there are neither.

    `transmit_dbm` is None for a state table. Its few rows are chosen, not measured at random, so
    there a magnitude may be constant and a phase may move in even steps.
    """
    measured = transmit_dbm is not None
    offered = _offered(sheet, measured)

    def having(*roles: str) -> list[Column]:
        return [column for column in offered if column.meaning.role in roles]

    if whole := sheet.best(having("complex"), "complex"):
        values = _complex(whole)
        sheet.require(whole, np.abs(values) < 1e15, "which is no complex number such as 0.1+0.2j.")
        sheet.use(whole, "a complex value", "linear")
        return values
    if having("real") and having("imag"):
        parts = []
        for role, name in (("real", "the real part"), ("imag", "the imaginary part")):
            column = sheet.best(having(role), role)
            assert column
            parts.append(sheet.numbers(column))
            sheet.require(column, np.abs(parts[-1]) < 1e15, _UNREAL)
            sheet.use(column, name, "linear")
        return np.asarray(parts[0] + 1j * parts[1])

    # If no other column holds a level, one whose title suggests a setting must be it.
    levels = having(*_LEVELS) or [
        column
        for column in sheet.having("setting", "tx_power")
        if column.meaning.unqualified in _LEVELS and not (measured and _stands_or_steps(column))
    ]
    phases = having("phase", "angle")
    if measured:
        phases += [c for c in sheet.having("setting") if c.meaning.unqualified == "angle"]
        phases = [column for column in phases if column.stated or _could_be_phase(column)]
    elif not any(column.stated for column in phases):
        phases = [column for column in phases if column.changes] or phases
    level = _level_column(sheet, levels, bool(phases), measured)
    if level is None:
        return None
    if is_power := _is_power(level):
        amplitudes = 10 ** (_power_gains_db(sheet, level, transmit_dbm or 0.0) / 20)
    else:
        amplitudes = _amplitudes(sheet, level, measured)
    named = [column for column in phases if column.meaning.role == "phase"]
    # Beside a received power, an angle is the antenna's.
    phase = sheet.best(named if named or is_power else phases, "phase")
    if phase is None:
        return amplitudes
    if measured and not phase.stated and _may_be_a_setting(phase, level):
        doubt = f"{phase.title!r} may be the signal's phase, or a setting such as an angle."
        raise sheet.question(
            doubt, (f"phase_{phase.meaning.unit or 'deg'}", phase), ("ignore", phase)
        )
    return np.asarray(amplitudes * np.exp(1j * _phases_rad(sheet, phase, amplitudes)))


def _is_power(column: Column) -> bool:
    return "power" in (column.meaning.role, column.meaning.unqualified)


def _stands_or_steps(column: Column) -> bool:
    return column.constant or column.stepped


def _may_be_a_setting(phase: Column, level: Column) -> bool:
    foreign = bool(phase.meaning.qualifiers - level.meaning.qualifiers)
    if phase.meaning.role == "phase":
        return foreign and phase.stepped
    values = phase.values()
    if foreign or len(values) < 8 or not np.all(np.abs(values) < 1e9):
        return foreign
    # Positions lie on a coarse grid, or each is kept for many rows. Measured phases do neither.
    on_grid = np.diff(np.unique(values)).min() > 1.5 and len(set(values)) < len(values) / 2
    return bool(on_grid or np.median(np.abs(np.diff(values))) < np.ptp(values) / 200)


def _offered(sheet: Sheet, measured: bool) -> list[Column]:
    """Return the columns that may hold the readings, all of one S-parameter."""
    for column in sheet.columns:
        if not column.stated and _looks_complex(column):
            column.meaning = Meaning("complex", parameter=column.meaning.parameter)
    parts = {c.meaning.words: c for c in sheet.having("") if c.meaning.words in (("i",), ("q",))}
    if len(parts) == 2 and not any(map(_stands_or_steps, parts.values())):
        parts["i",].meaning, parts["q",].meaning = Meaning("real"), Meaning("imag")
    offered = sheet.having(*READINGS)
    stated = [column for column in offered if column.stated]
    if roles := {column.meaning.role for column in stated}:
        forms = ({"complex"}, {"real", "imag"}, {*_LEVELS, "phase", "angle"})
        form = next(form for form in forms if form & roles)
        offered = [column for column in offered if column.meaning.role in form]
    changing = [c for c in stated or offered if c.meaning.parameter and (c.changes or c.stated)]
    parameters = {column.meaning.parameter: column for column in reversed(changing)}
    if measured and "s21" in parameters and not stated:
        parameters = {"s21": parameters["s21"]}
    if len(parameters) > 1 and not stated:
        answers = [(_name(column), column) for _, column in sorted(parameters.items())]
        raise sheet.question("it holds several S-parameters.", *answers)
    return [c for c in offered if not parameters or c.meaning.parameter in ("", *parameters)]


def _name(column: Column) -> str:
    return "_".join(filter(None, (column.meaning.role, column.meaning.unit)))


def _looks_complex(column: Column) -> bool:
    if column.cells.dtype != object:
        return column.cells.dtype.kind == "c"
    first = column.cells[0].rstrip(") ")
    return first.endswith(("i", "j")) and len(first) > 2 and bool(np.isfinite(_parsed(first)))


def _parsed(cell: str) -> complex:
    try:
        return complex(cell[: 2 * LONGEST_NUMBER].strip("() ").replace(" ", "").replace("i", "j"))
    except ValueError:
        return complex(np.nan)


def _complex(column: Column) -> Complex:
    if column.cells.dtype == object:
        return np.array([_parsed(cell) for cell in column.cells])
    return column.cells.astype(complex)


def _could_be_phase(column: Column) -> bool:
    if column.constant:
        return False
    if column.meaning.role == "phase":
        return True
    # A turntable moves in steps, or stands still while its encoder's last digit flickers.
    values, least = column.values(), 0.02 if column.meaning.unit == "rad" else 1
    return not column.stepped and not (len(values) >= 8 and values.max() < values.min() + least)


def _level_column(sheet: Sheet, found: list[Column], phased: bool, measured: bool) -> Column | None:
    if stated := [column for column in found if column.stated]:
        found = stated
    elif measured:
        found = [column for column in found if not column.constant] or found
        found = [column for column in found if not column.stepped] or found
    found = [column for column in found if column.meaning.evidence > Evidence.UNIT] or found
    powers = [column for column in found if _is_power(column)]
    ratios = [column for column in found if column not in powers]
    if powers and not (phased and ratios):
        return sheet.best(powers, "power")
    return sheet.best(ratios, "magnitude")


def _decibels(sheet: Sheet, column: Column) -> Real:
    values = sheet.numbers(column)
    sheet.require(column, np.abs(values) < MOST_DB, _UNREAL)
    return values


def _all_negative(values: Real) -> bool:
    return len(values) >= FEWEST_ROWS and values.max() <= 0 and values.min() < 0


def _levels_dbm(sheet: Sheet, column: Column, read_as: str, name: str) -> Real:
    unit, remark = column.meaning.unit, ""
    if unit in MILLIWATTS or unit == "linear":
        values = sheet.numbers(column)
        sheet.require(column, (values > 0) & (values < 1e15), f"which is no power in {unit}.")
        levels = 10 * np.log10(values * MILLIWATTS.get(unit, 1.0))
    else:
        if not unit and _all_negative(sheet.numbers(column)):
            unit, remark = "dbm", "it states no unit, but its values are below 0"
        if not unit.startswith("db"):
            doubt = f"{column.title!r} has no unit of power, as a column named {name}_dbm has."
            raise sheet.question(doubt, (f"{name}_dbm", column), (f"{name}_mw", column))
        levels = _decibels(sheet, column) + 30 * (unit == "dbw")
    if unit in ("db", "dbfs", "linear"):
        remark = "the levels are only relative"
    sheet.use(column, read_as, _SPELT.get(unit, unit), remark)
    return np.asarray(levels)


def _power_gains_db(sheet: Sheet, column: Column, transmit_dbm: float) -> Real:
    received_dbm = _levels_dbm(sheet, column, "the received power", "power")
    offered = [c for c in sheet.having("tx_power") if c.changes or c.stated or c.meaning.unit]
    sent = sheet.best(offered, "tx_power")
    if sent is None or (transmit_dbm and not sent.changes):
        return received_dbm - transmit_dbm
    if transmit_dbm:
        doubt = f"--power and {sent.title!r} both give the transmit power. Leave out --power, or:"
        raise sheet.question(doubt, ("ignore", sent))
    return received_dbm - _levels_dbm(sheet, sent, "the transmit power", "tx_power")


def _amplitudes(sheet: Sheet, column: Column, measured: bool) -> Real:
    """Return a magnitude or a loss as linear amplitudes."""
    unit, values, remark = column.meaning.unit, sheet.numbers(column), ""
    if not unit and not column.stated and _all_negative(values):
        unit, remark = "db", "it states no unit, but its values are below 0"
    if column.meaning.role == "loss":
        if unit != "db" or (values.min() < 0 < values.max() and not column.stated):
            doubt = f"{column.title!r} is not plainly a loss in dB."
            names = ("loss_db", "magnitude_db", "magnitude")
            raise sheet.question(doubt, *((name, column) for name in names))
        if values.max() > 0 or column.stated:
            sheet.use(column, "a loss", "dB", "more is weaker")
            return 10 ** (-_decibels(sheet, column) / 20)
        remark = "its losses are written below 0"
    above_zero = (values.min() if measured else values.max()) > 0
    if unit == "db" and column.meaning.evidence is Evidence.UNIT and above_zero:
        doubt = f"{column.title!r} is above 0 dB, so it may be a gain or a loss."
        raise sheet.question(doubt, ("magnitude_db", column), ("loss_db", column))
    if unit == "db":
        sheet.use(column, "the magnitude", "dB", remark)
        return 10 ** (_decibels(sheet, column) / 20)
    if unit not in ("", "linear", "%"):
        doubt = f"{column.title!r} is not a ratio."
        raise sheet.question(doubt, ("magnitude", column), ("power_linear", column))
    sheet.require(column, values >= 0, "below 0. If it is in dB, name the column magnitude_db.")
    sheet.require(column, values < 1e15, _UNREAL)
    if not unit and not column.stated and column.meaning.mentions("gain") and values.max() > 1:
        warnings.warn(
            f"{sheet.path}: {column.title!r} is read as a ratio of amplitudes. If it is in dB, "
            f'give {sheet.flag} "magnitude_db={column.title}".',
            InputWarning,
            stacklevel=2,
        )
    sheet.use(column, "the magnitude", unit or "linear")
    return values / 100 if unit == "%" else values


def _phases_rad(sheet: Sheet, column: Column, amplitudes: Real) -> Real:
    values, unit, remark = sheet.numbers(column), column.meaning.unit, ""
    sheet.require(column, np.abs(values) < 1e9, _UNREAL)
    span, largest = np.ptp(values), np.abs(values).max()
    like_degrees = span > 45 and largest <= 360
    like_radians = largest <= _TURN and span > 2
    if len(values) > 16:
        # Over many patterns a field's phase, in radians, spreads about as widely as its logarithm.
        spread = np.log(np.maximum(amplitudes, 1e-30)).std()
        like_radians = largest <= _TURN and 0 < np.radians(values.std()) < spread / 10
    if not unit and like_degrees:
        unit, remark = "deg", "it states no unit, but its values are too large for radians"
    belied = not column.stated and (like_degrees if unit == "rad" else like_radians)
    if not unit or belied:
        doubt = (
            f"{column.title!r} runs from {values.min():.4g} to {values.max():.4g}, so it may be "
            "phase_deg or phase_rad."
        )
        raise sheet.question(doubt, ("phase_deg", column), ("phase_rad", column))
    sheet.use(column, "the phase", "degrees" if unit == "deg" else "radians", remark)
    return np.radians(values) if unit == "deg" else values
