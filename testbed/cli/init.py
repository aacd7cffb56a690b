"""Write a bench file and a campaign file to start from.

The bench file, bench.toml, names the devices and their safety limits. The campaign file,
campaign.toml, says what to send. Comments in them explain each key. As written they run on the
virtual bench, whose devices are emulated. Existing files are never overwritten.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed import templates
from testbed.cli.output import Output

EXAMPLES = {
    "ris init": "Write the two files into the working folder.",
    "ris init --template pluto": "Write them for an ADALM-Pluto and one OpenSourceRIS panel.",
    "ris check campaign.toml --bench bench.toml": (
        "After editing them, test the bench that they describe."
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="The folder for the two files, which is created if needed. The default is the "
        "working folder.",
    )
    parser.add_argument(
        "--template",
        choices=templates.summaries(),
        metavar="NAME",
        help="Write short files for one kind of bench. Their addresses are virtual, so they run "
        "as written. "
        + " ".join(f"{name}: {text}" for name, text in templates.summaries().items()),
    )


def execute(arguments: Namespace, output: Output) -> None:
    files = testbed.init(arguments.folder, arguments.template)
    bench, campaign = files[:2]
    names = f"{', '.join(map(str, files[:-1]))} and {files[-1]}"
    output.result(
        {"bench": str(bench), "campaign": str(campaign), "files": list(map(str, files))},
        [f"Wrote {names}. Next: ris check {campaign} --bench {bench}"],
    )
