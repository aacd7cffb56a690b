"""Turn the errors of the TOML parser and of pydantic into messages that say what to write."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterator
from typing import get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from testbed.config.coercion import faulty_line

_WANTED = {
    "string_type": "text in quotes",
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
}
_UNIT = r"^[^\"'#]*\d\s*([kMG]?Hz|dB(?:m|FS)?|m?s)\b"
# The first pattern that the faulty line matches gives the advice.
_SYNTAX_ADVICE = (
    (r"^[^\"'#]*[^\S \t]", "It has a no-break space; type a plain one."),
    (r"^[^\"'#]*[“”‘’]", 'Use straight quotes: ".'),
    (r'=\s*"[^"]*\\', "Put a path with backslashes in single quotes."),
    (_UNIT, "Here, put quotes round a value with a unit."),
    (r"(?i)=\s*(yes|no|on|off)\s*(#|$)", "Write true or false."),
    (r"=\s*[^\s\"'\[{#]", "Text needs quotes."),
)


def explain_syntax(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Describe a TOML syntax error, quote its line, and add advice for a common mistake."""
    index, lines = faulty_line(error), text.split("\n")
    if index < 0 and not lines[-1].strip():
        return str(error)
    line = lines[index].strip(" \t")
    if str(error).startswith("Cannot "):
        advice = "A key or a [section] may appear only once."
    elif str(error).startswith("Unclosed array") and not re.search(_UNIT, line):
        advice = "A list on this line or above lacks a comma or its ]."
    else:
        advice = next((say for pattern, say in _SYNTAX_ADVICE if re.search(pattern, line)), "")
    return f"{error}, in `{line[:120]}`. {advice}".rstrip()


def explain(kind: type[BaseModel], problem: ErrorDetails) -> str:
    """Describe one validation error of the model `kind`, and name its key."""
    path = [part for part in problem["loc"] if isinstance(part, str)]
    where = ".".join(path)
    if problem["type"] == "extra_forbidden":
        return f"unknown key {where} ({_suggestion(kind, path)})"
    if problem["type"] == "missing":
        return f"{where} is missing"
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return f"{where}: {message}" if where else message
    if problem["type"] == "model_type":
        return f"{where} should be a section, written [{where}]"
    message = re.sub("^(Input|String|List)", "it", problem["msg"])
    if problem["type"] in _WANTED:
        message = f"it should be {_WANTED[problem['type']]}"
        field = dict(_sections(kind))[tuple(path[:-1])].model_fields[path[-1]]
        if problem["type"] == "string_type" and isinstance(field.default, str) and field.default:
            message += f", such as {json.dumps(field.default)}"
    if problem["type"] == "greater_than_equal" and where.endswith("frequency_hz"):
        message += " (a bare number is in Hz; write a unit, as in 5.8 GHz)"
    return f"{where} = {problem['input']!r}: {message}"


def _suggestion(kind: type[BaseModel], path: list[str]) -> str:
    """Guess what an unknown key was meant to be: a misspelling, or a key of another section."""
    sections, key = dict(_sections(kind)), path[-1].lower()
    known = list(sections[tuple(path[:-1])].model_fields)
    places = [
        f"under [{'.'.join(place)}]" if place else "at the top, before any [section]"
        for place, section in sections.items()
        if key in section.model_fields
    ]
    close = difflib.get_close_matches(key, known, n=1, cutoff=0.8 if places else 0.6)
    if close:
        return f"did you mean {close[0]}?"
    return f"it goes {' or '.join(places)}" if places else f"the keys here are {', '.join(known)}"


def _sections(
    kind: type[BaseModel], place: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], type[BaseModel]]]:
    """Yield the path and the model of `kind` and of every section inside it."""
    yield place, kind
    for name, field in kind.model_fields.items():
        for inner in _models(field.annotation):
            yield from _sections(inner, (*place, name))


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type):
        yield from [annotation] if issubclass(annotation, BaseModel) else []
    for argument in get_args(annotation):
        yield from _models(argument)
