"""Write an HTML report of captures or calibrations, with plots.

The report is one page that needs no other file. It shows the measured and predicted error rates,
the received constellation, the calibration, the health of the bench and the settings of the run.
The curves of several captures are drawn in the same plots. For a calibration file, it shows the
elements' responses and, if a VNA made it, the states across the band.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from testbed.cli.output import Output
from testbed.common.quantities import counted

EXAMPLES = {
    "ris report first.h5 --out first.html": "Report on one run.",
    "ris report cal.h5 --out cal.html": "Report on a calibration.",
    "ris report passive.h5 active.h5 --figures pdf,png": (
        "Overlay two runs, and save each figure as a file too."
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="One or more captures (the HDF5 files that runs wrote), or calibration files.",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="The page to write, whose name must end in .html. An existing file is never "
        "overwritten. The default is report-DATE-TIME.html.",
    )
    parser.add_argument(
        "--figures",
        type=lambda text: text.split(","),
        default=[],
        metavar="LIST",
        help="Also save each figure in these formats: any of png, svg and pdf, separated by "
        "commas. They go into a new folder beside the page. By default only the page is written.",
    )


def execute(arguments: Namespace, output: Output) -> None:
    from testbed.analysis import summaries
    from testbed.analysis.loss import worst
    from testbed.cli.tables import verdict_lines
    from testbed.describe import describe_calibration
    from testbed.report.page import report

    made = report(arguments.files, arguments.out, arguments.figures)
    captures = [comparison.as_dict() for comparison in made.comparisons]
    together = {
        "verdict": worst(each.verdict for each in made.comparisons).value if captures else None,
        "points": [{"file": one["file"], **point} for one in captures for point in one["points"]],
        "captures": captures,
    }
    data = captures[0] if len(captures) == 1 else together
    lines = [line for comparison in made.comparisons for line in (*verdict_lines(comparison), "")]
    if made.calibrations:
        data = data | {"calibrations": list(map(describe_calibration, made.calibrations))}
        lines += [line for one in made.calibrations for line in (*summaries.calibration(one), "")]
    lines.append(f"Wrote {made.page}")
    if made.figures:
        files = counted(len(made.figures), "figure file")
        lines.append(f"Wrote {files} in {made.figures[0].parent}")
    output.result(
        {**data, "report": str(made.page), "figures": list(map(str, made.figures))}, lines
    )
