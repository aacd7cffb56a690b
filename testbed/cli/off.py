"""Switch off RF, amplifiers and their supply, even while a run has the bench."""

from argparse import ArgumentParser, Namespace

import testbed
from testbed.cli.arguments import add_bench, add_trace
from testbed.cli.output import Output

EXAMPLES = ("ris off --bench bench.toml",)


def add_arguments(parser: ArgumentParser) -> None:
    add_bench(parser)
    add_trace(parser)


def execute(arguments: Namespace, output: Output) -> None:
    off = testbed.switch_off(arguments.bench)
    nothing = "NO DEVICE WAS TOUCHED: this bench is virtual. Name a real one with --bench."
    output.result({"off": off}, [f"Confirmed off: {', '.join(off)}." if off else nothing])
