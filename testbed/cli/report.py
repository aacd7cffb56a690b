"""Write captures up as one HTML page, with figures fit for a paper."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from testbed.cli.output import Output

EXAMPLES = (
    "ris report first.h5 --out first.html",
    "ris report passive.h5 active.h5 --figures pdf,png    overlaid, and each figure as a file",
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="captures")
    parser.add_argument("--out", type=Path, metavar="F", help="the page; by default a new name")
    parser.add_argument(
        "--figures",
        type=lambda text: text.split(","),
        default=[],
        metavar="LIST",
        help="also write the figures, in a folder beside the page: any of png,svg,pdf",
    )


def execute(arguments: Namespace, output: Output) -> None:
    from testbed.analysis.loss import worst
    from testbed.cli.tables import verdict_lines
    from testbed.report.page import report

    made = report(arguments.files, arguments.out, arguments.figures)
    captures = [comparison.as_dict() for comparison in made.comparisons]
    together = {
        "verdict": worst(comparison.verdict for comparison in made.comparisons).value,
        "points": [{"file": one["file"], **point} for one in captures for point in one["points"]],
        "captures": captures,
    }
    data = captures[0] if len(captures) == 1 else together
    lines = [line for comparison in made.comparisons for line in (*verdict_lines(comparison), "")]
    lines.append(f"Wrote {made.page}")
    if made.figures:
        lines.append(f"Wrote {len(made.figures)} figure file(s) in {made.figures[0].parent}")
    output.result(
        {**data, "report": str(made.page), "figures": list(map(str, made.figures))}, lines
    )
