"""Write a waveform for your own radio, or a capture's results, symbols or IQ for other tools."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import testbed
from testbed.cli.arguments import add_campaign, number_list, positive
from testbed.cli.output import Output

EXAMPLES = (
    "ris export waveform campaign.toml --calibration surface.h5 --format wv --out kit",
    "ris export results first.h5 --out first.csv",
    "ris export symbols first.h5 --out first.mat",
    "ris export iq first.h5 --out first.sigmf-meta",
)
_KINDS = {
    "waveform": "a campaign's waveform, marker and patterns, for your own radio",
    "results": "measured and predicted rates, as CSV",
    "symbols": "received, sent and decided symbols, as a MATLAB file",
    "iq": "the raw IQ that a capture kept, as SigMF",
}
_ENDINGS = {"results": ".csv", "symbols": ".mat", "iq": ".sigmf-meta"}


def add_arguments(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="WHAT")
    for (name, summary), example in zip(_KINDS.items(), EXAMPLES, strict=True):
        kind = kinds.add_parser(
            name, help=summary, description=summary, epilog=f"example:\n  {example}"
        )
        if name == "waveform":
            _add_waveform(kind)
        else:
            kind.add_argument("file", type=Path, help="a capture")
            where = f"new file (default: the capture's name with {_ENDINGS[name]})"
            kind.add_argument("--out", type=Path, metavar="F", help=where)
        kind.add_argument("--json", action="store_true", help="print one JSON object")


def _add_waveform(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add = parser.add_argument
    add("--calibration", type=Path, required=True, metavar="F", help="of the surface, or a capture")
    add("--out", type=Path, required=True, metavar="DIR", help="new folder")
    add("--format", choices=("sigmf", "cf32", "wv"), default="sigmf", help="default: sigmf")
    add("--power", type=number_list("dBm"), metavar="LIST", help="dBm: a,b,c or start:stop:step")
    add("--symbols", type=positive, metavar="N", help="symbols a point (default: max_symbols)")
    add("--max-steps", type=positive, metavar="N", help="the longest sequence of your controller")


def execute(arguments: Namespace, output: Output) -> None:
    if arguments.kind == "waveform":
        _waveform(arguments, output)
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
