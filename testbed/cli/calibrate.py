"""Measure what each element adds to the received signal.

The result is a calibration file, from which "ris run --calibration" chooses its patterns and
predicts its error rates. By default the bench transmits and measures the surface over the air, as
the [calibration] section of the campaign says; the flags below replace those settings. If the bench
has a network analyser (VNA), it measures a whole band at once. With --from, no device is used, and
the calibration is fitted to a table that you measured yourself.
"""

import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import testbed
from testbed.cli.arguments import add_bench, add_campaign, add_trace, positive, quantity
from testbed.cli.output import Output
from testbed.common.atomic import refuse_existing, unused_name
from testbed.common.levels import RELATIVE
from testbed.common.quantities import LEVEL
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.records import Calibration

EXAMPLES = {
    "ris calibrate --bench bench.toml --accuracy 1 --out cal.h5": (
        "Calibrate your own bench to a phase error of 1 degree."
    ),
    "ris calibrate --bench vna.toml --band 5GHz,6GHz --points 401": (
        "Calibrate across a band with a network analyser."
    ),
    "ris calibrate --method power --groups columns": (
        "Calibrate whole columns of the virtual bench from powers alone."
    ),
    "ris calibrate --from fit.csv --check check.csv --frequency 5.5GHz": (
        "Fit one measurement table, and test the fit on another."
    ),
    "ris calibrate --from log.csv --patterns codebook.json --where azimuth=30 --origin real": (
        "Fit one antenna position of a log that gives only each pattern's number."
    ),
}
# Each flag for calibrating over the air, and the key of [calibration] that it replaces.
_OVER_AIR_FLAGS = {
    "accuracy": "accuracy_deg",
    "duration": "duration_s",
    "method": "method",
    "readings": "readings",
    "groups": "groups",
    "instrument": "instrument",
    "band": "band_hz",
    "points": "points",
    "if_bandwidth": "if_bandwidth_hz",
}
_VNA_FLAGS = ("band", "points", "if_bandwidth")
_TABLE_FLAGS = ("check", "header", "rows", "columns", "off_state", "patterns")


class _Joined(Action):
    """Joins the values of a repeated option with commas, so that none is lost."""

    def __call__(self, _: ArgumentParser, found: Namespace, value: Any, flag: Any = None) -> None:
        setattr(found, self.dest, ",".join(filter(None, (getattr(found, self.dest), value))))


