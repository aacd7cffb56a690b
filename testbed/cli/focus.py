"""Set the surface for the most power at the receiver, or the least.

The pattern is chosen from a calibration and improved by measurement. Without --calibration, the
surface is first measured just well enough. The pattern stays on the board, with RF and the
amplifiers off, and is saved in the board's own notation.

The campaign gives the frequency, the mode and the transmit power, which is that for calibrating.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed.cli.arguments import add_bench, add_campaign, add_trace
from testbed.cli.output import Output, columns
from testbed.common.atomic import unused_name

EXAMPLES = {
    "ris focus campaign.toml --bench bench.toml": "Focus your own surface on the receiver.",
    "ris focus --null --calibration cal.h5 --out null.csv": (
        "Cancel the signal on the virtual bench, starting from a calibration."
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add_bench(parser)
    add = parser.add_argument
    add(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="A calibration file or a capture to start from. By default a short calibration is "
        "measured.",
    )
    add("--null", action="store_true", help="Find the least power in place of the most.")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="The file for the pattern. An existing file is never overwritten. The default is "
        "focus-DATE-TIME or null-DATE-TIME, ending in .txt, .bin or .csv as suits the board.",
    )
    add_trace(parser)


def execute(arguments: Namespace, output: Output) -> None:
    from testbed.cli.progress import Progress
    from testbed.focusing.notation import suffix
    from testbed.focusing.result import summary

    config = testbed.load_bench(arguments.bench)
    result = testbed.focus(
        arguments.campaign,
        config,
        calibration=arguments.calibration,
        null=arguments.null,
        out=arguments.out
        or unused_name("null" if arguments.null else "focus", suffix(config.surface)),
        listeners=[Progress(output)],
    )
    left = "The pattern is on the surface, and RF is off."
    output.result(result.as_dict(), [*columns(list(summary(result).items())), left])
