"""Show what a capture, a calibration or an IQ recording holds."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed.cli.arguments import add_format
from testbed.cli.output import Output, outline

EXAMPLES = ("ris info first.h5", "ris info recording.iq.tar")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a capture, a calibration or a recording")
    add_format(parser)


def execute(arguments: Namespace, output: Output) -> None:
    facts = testbed.info(arguments.file, arguments.format)
    for warning in facts.get("warnings", ()):
        output.say(f"Warning: {warning}")
    output.result(facts, outline({key: facts[key] for key in facts if key != "warnings"}))
