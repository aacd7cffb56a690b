"""Parse numbers, units and lists as people type them, and refuse those that are ambiguous."""

import math
import re
from decimal import Decimal

from testbed.common.levels import ABSOLUTE, RELATIVE

LEVEL = f"{ABSOLUTE} or {RELATIVE}"
"""The unit of a level that is in whichever of the two its bench uses."""

_LONGEST_LIST = 1000
_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*([^\s0-9.,+-]*)"
)
# For each unit that the code works in, the others that may be written, in lower case.
_SCALES: dict[str, dict[str, float]] = {
    "Hz": {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "s": {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60},
    "dBm": {"dbm": 1},
    "W": {"w": 1, "mw": 1e-3, "uw": 1e-6, "μw": 1e-6},
    "dB": {"db": 1},
    "dBm/Hz": {"dbm/hz": 1},
    "°": dict.fromkeys(("°", "deg", "degree", "degrees"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    "m": {"m": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3},
    "V": {"v": 1, "mv": 1e-3},
    "A": {"a": 1, "ma": 1e-3},
    "%": {"%": 1, "percent": 1},
    "ppm": {"ppm": 1},
}
_ENDINGS = {
    **{"dbm_hz": "dBm/Hz", "hz": "Hz", "s": "s", "dbm": "dBm", "db": "dB", "deg": "°", "m": "m"},
    **{"volts": "V", "amps": "A", "percent": "%", "ppm": "ppm"},
}


class TypedLevel(float):
    """A level that remembers the unit that it was typed in, so that a bench can refuse it."""

    unit: str

    @classmethod
    def of(cls, value: float, unit: str) -> "TypedLevel":
        level = cls(value)
        level.unit = unit
        return level


def unit_of(name: str) -> str:
    """Return the unit that a name such as `frequency_hz` ends in, or "" if it has none."""
    return next((unit for end, unit in _ENDINGS.items() if f"_{name}".endswith(f"_{end}")), "")


def split_quantity(text: str) -> tuple[str, str] | None:
    """Split text into its number and its unit, as written. Return None if it is no quantity."""
    found = _QUANTITY.fullmatch(text.replace("−", "-").strip())
    return (found[1], found[2]) if found else None


def parse_quantity(text: str, unit: str = "", *, comma_is_decimal: bool = False) -> float:
    """Return the value converted to `unit`. A bare number is taken to be in `unit` already.

    >>> parse_quantity("5,8 GHz", "Hz"), parse_quantity("10 mW", "dBm")
    (5800000000.0, 10.0)
    """
    if (parts := split_quantity(text)) is None:
        raise ValueError(f"{text!r} is not a number")
    digits, written = parts
    if not comma_is_decimal and re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", digits):
        either = " or ".join(digits.replace(",", mark) for mark in ("", "."))
        raise ValueError(f"the comma in {text!r} can be read two ways; write {either}")
    number = Decimal(digits.replace(",", "."))
    value = _converted(number, written, unit) if written else float(number)
    if value is None:
        wanted = f"in {unit}" if unit else "a plain number, with no unit"
        raise ValueError(f"{text!r} should be {wanted}")
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number")
    return value


def parse_list(text: str, unit: str = "") -> list[float]:
    """Read `a,b,c`, `a;b;c` or `start:stop:step`, the stop included.

    A unit after the last value applies to all the values that have none.

    >>> parse_list("-20:-16:2")
    [-20.0, -18.0, -16.0]
    """
    mark = next(mark for mark in ":;," if mark in text or mark == ",")
    parts = [split for part in text.split(mark) if (split := split_quantity(part))]
    if len(parts) != text.count(mark) + 1 or (mark == ":" and len(parts) != 3):
        raise ValueError(f"{text!r} is not a list such as 0,4,8 or start:stop:step")
    last = parts[-1][1]
    if mark != ":":
        if last:
            refuse_pair_or_fraction(text)
        return [parse_quantity(f"{digits} {own or last}".strip(), unit) for digits, own in parts]

    start, stop = (parse_quantity("".join(part), unit) for part in parts[:2])
    # A step between levels is in dB, whether it is written as dB or in the levels' own unit.
    in_db = unit in (ABSOLUTE, LEVEL) and last.lower() not in ("dbm", "dbfs")
    if not in_db and last and not all(own for _, own in parts[:2]):
        start, stop = (parse_quantity(digits + (own or last), unit) for digits, own in parts[:2])
    step = parse_quantity("".join(parts[2]), "dB" if in_db else unit)
    if step == 0 or (stop - start) / step < 0:
        raise ValueError(f"the step of {text!r} does not lead from its start to its stop")
    steps = (stop - start) / step + 1e-9
    if steps >= _LONGEST_LIST:
        raise ValueError(f"{text!r} has more than {_LONGEST_LIST} values")
    values = [round(start + i * step, 9) for i in range(int(steps) + 1)]
    typed = {each.unit for each in (start, stop, step) if isinstance(each, TypedLevel)}
    if len(typed) > 1:
        raise ValueError(f"{text!r} mixes {ABSOLUTE} and {RELATIVE}")
    return [TypedLevel.of(value, *typed) for value in values] if typed else values


def refuse_pair_or_fraction(text: str) -> None:
    """Refuse text such as 3,5 where a list is allowed: it could be two numbers, or 3.5."""
    if (parts := split_quantity(text)) and "," in parts[0]:
        fraction, pair = (parts[0].replace(",", mark) for mark in (".", "; "))
        raise ValueError(f"{text!r} can be read two ways; write {fraction} or {pair}")


def may_be_thousands(text: str) -> bool:
    """Return whether the dot could be a thousands mark, as in the German 500.000."""
    return bool(re.fullmatch(r"\+?[1-9][0-9]{0,2}\.[0-9]{3}", text.strip()))


def refuse_dotted_count(text: str) -> None:
    """Refuse a count such as 500.000, which could be five hundred or half a million."""
    if may_be_thousands(text):
        raise ValueError(f"the dot in {text!r} can be read two ways; write the count with none")


def _converted(number: Decimal, written: str, unit: str) -> float | None:
    """Convert a number from the unit `written` to `unit`; return None if they do not match."""
    # Letter case is ignored, but mHz could be millihertz or a slip for MHz.
    if written == "mHz":
        raise ValueError("mHz can be read two ways; write MHz, or the value in Hz")
    source, target = written.casefold(), unit.casefold()
    if unit == LEVEL:
        if source == RELATIVE.casefold():
            return TypedLevel.of(float(number), RELATIVE)
        dbm = _converted(number, written, ABSOLUTE)
        return None if dbm is None else TypedLevel.of(dbm, ABSOLUTE)
    if target == "dbm" and source == "dbw":
        return float(number + 30)
    if target == "dbm" and source in _SCALES["W"]:
        milliwatts = number * Decimal(str(_SCALES["W"][source])) * 1000
        return 10 * float(milliwatts.log10()) if milliwatts > 0 else -math.inf
    for scales in _SCALES.values():
        if source in scales and target in scales:
            # Decimal arithmetic makes 5.8 GHz exactly the same float as 5.8e9.
            return float(number * Decimal(str(scales[source])) / Decimal(str(scales[target])))
    return None


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 block" and "1,200 blocks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