def add_arguments(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add_bench(parser)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="The calibration file to write. An existing file is never overwritten. The default "
        "is calibration-DATE-TIME.h5.",
    )
    add(
        "--frequency",
        type=quantity("Hz"),
        metavar="HZ",
        help="The carrier frequency, in Hz or with a unit such as 5.5GHz. The default is the "
        "campaign's. With --from, it is the frequency at which the table was measured, and "
        "selects the rows of a table that has several.",
    )
    add(
        "--power",
        type=quantity(LEVEL),
        metavar="DBM",
        help="The transmit power, in dBm, or in dBFS if a software radio sends. The default is the "
        "campaign's calibration.power_dbm, or "
        "else the highest power of its sweep. With --from, it is the power at which the table was "
        "measured, by default 0 dBm.",
    )
    add(
        "--states",
        metavar="WHAT",
        help="Where the state table (an element's reflection in each state) comes from. With "
        "shared, one is learnt for all elements. With per-element, one is learnt for each, which "
        "is much slower and not possible with --from. You may also name a file that holds a table "
        "you measured. The default is shared, unless the campaign says otherwise.",
    )
    add(
        "--states-header",
        action=_Joined,
        metavar="NAMES",
        help="The column names of a state table that has no header line, such as "
        "code,magnitude_db,phase_deg. Or what its own titles mean, such as voltage=Ctrl.",
    )
    add_trace(parser)

    air = parser.add_argument_group("over the air")
    effort = air.add_mutually_exclusive_group()
    effort.add_argument(
        "--accuracy",
        type=quantity("°"),
        metavar="DEG",
        help="Average until the RMS error of the elements' phases is below this, in degrees. The "
        "default is the campaign's, 1.5 unless it is set.",
    )
    effort.add_argument(
        "--duration",
        type=quantity("s"),
        metavar="S",
        help="Transmit for this many seconds, in place of aiming at an accuracy.",
    )
    air.add_argument(
        "--method",
        choices=("coherent", "power"),
        help="With coherent, amplitude and phase are measured. With power, only received powers "
        "are used, which needs a passive surface. The default is the campaign's, coherent unless "
        "it is set.",
    )
    air.add_argument(
        "--readings",
        type=positive,
        metavar="COUNT",
        help="The number of patterns that the power method measures. The default is about 8 for "
        "each element or group, and more on one-bit or small boards.",
    )
    air.add_argument(
        "--groups",
        metavar="WHAT",
        help="Which elements always switch together: elements (each by itself), rows, columns, or "
        "tiles such as 4x4. The default is the campaign's, elements unless it is set.",
    )
    air.add_argument(
        "--instrument",
        choices=("auto", "vna", "link"),
        help="Measure with the VNA, or with the link's own transmitter and receiver. The default "
        "is the campaign's, which takes the VNA if the bench has one.",
    )

    add = parser.add_argument_group("with a VNA").add_argument
    add(
        "--band",
        type=_band,
        metavar="FIRST,LAST",
        help="The first and the last frequency of the sweep, such as 5GHz,6GHz. The default is the "
        "campaign's, or else about 5 percent to each side of the carrier frequency.",
    )
    add(
        "--points",
        type=positive,
        metavar="COUNT",
        help="The number of frequencies. The default is the campaign's, 201 unless it is set.",
    )
    add(
        "--if-bandwidth",
        type=quantity("Hz"),
        metavar="HZ",
        help="The VNA's IF bandwidth, such as 1kHz. A narrower one is slower and less noisy. The "
        "default is the campaign's, 10kHz unless it is set.",
    )

    add = parser.add_argument_group("from a table").add_argument
    add(
        "--from",
        dest="table",
        type=Path,
        metavar="TABLE",
        help="The measurement table: a text file with one row for each pattern, and the power or "
        "complex value that was received with it. It may also be a .mat or .npz file, or a "
        "folder with one Touchstone or CSV file for each pattern.",
    )
    add(
        "--check",
        type=Path,
        metavar="TABLE",
        help="A second measurement table, on which the fit is tested. By default up to a fifth of "
        "the first table is held back for that test.",
    )
    add(
        "--header",
        action=_Joined,
        metavar="NAMES",
        help="The column names of measurement tables that have no header line, such as "
        "pattern,power_dbm. Or what their own titles mean, such as power_dbm=Level,ignore=Angle.",
    )
    add(
        "--patterns",
        type=Path,
        metavar="FILE",
        help="The file that lists the patterns (a codebook), if the tables give only their "
        "numbers or names.",
    )
    add(
        "--where",
        action=_Joined,
        metavar="TITLE=VALUE",
        help="Use only the rows with this value in another column, such as azimuth=30. Repeat it "
        "for more columns.",
    )
    add(
        "--states-where",
        action=_Joined,
        metavar="TITLE=VALUE",
        help="The same choice of rows for the state table.",
    )
    add(
        "--origin",
        choices=("real", "virtual", "simulator"),
        help="Whether real devices, the virtual bench or a simulator gave the readings. The "
        "calibration is labelled with it. By default it says that the origin was not stated.",
    )
    add(
        "--rows",
        type=positive,
        metavar="COUNT",
        help="The number of rows of elements. By default the surface is taken as square, or else "
        "as a single row.",
    )
    add(
        "--columns",
        type=positive,
        metavar="COUNT",
        help="The number of columns of elements. By default it follows from the number of rows.",
    )
    add(
        "--off-state",
        type=int,
        metavar="CODE",
        help="The code of the state in which an element reflects nothing. By default there is no "
        "such state.",
    )


