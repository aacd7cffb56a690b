"""Show what a capture, a calibration or an IQ recording holds.

For a capture (the HDF5 file of a run), this shows its settings, its devices, whether its
constellation points were measured and whether the run finished. For a calibration, it shows the
surface and the accuracy. For an IQ recording from another tool, it shows how the file is read, the
number of samples, the sample rate and the mean power.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import testbed
from testbed.cli.arguments import add_format
from testbed.cli.output import Output, outline
from testbed.common.levels import Levels

EXAMPLES = {
    "ris info first.h5": "Describe a capture.",
    "ris info recording.iq.tar": "Describe a recording from a Rohde & Schwarz analyser.",
}
_SEGMENTS_SHOWN = 10


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="The capture, calibration file or IQ recording to describe.",
    )
    add_format(parser)


def execute(arguments: Namespace, output: Output) -> None:
    facts = testbed.info(arguments.file, arguments.format, variable=arguments.variable)
    for warning in facts.get("warnings", ()):
        output.say(f"Warning: {warning}")
    output.result(facts, outline(_for_reading(facts)))


def _for_reading(facts: dict[str, Any]) -> dict[str, Any]:
    """Put the true units into the keys' names, which in JSON never change."""
    levels = Levels(**facts.get("levels", {}))
    names = {
        "power_dbm": f"power_{levels.transmit.lower()}",
        "noise_dbm_hz": f"noise_{levels.receive.lower()}_hz",
    }
    shown = {names.get(key, key): value for key, value in facts.items() if key != "warnings"}
    if facts.get("kind") == "recording":
        del shown["mean_power_dbfs" if facts["mean_power_dbfs"] is None else "mean_power_dbm"]
        if len(segments := shown.pop("segments")) > 1:
            shown["segments"] = _segments(segments)
    if "calibration" in shown:
        shown["calibration"] = _for_reading(shown["calibration"])
    if shown.get("antennas") == 1:
        del shown["antennas"], shown["beam"]
    if levels.chain:
        shown["levels"] = str(levels)
    else:
        shown.pop("levels", None)
    return shown


def _segments(segments: list[dict[str, Any]]) -> dict[str, str]:
    lines = {}
    for each in segments[:_SEGMENTS_SHOWN]:
        tuning = f" at {each['frequency_hz']:.12g} Hz" if each["frequency_hz"] else ""
        gap = f", after {each['missing_before']} lost" if each["missing_before"] else ""
        lines[f"from sample {each['start']}"] = f"{each['samples']} samples{tuning}{gap}"
    more = len(segments) - len(lines)
    return lines | ({"more": f"{more}, which --json lists"} if more else {})
