"""What users' programs rely on. `public.json` may grow, but nothing in it may change or go."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path
from pkgutil import resolve_name

import pytest

import testbed
from testbed.cli import build_parser, main

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "public.json").read_text("utf-8"))


def shape(thing):
    """A function's arguments in order, or the public members of a class or a module."""
    if inspect.isfunction(thing):
        return [
            "*" * (each.kind is each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
            for name, each in inspect.signature(thing).parameters.items()
        ]
    if inspect.ismodule(thing):
        return [n for n, v in vars(thing).items() if getattr(v, "__module__", "") == thing.__name__]
    if hasattr(thing, "model_fields"):
        return sorted(keys(thing.model_json_schema()["$defs"] | {"": thing.model_json_schema()}))
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return sorted({name for name in (*vars(thing), *fields) if name[0] != "_"})


def keys(tables):
    return {f"{name}.{key}" for name, table in tables.items() for key in table["properties"]}


def flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}


def paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in paths(item, f"{prefix}[]")}
    if isinstance(value, dict):
        inner = (paths(item, f"{prefix}.{key}") for key, item in value.items())
        return {f"{prefix}.{key}" for key in value}.union(*inner)
    return set()


def test_every_exported_name_is_pinned():
    assert {f"testbed:{name}" for name in testbed.__all__} <= PINNED["names"].keys()


@pytest.mark.parametrize("name", PINNED["names"])
def test_names_and_arguments(name):
    thing, then = resolve_name(name), PINNED["names"][name].split()
    now = shape(thing)
    assert set(then) <= set(now)
    if inspect.isfunction(thing):
        positional = [each for each in then if each[0] != "*"]
        assert now[: len(positional)] == positional
        assert all(each.endswith("=") for each in set(now) - set(then))


def test_flags():
    for command, now in flags().items():
        assert set(PINNED["flags"][command].split()) <= set(now)
    assert PINNED["flags"].keys() == flags().keys()


@pytest.mark.parametrize("command", PINNED["json"])
def test_json_keys(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE.parent / "data/capture-v1.h5", "c.h5")
    Path("r.cf32").write_bytes(bytes(80))
    assert main([*command.split(), "--json"]) == 0
    assert set(PINNED["json"][command].split()) <= paths(json.loads(capsys.readouterr().out))
