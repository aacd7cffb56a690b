"""Write the lists of commands, settings and Python names from the code: `make references`.

The text above each page's mark is written by hand, and is kept.
"""

import json
import re
import textwrap
from argparse import SUPPRESS, Action, ArgumentParser, _HelpAction, _SubParsersAction
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import testbed
from docs.tools import api
from docs.tools.pages import DOCS, anchor, sentence, table
from testbed.cli import build_parser

MARK = "<!-- `make references` writes the rest of this page from the code. Do not edit it. -->"
Schema = dict[str, Any]


def commands(parser: ArgumentParser | None = None, name: str = "ris") -> Iterator[str]:
    """The paragraphs on a command, and on those under it.

    argparse's own layout is not used, because it differs between versions of Python.
    """
    parser = parser or build_parser()
    yield f"{'#' * max(2, len(name.split()))} {name}"
    yield sentence(parser.description or "")
    needed = [each for each in parser._actions if each.required or not each.option_strings]
    yield f"```text\n{' '.join([name, *map(_usage, needed), '[options]'])}\n```"
    under = next((each for each in parser._actions if isinstance(each, _SubParsersAction)), None)
    if under:
        helps = {f"{name} {each.dest}": each.help or "" for each in under._choices_actions}
        rows = [(f"[`{each}`]({anchor(each)})", sentence(helps[each])) for each in helps]
        yield table(("Command", "What it does"), rows)
    groups: dict[str, list[tuple[str, str]]] = {}
    for number, group in enumerate(parser._action_groups):
        # The first two groups are argparse's own.
        title = "Argument" if number < 2 else str(group.title).capitalize()
        for each in group._group_actions:
            if each is not under and each.help != SUPPRESS and not isinstance(each, _HelpAction):
                meaning = sentence((each.help or "") % vars(each))
                groups.setdefault(title, []).append((f"`{_written(each)}`", meaning))
    yield from (table((title, "Meaning"), rows) for title, rows in groups.items())
    if parser.epilog:
        yield f"```text\n{parser.epilog.strip()}\n```"
    for word, inner in under.choices.items() if under else ():
        yield from commands(inner, f"{name} {word}")


def _written(action: Action) -> str:
    choices = action.choices and "{" + ",".join(map(str, action.choices)) + "}"
    value = str(action.metavar or choices or action.dest.upper())
    if action.nargs in ("+", "*"):
        value += " ..."
    return " ".join([", ".join(action.option_strings), value * (action.nargs != 0)]).strip()


def _usage(action: Action) -> str:
    return f"[{_written(action)}]" if action.nargs in ("?", "*") else _written(action)


def settings() -> Iterator[str]:
    """The paragraphs on every key of both kinds of file."""
    for title, kind in (("Campaign file", testbed.Campaign), ("Bench file", testbed.BenchConfig)):
        schema = kind.model_json_schema()
        yield f"## {title}"
        yield from _section(schema, schema["$defs"], "")


def _section(schema: Schema, models: dict[str, Schema], prefix: str) -> Iterator[str]:
    rows, sections = [], []
    for key, field in schema["properties"].items():
        kind = next(each for each in field.get("anyOf", [field]) if each.get("type") != "null")
        required = key in schema.get("required", ())
        meaning = sentence(field.get("description", ""))
        if "$ref" in kind:
            inner = models[kind["$ref"].rpartition("/")[2]]
            need = "This section is required." if required else "You may leave this section out."
            sections += [f"### `[{prefix}{key}]`", textwrap.fill(f"{meaning} {need}".strip(), 100)]
            sections += _section(inner, models, f"{prefix}{key}.")
        else:
            default = "required" if required else _value(field.get("default"))
            rows.append((f"`{key}`", default, _allowed(kind, models), meaning))
    if rows:
        yield table(("Key", "Default", "Allowed", "Meaning"), rows)
    yield from sections


def _value(value: Any) -> str:
    if value is None:
        return "not set"
    return f"`{_number(value) if isinstance(value, float) else json.dumps(value)}`"


def _number(value: float) -> str:
    if isinstance(value, int):
        return f"2^{value.bit_length() - 1}" if value in (2**32, 2**63) else str(value)
    mantissa, _, exponent = f"{value:e}".partition("e")
    plain = value == 0 or 1e-3 <= abs(value) < 1e6
    return f"{value:.12g}" if plain else f"{float(mantissa):g}e{int(exponent)}"


def _allowed(kind: Schema, models: dict[str, Schema]) -> str:
    if "$ref" in kind:
        keys = models[kind["$ref"].rpartition("/")[2]]["properties"]
        return "; ".join(f"`{key}`: {_allowed(keys[key], models)}" for key in keys).join("{}")
    if "anyOf" in kind:
        return _allowed(kind["anyOf"][0], models)
    if "enum" in kind:
        return ", ".join(map(_value, kind["enum"]))
    if kind["type"] == "array":
        return f"list of {_allowed(kind['items'], models)}".replace("of list", "of lists")
    words = {"string": "text", "boolean": "`true`, `false`", "object": "keys and values"}
    bounds = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    limits = [f"{sign} {_number(kind[key])}" for key, sign in bounds.items() if key in kind]
    span = re.sub(r"≥ (\S+), ≤ (\S+)", r"from \1 to \2", ", ".join(limits))
    return f"{words.get(kind['type'], kind['type'])} {span}".strip()


GENERATED: dict[str, Callable[[], Iterable[str]]] = {
    "reference/commands.md": commands,
    "reference/settings.md": settings,
    "reference/api.md": api.index,
}


def page(name: str, paragraphs: Iterable[str]) -> str:
    """A page's handwritten start, followed by `paragraphs`."""
    start = (DOCS / name).read_text("utf-8").partition(MARK)[0]
    return "\n\n".join([start.rstrip(), MARK, *filter(None, paragraphs)]) + "\n"


if __name__ == "__main__":
    for name, write in GENERATED.items():
        (DOCS / name).write_text(page(name, write()), "utf-8", newline="\n")
