"""Write a waveform, a calibration or a capture's contents for other tools.

Choose what to write with one of the five words below. Each has its own help, as in "ris export
waveform --help". No existing file is overwritten.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed.cli.arguments import (
    POWER_LIST,
    add_campaign,
    add_json,
    format_examples,
    number_list,
    positive,
)
from testbed.cli.output import Output
from testbed.common.quantities import LEVEL

EXAMPLES = {
    "ris export waveform campaign.toml --calibration cal.h5 --format wv --out kit": (
        "Write a waveform for a Rohde & Schwarz generator into the folder kit."
    ),
    "ris export results first.h5 --out first.csv": "Write the error rates for a spreadsheet.",
    "ris export symbols first.h5 --out first.mat": "Write the symbols for MATLAB.",
    "ris export iq first.h5 --out first.sigmf-meta": "Write the raw IQ samples as SigMF.",
    "ris export calibration cal.h5 --out cal.mat": "Write a calibration for MATLAB.",
}
# The summary of each subcommand, and the rest of its description.
_KINDS = {
    "waveform": (
        "Write a campaign as a waveform for your own radio.",
        "The new folder holds the waveform of the whole sweep, its marker signal, the patterns of "
        "the surface and their order. Its README.txt says how to play and record them. "
        'Afterwards, "ris import" reads your recording. No bench file is read, so no safety limit '
        "is checked.",
    ),
    "results": (
        "Write a capture's error rates as a CSV file.",
        "There is one row for each transmit power, with the measured and predicted error rates, "
        "their confidence intervals, the implementation loss and the verdict.",
    ),
    "symbols": (
        "Write a capture's symbols as a MATLAB file.",
        "For each symbol, the file holds the received complex value, the bits that were sent and "
        "the bits that the detector decided on.",
    ),
    "iq": (
        "Write a capture's raw IQ samples as a SigMF recording.",
        "SigMF is a pair of files: the samples, and a description that marks each block. The run "
        "must have had capture.keep_iq set to true.",
    ),
    "calibration": (
        "Write a calibration as a MATLAB, CSV or Touchstone file.",
        "It holds the static path and every element's response in every state, at every frequency "
        "that was calibrated. Touchstone has a file for the static path and one for each state.",
    ),
}
_ENDINGS = {"results": ".csv", "symbols": ".mat", "iq": ".sigmf-meta"}


def add_arguments(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="WHAT")
    for (name, (summary, details)), example in zip(_KINDS.items(), EXAMPLES, strict=True):
        kind = kinds.add_parser(
            name,
            help=summary,
            description=f"{summary}\n\n{details}",
            epilog=format_examples({example: EXAMPLES[example]}),
        )
        if name == "waveform":
            _add_waveform(kind)
        elif name == "calibration":
            _add_calibration(kind)
        else:
            kind.add_argument(
                "file",
                type=Path,
                metavar="FILE",
                help="The capture: the HDF5 file that a run wrote.",
            )
            where = f"The file to write. The default is the capture's name with {_ENDINGS[name]}."
            kind.add_argument("--out", type=Path, metavar="FILE", help=where)
        add_json(kind)


def _add_calibration(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="A calibration file, or a capture.")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="The file to write. Its ending chooses the format: .mat, .csv, or .s2p for "
        "Touchstone. The default is the calibration's name with .mat.",
    )
    add(
        "--element",
        type=int,
        metavar="NUMBER",
        help="For Touchstone, write this element's responses. Elements count from 0, row by row. "
        "The default is the sum of all elements.",
    )


def _add_waveform(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add = parser.add_argument
    add(
        "--calibration",
        type=Path,
        required=True,
        metavar="FILE",
        help="The calibration from which the patterns are chosen: a calibration file or an "
        "earlier capture. This flag is required.",
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="The new folder to write. This flag is required.",
    )
    add(
        "--format",
        choices=("sigmf", "cf32", "wv"),
        default="sigmf",
        help="The file format of the waveform: SigMF, raw complex float32 as in GNU Radio (cf32), "
        "or Rohde & Schwarz (wv). The default is sigmf.",
    )
    add(
        "--power",
        type=number_list(LEVEL),
        metavar="LIST",
        help="The transmit powers, in place of the campaign's. They are in dBm, or in dBFS with a "
        f"software radio's calibration. {POWER_LIST}",
    )
    add(
        "--symbols",
        type=positive,
        metavar="COUNT",
        help="The number of symbols at each power. The default is the campaign's "
        "sweep.max_symbols.",
    )
    add(
        "--max-steps",
        type=positive,
        metavar="COUNT",
        help="The longest sequence of patterns that your controller holds, in steps of one "
        "symbol. A longer waveform is split into parts. By default no such limit applies.",
    )


def execute(arguments: Namespace, output: Output) -> None:
    if arguments.kind == "waveform":
        _waveform(arguments, output)
        return
    if arguments.kind == "calibration":
        out = arguments.out or arguments.file.parent / f"{arguments.file.stem}.mat"
        written = testbed.export_calibration(arguments.file, out, element=arguments.element)
        output.result({"files": list(map(str, written))}, [f"Wrote {path}" for path in written])
        return
    from testbed.exchange.export_capture import export_iq, export_results, export_symbols

    export = {"results": export_results, "symbols": export_symbols, "iq": export_iq}[arguments.kind]
    out = arguments.out or arguments.file.parent / (arguments.file.stem + _ENDINGS[arguments.kind])
    files = [str(path) for path in export(arguments.file, out)]
    warnings = testbed.info(arguments.file)["warnings"]
    lines = [*(f"Warning: {text}" for text in warnings), f"Wrote {' and '.join(files)}"]
    output.result({"files": files, "warnings": warnings}, lines)


def _waveform(arguments: Namespace, output: Output) -> None:
    from testbed.exchange.export_waveform import export_waveform

    asked = {"power_dbm": arguments.power, "max_symbols": arguments.symbols}
    sweep = {key: value for key, value in asked.items() if value is not None}
    kit = export_waveform(
        testbed.changed(
            testbed.load_campaign(arguments.campaign), {"sweep": sweep}, "the command line"
        ),
        arguments.calibration,
        arguments.out,
        format=arguments.format,
        max_steps=arguments.max_steps,
    )
    output.result(kit.as_dict(), [f"Wrote {kit.folder}. Next:", *kit.instructions()])
