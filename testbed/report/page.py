"""Write the report of one or more captures or calibrations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.analysis.results import Comparison
from testbed.common.atomic import refuse_existing, unused_name, write_new, writing
from testbed.common.paths import user_path
from testbed.errors import InputError
from testbed.files import hdf5
from testbed.files.calibration_file import load_calibration
from testbed.records import Calibration
from testbed.report import markup
from testbed.report.capture_summary import CaptureSummary, summarise

FORMATS = ("png", "svg", "pdf")

Files = str | Path | Iterable[str | Path]


@dataclass(frozen=True)
class Report:
    """The files that were written, the comparison of each capture, and each calibration."""

    page: Path
    figures: tuple[Path, ...]
    comparisons: tuple[Comparison, ...]
    calibrations: tuple[Calibration, ...]


def write_report(files: Files, out: str | Path | None = None, formats: Iterable[str] = ()) -> Path:
    """Write a report of one or more captures, as an HTML page that needs no other file.

    The page shows the measured and predicted error rates, the received symbols, the correction of
    the points, the calibration, the bench's health and the settings. A calibration file may be
    given too, and the page then shows its states across its band. No existing file is overwritten.

    Args:
        files: One capture, or several. The curves of several are drawn in the same plots,
            except that only those with the same `Levels` share a plot against power.
        out: The page to write, whose name must end in .html. The default is report-DATE-TIME.html
            in the working folder.
        formats: Any of "png", "svg" and "pdf". Each figure is then also saved in these formats, in
            a new folder beside the page. For first.html that folder is first-figures.

    Returns:
        The path of the page.

    Raises:
        InputError: No capture is given, a file is missing or of another kind, a format is unknown,
            `out` has the wrong ending, or the page or the folder exists already.
        FileError: A capture is too damaged to read, or a file cannot be written.

    Example:
        >>> import testbed
        >>> result = testbed.run(backend="sim", out="simulated.h5")
        >>> testbed.write_report(result.file, "simulated.html").name
        'simulated.html'
    """
    return report(files, out, formats).page


def report(files: Files, out: str | Path | None = None, formats: Iterable[str] = ()) -> Report:
    """Do the work of `write_report`, and also return the figures' paths and the comparisons."""
    paths = [user_path(file) for file in ([files] if isinstance(files, str | Path) else files)]
    formats = formats.split(",") if isinstance(formats, str) else formats
    kinds = list(dict.fromkeys(kind.strip().lower() for kind in formats))
    page = unused_name("report", ".html") if out is None else user_path(out)
    if not paths:
        raise InputError("a report needs at least one capture")
    for kind in kinds:
        if kind not in FORMATS:
            raise InputError(f"a figure's format must be png, svg or pdf, not {kind!r}")
    refuse_existing(page)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is an HTML page, so {page.name} must end in .html")
    folder = page.with_name(f"{page.stem}-figures")
    if kinds:
        refuse_existing(folder)

    captures, calibrations = [], {}
    for path, label in zip(paths, _labels(paths), strict=True):
        if hdf5.kind_of(path) == "calibration":
            calibrations[label] = load_calibration(path)
        else:
            captures.append(summarise(path, label))
    text, images = _draw(captures, calibrations, kinds)
    write_new(page, text.encode("utf-8"))
    if images:
        with writing(folder):
            folder.mkdir()
    for name, image in images.items():
        write_new(folder / name, image)
    comparisons = tuple(capture.comparison for capture in captures)
    return Report(
        page, tuple(folder / name for name in images), comparisons, tuple(calibrations.values())
    )


def _labels(paths: Sequence[Path]) -> list[str]:
    """Name the captures without their folders, which may be private, and number several."""
    if len(paths) == 1:
        return [paths[0].name]
    return [f"{number}. {path.name}" for number, path in enumerate(paths, 1)]


def _draw(
    captures: Sequence[CaptureSummary],
    calibrations: Mapping[str, Calibration],
    kinds: Sequence[str],
) -> tuple[str, dict[str, bytes]]:
    """Return the page's HTML, and the image files by their names."""
    from testbed.report.band import calibration_figures
    from testbed.report.calibration_map import calibration_figure
    from testbed.report.correction import correction_figure
    from testbed.report.curves import drift_figure, ser_figures
    from testbed.report.noise import spectrum_figure
    from testbed.report.style import NamedFigure, image_bytes, paper_style
    from testbed.report.symbols import confusion_figure, constellation_figure

    images: dict[str, bytes] = {}

    def pictures(figures: Iterable[NamedFigure | None], suffix: str = "") -> list[markup.Picture]:
        made = []
        for named in filter(None, figures):
            svg = image_bytes(named.figure, "svg")
            made.append(markup.Picture(svg, named.figure.get_figwidth(), named.caption))
            for kind in kinds:
                image = svg if kind == "svg" else image_bytes(named.figure, kind)
                images[f"{named.name}{suffix}.{kind}"] = image
        return made

    drawers = (
        spectrum_figure,
        correction_figure,
        constellation_figure,
        confusion_figure,
        calibration_figure,
    )
    several = len(captures) + len(calibrations) > 1
    with paper_style():
        shared = pictures([*ser_figures(captures), drift_figure(captures)]) if captures else []
        own = [
            pictures(
                (draw(one) for draw in drawers),
                f"-{number}" if several else "",
            )
            for number, one in enumerate(captures, 1)
        ]
        apart = [
            (label, one, pictures(calibration_figures(one, label), f"-{number}" * several))
            for number, (label, one) in enumerate(calibrations.items(), 1 + len(captures))
        ]
    return markup.page(captures, shared, own, apart), images
