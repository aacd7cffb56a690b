"""Accept settings as people write them: any letter case, units, decimal commas, no quotes.

`repair_toml` works on the text before it is parsed. `coerce` works on the parsed values, before the
strict models check them.
"""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from testbed.common.quantities import (
    LEVEL,
    may_be_thousands,
    parse_list,
    parse_quantity,
    refuse_dotted_count,
    refuse_pair_or_fraction,
    unit_of,
)

# Each repair parses the file again. This is more lines than a settings file has keys.
_MAX_REPAIRS = 200
_BARE = re.compile(r"""(\s*[\w.-]+[ \t]*=[ \t]*)([^"'#\\{}]*?)(\s*(?:#.*)?)""")
# These follow the bench. Every other key that ends in dbm is always in dBm.
_LEVELS = ("sweep.power_dbm", "calibration.power_dbm", "simulator.noise_dbm")


class _MaybeThousands(float):
    """A float written like 500.000, which may mean 500,000 and so is refused as a count."""


def read_float(text: str) -> float:
    """Parse a float for the TOML parser, and mark it if its dot may separate thousands."""
    return _MaybeThousands(text) if may_be_thousands(text) else float(text)


def repair_toml(text: str) -> str:
    """Repair two common TOML mistakes: `True` for `true`, and no quotes round `5.8 GHz`."""
    lines = text.split("\n")
    # Only a line that the parser names is touched, so text within quotes never is.
    for _ in range(_MAX_REPAIRS):
        try:
            tomllib.loads("\n".join(lines))
            break
        except tomllib.TOMLDecodeError as error:
            index = faulty_line(error)
            if (line := _repair_line(lines[index])) == lines[index]:
                break
            lines[index] = line
    return "\n".join(lines)


def faulty_line(error: tomllib.TOMLDecodeError) -> int:
    """Return the index of the line that the parser refused, or -1 for the end of the text."""
    place = re.search(r"\(at line (\d+),", str(error))
    return int(place[1]) - 1 if place else -1


def coerce(kind: Any, value: Any, path: str, problems: list[str]) -> Any:
    """Convert `value` to the type `kind` where its meaning is clear, or else leave it as it is.

    `path` is the dotted key, whose ending gives the unit. Errors are appended to `problems`.
    """
    kind = _base_type(kind)
    try:
        if isinstance(kind, type) and issubclass(kind, BaseModel) and isinstance(value, Mapping):
            return _coerce_section(kind, value, path, problems)
        if get_origin(kind) is list:
            return _coerce_list(get_args(kind)[0], value, path, problems)
        return _coerce_scalar(kind, value, _unit(path))
    except ValueError as error:
        problems.append(f"{path}: {error}")
        return value


def _unit(path: str) -> str:
    return LEVEL if path in _LEVELS else unit_of(path.rpartition(".")[2])


def _repair_line(line: str) -> str:
    with suppress(tomllib.TOMLDecodeError):
        tomllib.loads(line)
        return line  # The fault lies elsewhere, and the message should quote what was typed.
    if not (found := _BARE.fullmatch(line)):
        return line
    key, value, comment = found.groups()
    if value.lower() in ("true", "false"):
        return key + value.lower() + comment
    if inner := re.fullmatch(r"\[\s*([^\[\]]*?),?\s*\]", value):
        value = inner[1]
    return f'{key}"{value}"{comment}' if re.match(r"[-−+]?[.,]?[0-9]", value) else line


def _base_type(kind: Any) -> Any:
    """Return the type without its `Annotated` limits and its `| None`."""
    while get_origin(kind) in (Annotated, Union, UnionType):
        kind = get_args(kind)[0]
    return kind


def _coerce_section(
    kind: type[BaseModel], values: Mapping[Any, Any], path: str, problems: list[str]
) -> dict[Any, Any]:
    section: dict[Any, Any] = {}
    for key, value in values.items():
        name = str(key).lower()
        if name not in kind.model_fields:
            section[key] = value
            continue
        place = f"{path}.{name}".lstrip(".")
        if name in section:
            problems.append(f"{place}: it is given twice, in different letter case")
        section[name] = coerce(kind.model_fields[name].annotation, value, place, problems)
    return section


def _coerce_list(kind: Any, value: Any, path: str, problems: list[str]) -> Any:
    if _base_type(kind) in (int, float):
        if isinstance(value, str):
            refuse_pair_or_fraction(value)
            value = parse_list(value, _unit(path))
        elif isinstance(value, int | float):
            value = [value]
    # A script may hand over a tuple, a range or a numpy array.
    if not (isinstance(value, list | tuple | range) or hasattr(value, "tolist")):
        return value
    items = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(items, list | tuple | range):
        items = [items]
    return [coerce(kind, item, path, problems) for item in items]


def _coerce_scalar(kind: Any, value: Any, unit: str) -> Any:
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    if choices:
        kind = type(choices[0])
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, _MaybeThousands):
        value = f"{value:.3f}" if kind is int else float(value)
    if isinstance(value, str):
        if kind is bool:
            return {"true": True, "false": False}.get(value.lower(), value)
        if kind is int:
            refuse_dotted_count(value)
            # A seed has more digits than a float keeps.
            with suppress(ValueError):
                return int(value)
        if kind in (int, float):
            value = parse_quantity(value, unit)
        elif value.lower() in choices:
            return value.lower()
    # TOML reads 1e6 as a float.
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if kind is int and whole else value
