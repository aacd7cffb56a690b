"""Switch off RF, amplifiers and their supply, even while a run has the bench."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import testbed
from testbed.cli.arguments import add_bench, add_trace
from testbed.cli.output import Output
from testbed.errors import InputError

EXAMPLES = ("ris off --bench bench.toml",)


def add_arguments(parser: ArgumentParser) -> None:
    add_bench(parser)
    add_trace(parser)


def execute(arguments: Namespace, output: Output) -> None:
    if arguments.bench is None and (files := [f.name for f in _real_benches_here()]):
        commands = " or ".join(f"ris off --bench {name}" for name in files)
        raise InputError(f"NO DEVICE WAS TOUCHED: no bench was named. Try {commands}")
    off = testbed.switch_off(arguments.bench)
    nothing = "NO DEVICE WAS TOUCHED: this bench is virtual. Name a real one with --bench."
    output.result({"off": off}, [f"Confirmed off: {', '.join(off)}." if off else nothing])


def _real_benches_here() -> Iterator[Path]:
    """Beside one of these, nobody means the virtual bench, and success would mislead."""
    for file in sorted(Path().glob("*.toml")):
        with suppress(InputError):
            if file.is_file() and not testbed.load_bench(file).emulated:
                yield file
