"""Compare a capture with the prediction for its calibrated channel."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed.cli.output import Output

EXAMPLES = ("ris compare first.h5",)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a capture")


def execute(arguments: Namespace, output: Output) -> None:
    from testbed.cli.tables import comparison_lines

    comparison = testbed.compare(arguments.file)
    output.result(comparison.as_dict(), comparison_lines(comparison))