def _band(text: str) -> list[float]:
    """Parse two frequencies. If only the last has a unit, as in 5:6GHz, it serves for both."""
    ends = re.split("[,:]", text)
    if len(ends) != 2:
        raise ArgumentTypeError(f"{text!r} is not two frequencies, such as 5GHz,6GHz")
    if (unit := re.search("(?i)[kmg]?hz", ends[1])) and "hz" not in ends[0].lower():
        ends[0] += unit[0]
    return [quantity("Hz")(end) for end in ends]


def execute(arguments: Namespace, output: Output) -> None:
    from testbed.calibrating.saving import write_calibration
    from testbed.calibrating.suitability import refusal
    from testbed.cli.progress import Progress
    from testbed.describe import describe_calibration

    path = arguments.out or unused_name("calibration")
    refuse_existing(path)
    table_only = (*_TABLE_FLAGS, "where", "states_where", "origin")
    misplaced = (*_OVER_AIR_FLAGS, "campaign", "bench") if arguments.table else table_only
    for name in misplaced:
        if getattr(arguments, name) is not None:
            where = "does not go with" if arguments.table else "needs"
            given = "a campaign file" if name == "campaign" else f"--{name.replace('_', '-')}"
            raise InputError(f"{given} {where} --from")
    calibration = (_from_table if arguments.table else _over_air)(arguments, output)
    write_calibration(calibration, path, Progress(output))
    message = refusal(calibration)
    if message and arguments.table:  # Over the air, the warning came as an event.
        output.say(f"Warning: {message}")
    output.result(
        {"file": str(path), **describe_calibration(calibration), "usable": not message},
        _lines(calibration, path),
    )


def _from_table(arguments: Namespace, output: Output) -> "Calibration":
    from testbed.cli.progress import Progress
    from testbed.files.tables.selection import parse_where

    if arguments.states == "per-element":
        raise InputError("with --from, --states takes a file of states")
    if getattr(arguments.power, "unit", None) == RELATIVE:
        raise InputError("with --from, --power is in dBm, as the table's powers are")
    return testbed.calibrate_from_table(
        arguments.table,
        **{name: getattr(arguments, name) for name in _TABLE_FLAGS},
        where=parse_where(arguments.where or ""),
        states_where=parse_where(arguments.states_where or ""),
        origin=arguments.origin or "unstated",
        states=None if arguments.states == "shared" else arguments.states,
        states_header=arguments.states_header,
        frequency_hz=arguments.frequency,
        transmit_dbm=arguments.power or 0.0,
        listeners=[Progress(output)],
    )


def _over_air(arguments: Namespace, output: Output) -> "Calibration":
    from testbed.bench.connect import config_of
    from testbed.calibrating.with_vna import uses_vna
    from testbed.cli.progress import Progress
    from testbed.sequencer.run import campaign_of

    keys = _OVER_AIR_FLAGS | {
        "power": "power_dbm",
        "states": "states",
        "states_header": "states_header",
    }
    given = {key: getattr(arguments, flag) for flag, key in keys.items()}
    changes: dict[str, Any] = {"calibration": {k: v for k, v in given.items() if v is not None}}
    if arguments.accuracy is not None:
        changes["calibration"]["duration_s"] = None
    if arguments.frequency is not None:
        changes["frequency_hz"] = arguments.frequency
    campaign = testbed.changed(
        campaign_of(arguments.campaign, arguments.bench), changes, "the command line"
    )
    with_vna = uses_vna(campaign, config_of(arguments.bench))
    for name in _VNA_FLAGS:
        if getattr(arguments, name) is not None and not with_vna:
            raise InputError(f"--{name.replace('_', '-')} is for calibrating with a bench's [vna]")
    return testbed.calibrate(campaign, arguments.bench, listeners=[Progress(output)])


def _lines(calibration: "Calibration", path: Path) -> Iterator[str]:
    from testbed.analysis import summaries
    from testbed.calibrating.suitability import flaw

    yield f"{path}: data from the {calibration.origin.label}"
    yield from summaries.calibration(calibration)
    if reason := flaw(calibration):
        yield f"NO RUN CAN USE IT: {reason}."
