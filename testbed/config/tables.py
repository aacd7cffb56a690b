"""TOML in and out of checked settings, with messages that name the key."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from testbed.errors import InputError
from testbed.files.text import read_text

T = TypeVar("T", bound=BaseModel)


class Table(BaseModel):
    """A misspelt key or a value of the wrong type is an error, never a silent default."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)


def load(kind: type[T], path: Path) -> T:
    return parse(kind, read_text(path), str(path))


def parse(kind: type[T], text: str, source: str) -> T:
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from error
    return check(kind, values, source)


def check(kind: type[T], values: Mapping[str, Any], source: str) -> T:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems = "; ".join(_explain(kind, problem) for problem in error.errors())
        raise InputError(f"{source}: {problems}") from error


def changed(settings: T, changes: Mapping[str, Any], source: str = "settings") -> T:
    """A checked copy with changes such as `{"sweep": {"max_symbols": 1000}}`."""
    values = settings.model_dump()
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(values.get(key), dict)
        values[key] = {**values[key], **value} if both_tables else value
    return check(type(settings), values, source)


def render(settings: BaseModel, *, comments: bool = False, prefix: str = "") -> str:
    """TOML that reads back as `settings`; with `comments`, each key is explained."""
    import tomlkit

    lines, tables = [], []
    for name, field in type(settings).model_fields.items():
        value = getattr(settings, name)
        comment = f"# {field.description}\n" if comments and field.description else ""
        if isinstance(value, BaseModel):
            inner = render(value, comments=comments, prefix=f"{prefix}{name}.")
            tables.append(f"\n{comment}[{prefix}{name}]\n{inner}")
        elif value is not None:
            lines.append(comment + tomlkit.dumps({name: value}))
        elif comments and field.examples:
            lines.append(f"{comment}# {tomlkit.dumps({name: field.examples[0]})}")
    return "".join(lines + tables)


def _explain(kind: type[BaseModel], problem: ErrorDetails) -> str:
    path = [part for part in problem["loc"] if isinstance(part, str)]
    where = ".".join(path)
    if problem["type"] == "extra_forbidden":
        known = _keys(kind, path[:-1])
        close = difflib.get_close_matches(path[-1].lower(), known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
        return f"unknown key {where} ({hint})"
    if problem["type"] == "missing":
        return f"{where} is missing"
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return f"{where}: {message}" if where else message
    if problem["type"] == "model_type":
        return f"{where} should be a table, written [{where}]"
    return f"{where} = {problem['input']!r}: {problem['msg'].replace('Input', 'it', 1)}"


def _keys(kind: type[BaseModel], path: list[str]) -> list[str]:
    for name in path:
        annotation = kind.model_fields[name].annotation
        kind = next(
            option
            for option in (annotation, *get_args(annotation))
            if isinstance(option, type) and issubclass(option, BaseModel)
        )
    return list(kind.model_fields)
