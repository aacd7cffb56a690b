"""Show what a capture or a calibration holds."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed.cli.output import Output, outline

EXAMPLES = ("ris info first.h5",)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a capture or a calibration")


def execute(arguments: Namespace, output: Output) -> None:
    facts = testbed.info(arguments.file)
    output.result(facts, outline(facts))
