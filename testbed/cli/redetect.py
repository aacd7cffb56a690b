"""Detect the symbols of captures again, offline."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import testbed
from testbed.cli.arguments import positive
from testbed.cli.output import Output
from testbed.errors import InputError
from testbed.files.safe import refuse_existing, write_new

if TYPE_CHECKING:
    from testbed.analysis.redetect import Redetection

EXAMPLES = (
    "ris redetect first.h5 --detector lc --candidates 1",
    "ris redetect first.h5 --active-out text.txt --backscatter-out picture.png",
)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="captures; they are never changed")
    add("--detector", default="ml", help="ml (default), or lc for low complexity")
    add("--candidates", type=positive, metavar="I", help="PSK symbols that lc tries (default 2)")
    add("--active-out", type=Path, metavar="F", help="write the transmitter's file as received")
    add("--backscatter-out", type=Path, metavar="F", help="write the surface's file as received")
    add("--power", type=float, metavar="DBM", help="the point to write from (default: highest)")


def execute(arguments: Namespace, output: Output) -> None:
    options = {"detector": arguments.detector, "candidates": arguments.candidates}
    targets = {"active": arguments.active_out, "backscatter": arguments.backscatter_out}
    targets = {stream: path for stream, path in targets.items() if path}
    if targets and len(arguments.files) > 1:
        raise InputError("payload files are written from one capture at a time")
    if arguments.power is not None and not targets:
        raise InputError("--power goes with --active-out or --backscatter-out")
    contents = {}
    for stream, path in targets.items():
        refuse_existing(path)
        contents[stream] = testbed.recover_file(
            arguments.files[0], stream, power_dbm=arguments.power, **options
        )
    for stream, path in targets.items():
        write_new(path, contents[stream])
        output.say(f"Wrote {len(contents[stream]):,} bytes to {path}")

    results = [testbed.redetect(file, **options) for file in arguments.files]
    data = [result.as_dict() for result in results]
    output.result(
        data[0] if len(data) == 1 else {"files": data},
        (line for result in results for line in _lines(result)),
    )


def _lines(result: "Redetection") -> Iterator[str]:
    from testbed.cli.tables import point_lines, source_line

    candidates = f" with I = {result.candidates}" if result.candidates else ""
    yield source_line(result.file, result.origin, result.complete)
    yield f"Detector {result.detector}{candidates}: {result.changed:,} decisions differ from stored"
    for point in result.points:
        yield from point_lines(point)
    yield ""
