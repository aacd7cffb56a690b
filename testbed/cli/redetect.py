"""Detect the symbols of captures again, without the bench.

A capture (the HDF5 file of a run) stores every received symbol. This command decides again which
constellation point each symbol was, with another detector or another calibration, and prints the
new error rates. It can also write out the files that a run sent as its payload.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import testbed
from testbed.cli.arguments import add_workers, number_list, positive, quantity
from testbed.cli.output import Output, columns
from testbed.common.atomic import refuse_existing, write_new
from testbed.common.quantities import LEVEL, counted
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.offline.redetect import Redetection

EXAMPLES = {
    "ris redetect first.h5 --detector ml,lc,likelihood --candidates 1,2": (
        "Compare several detectors on the same symbols."
    ),
    "ris redetect monday.h5 tuesday.h5 --learn --workers 2": (
        "Work on two captures at once, with points learnt from their probes."
    ),
    "ris redetect first.h5 --active-out text.txt --backscatter-out picture.png": (
        "Write out the two files that the run sent, as they arrived."
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="One or more captures. They are never changed.",
    )
    add(
        "--detector",
        type=_names,
        default="ml",
        metavar="LIST",
        help="The detectors to try, separated by commas. The default, ml (maximum likelihood), "
        "picks the nearest constellation point. The low-complexity detector, lc, searches only "
        "the points of a few PSK symbols. The detector named likelihood allows for the noise that "
        "amplifiers add to each pattern.",
    )
    add(
        "--candidates",
        type=_counts,
        default=(),
        metavar="LIST",
        help="How many PSK symbols the lc detector searches (I in the paper). A list such as 1,2 "
        "gives one result for each. The default is 2.",
    )
    add(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="Compute the constellation points from this calibration file, or from another "
        "capture's calibration. By default the run's own calibration is used.",
    )
    add(
        "--learn",
        action="store_true",
        help="Estimate the constellation points from the probes in the capture, and not from a "
        "calibration. Probes are known symbols that are sent on each pattern.",
    )
    add(
        "--receive",
        action="store_true",
        help="Start from the raw IQ samples and run the whole receiver again. The run must have "
        "had capture.keep_iq set to true.",
    )
    add(
        "--active-out",
        type=Path,
        metavar="FILE",
        help="Write the file that was sent in the transmitter's stream, as it was received, to "
        "this new file.",
    )
    add(
        "--backscatter-out",
        type=Path,
        metavar="FILE",
        help="Write the file that was sent in the surface's stream, as it was received, to this "
        "new file.",
    )
    add(
        "--power",
        type=quantity(LEVEL),
        metavar="DBM",
        help="The transmit power, in the capture's unit, whose symbols go into "
        "--active-out and --backscatter-out. The default is the highest of the sweep.",
    )
    add_workers(parser, "one, or one for each core if the files exceed 500 MB in all")


def execute(arguments: Namespace, output: Output) -> int:
    from testbed.offline.batch import redetect_many

    method = {name: getattr(arguments, name) for name in ("calibration", "learn", "receive")}
    _write_payload(arguments, method, output)
    outcomes = list(
        redetect_many(
            arguments.files,
            arguments.detector,
            arguments.candidates,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            **method,
        )
    )
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if errors and len(outcomes) == 1:
        raise errors[0]
    data = [outcome.as_dict() for outcome in outcomes]
    output.result(
        data[0] if len(data) == 1 else {"files": data},
        (line for outcome in outcomes if outcome.results for line in _lines(outcome.results)),
    )
    for error in errors:
        output.say(f"ris: {error}")
    return min((2 if isinstance(error, InputError) else 1 for error in errors), default=0)


def _names(text: str) -> list[str]:
    return [name.strip().lower() for name in text.split(",")]


def _counts(text: str) -> list[int]:
    return [positive(f"{number:g}") for number in number_list()(text)]


def _write_payload(arguments: Namespace, method: dict[str, Any], output: Output) -> None:
    """Write the files that `--active-out` and `--backscatter-out` ask for, if any."""
    targets = {"active": arguments.active_out, "backscatter": arguments.backscatter_out}
    targets = {stream: path for stream, path in targets.items() if path}
    if targets and max(map(len, (arguments.files, arguments.detector, arguments.candidates))) > 1:
        raise InputError("payload files are written from one capture and one detector at a time")
    if arguments.power is not None and not targets:
        raise InputError("--power goes with --active-out or --backscatter-out")
    contents = {}
    for stream, path in targets.items():
        refuse_existing(path)
        contents[stream] = testbed.recover_file(
            arguments.files[0],
            stream,
            power_dbm=arguments.power,
            detector=arguments.detector[0],
            candidates=next(iter(arguments.candidates), None),
            **method,
        )
    for stream, path in targets.items():
        write_new(path, contents[stream])
        output.say(f"Wrote {len(contents[stream]):,} bytes to {path}")


def _lines(results: Sequence["Redetection"]) -> Iterator[str]:
    from testbed.analysis import summaries
    from testbed.cli.tables import point_lines, source_line
    from testbed.offline.redetect import POINT_SOURCES

    first = results[0]
    yield source_line(first.file, first.origin, first.complete)
    yield from summaries.units(first.levels)
    yield from (f"Warning: {text}" for text in first.warnings)
    again = "; received again from the raw IQ" if first.received_again else ""
    yield f"Constellation points from {POINT_SOURCES[first.points_from]}{again}"
    for result in results:
        yield f"Detector {_label(result)}: {counted(result.changed, 'decision')} changed"
    if len(results) == 1:
        yield from (line for point in first.points for line in ("", *point_lines(point)))
    else:
        yield from _side_by_side(results)
    yield ""


def _side_by_side(results: Sequence["Redetection"]) -> Iterator[str]:
    """Yield a table for each power, with one row for each detector."""
    from testbed.analysis import summaries

    for tallies in zip(*(result.points for result in results), strict=True):
        first = tallies[0]
        rejected = f"; REJECTED {summaries.rejections(first)}" if first.rejected else ""
        yield ""
        yield f"{first.levels.sent(first.power_dbm)}: {counted(first.symbols, 'symbol')}{rejected}"
        rows = [["", "SER active", "backscatter", "overall", "95 % interval", "BER overall"]]
        for result, tally in zip(results, tallies, strict=True):
            ser = map(summaries.rate, tally.ser.as_dict().values())
            interval = summaries.rate_interval(tally.ser_interval("overall"))
            rows.append([f"  {_label(result)}", *ser, interval, summaries.rate(tally.ber.overall)])
        yield from columns(rows) if first.symbols else ()


def _label(result: "Redetection") -> str:
    return result.detector + (f" with I = {result.candidates}" if result.candidates else "")
