"""The Captures screen: compare captures, detect them again, resume them or write a report."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.events import ScreenResume

import testbed
from testbed.common.atomic import unused_name
from testbed.common.quantities import counted
from testbed.ui import formatting
from testbed.ui.base_screen import MainScreen
from testbed.ui.dialogs.picker import Picker
from testbed.ui.dialogs.question import Menu
from testbed.ui.screens.capture_index import CaptureIndex, Listing, describe
from testbed.ui.widgets import plots
from testbed.ui.widgets.health import HealthPanel
from testbed.ui.widgets.points import PointsTable
from testbed.ui.widgets.table import TablePanel
from testbed.ui.widgets.text import BAD, KEY, MUTED, Span, TextPanel, set_title

if TYPE_CHECKING:
    from testbed.analysis.results import Comparison
    from testbed.offline.redetect import Redetection


class CapturesScreen(MainScreen):
    ABOUT = (
        "A capture is the file that a run writes. The highlighted one is compared with its "
        "prediction. Marked captures are added to the plot, and go into one report together. "
        "Press x to plot against the signal-to-noise ratio (SNR) in place of the power. Captures "
        "with different units or gains are always plotted against SNR.\n\n"
        "Detecting again tries another detector on the stored symbols, and adds its error "
        "rates to the plot. It never changes the file. An interrupted run can be resumed on "
        "the same devices."
    )
    VIEWS = ("result", "rates", "points", "health")
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("m", "mark", "Mark", tooltip="Mark or unmark the capture", id="captures.mark"),
        Binding("d", "detect", "Detect", tooltip="Detect its symbols again", id="captures.detect"),
        Binding("u", "resume", "Resume", tooltip="Resume the run", id="captures.resume"),
        Binding("w", "report", "Report", tooltip="Write a report", id="captures.report"),
        Binding("x", "axis", "Plot against SNR or against power", show=False, id="captures.axis"),
        Binding("o", "folder", "Open", tooltip="Browse another folder", id="captures.folder"),
    ]

    def __init__(self) -> None:
        super().__init__()
        self._index = CaptureIndex(Path())
        self._items: list[Listing] = []
        self._marked: dict[Path, Comparison] = {}
        self._comparison: Comparison | None = None
        self._redetection: Redetection | None = None
        self._problem: str | None = None

    def body(self) -> ComposeResult:
        yield TablePanel("Captures", "files")
        with Horizontal(id="details"):
            yield TextPanel("Result", "result")
            yield plots.Chart("SER", "rates")
            yield HealthPanel()
        yield PointsTable("Points", "points")

    @property
    def _item(self) -> Listing | None:
        row = self.query_one("#files", TablePanel).cursor_row
        return self._items[row] if row < len(self._items) else None

    def on_screen_resume(self, event: ScreenResume) -> None:
        self._scan()

    def draw(self) -> None:
        if self.changed("folder", self.state.live, self.state.runner.job):
            self._scan()
        table, item = self.query_one("#files", TablePanel), self._item
        set_title(table, f"Captures in {self._index.folder.resolve().name or self._index.folder}")
        headings = (" ", "file", "state", "from", "campaign", "started", ">symbols")
        table.fill(headings[: 7 if self.large else 5], map(self._row, self._items))
        if self.changed("item", item):
            self._comparison = self._redetection = self._problem = None
            if item and item.facts:
                self.in_background(
                    "compare", lambda: testbed.compare(item.file), self._show, self._refuse
                )
        comparison, redetection = self._comparison, self._redetection
        if self.changed(
            "shown",
            item,
            comparison,
            redetection,
            self._problem,
            self._marked,
            self.large,
            self.state.against_snr,
        ):
            self.query_one("#result", TextPanel).set_text(*self._result(item))
            self.query_one(HealthPanel).show(comparison.health if comparison else None)
            self.query_one(PointsTable).show(comparison, detailed=self.large)
            self._plot(comparison)
        self.query_one("#details").display = self.large or not self.query_one(PointsTable).display

    def _row(self, item: Listing) -> tuple[str, ...]:
        live, facts = self.state.live, item.facts
        row = ("✓" if item.file in self._marked else " ", item.file.name, "unreadable", *[""] * 4)
        if facts:
            running = live and live.ending is None and live.file.resolve() == item.file.resolve()
            state = "complete" if facts["complete"] else "running" if running else "interrupted"
            started, symbols = formatting.local_time(facts["started"]), f"{facts['symbols']:,}"
            row = (*row[:2], state, facts["origin"], facts["name"], started, symbols)
        return row if self.large else row[:5]

    def _result(self, item: Listing | None) -> Iterator[Span]:
        if item is None:
            yield from ("No captures here yet. ", ("r", KEY), " makes one; ")
            yield from (("o", KEY), " browses another folder.")
        elif problem := item.problem or self._problem:
            yield (f"✗ {problem}", BAD)
        elif self._comparison is None:
            yield ("Comparing…", MUTED)
        else:
            yield from describe(item, self._comparison, self._redetection)

    def _plot(self, comparison: "Comparison | None") -> None:
        chart, redetection = self.query_one(plots.Chart), self._redetection
        if comparison is None or not comparison.points:
            chart.plot(None)
            return
        others, against_snr = {}, self.state.against_snr
        if redetection:
            pairs = zip(comparison.points, redetection.points, strict=False)
            others[redetection.detector] = tuple(replace(p, measured=again) for p, again in pairs)
        for file, other in self._marked.items():
            if file != comparison.file:
                others[file.stem.removeprefix("capture-")] = other.points
                # Powers in other units, or at other gains, cannot share an axis.
                against_snr |= other.levels != comparison.levels
        legend = map(" ".join, zip(plots.MARKERS, ["measured", *others], strict=False))
        set_title(chart, f"SER: ⠤ predicted, {', '.join(legend)}")
        series = list(others.values())
        chart.plot(plots.error_rates(comparison, [], series, against_snr=against_snr))

    def action_axis(self) -> None:
        self.state.against_snr = not self.state.against_snr
        self.show_view("rates")

    def _scan(self) -> None:
        def show(items: list[Listing]) -> None:
            current, self._items = self._item, items
            files = [item.file for item in items]
            self._marked = {file: c for file, c in self._marked.items() if file in files}
            self.draw()
            if current and current.file in files:
                self.query_one("#files", TablePanel).move_cursor(row=files.index(current.file))

        self.in_background("scan", self._index.scan, show)

    def _show(self, comparison: "Comparison") -> None:
        if self._item and self._item.file == comparison.file:
            self._comparison = comparison

    def _refuse(self, problem: str) -> None:
        self._problem = problem

    def action_mark(self) -> None:
        def mark(comparison: "Comparison") -> None:
            self._marked = {**self._marked, comparison.file: comparison}

        if (item := self._item) and item.file in self._marked:
            self._marked = {file: c for file, c in self._marked.items() if file != item.file}
        elif item:
            self.in_background(f"mark {item.file}", lambda: testbed.compare(item.file), mark)

    def action_detect(self) -> None:
        item = self._item
        if not (item and item.facts):
            return
        methods: dict[str, dict[str, Any]] = {
            "ml: the nearest point": {},
            "ml, with points learnt from the probes": {"learn": True},
            "likelihood: allows for each pattern's own noise": {"detector": "likelihood"},
        }
        for count in range(1, item.facts["psk"] + 1):
            methods[f"lc: low complexity, I = {count}"] = {"detector": "lc", "candidates": count}

        def show(redetection: "Redetection") -> None:
            if self._item is item:
                self._redetection = redetection
                self.show_view("result")

        def detect(choice: int | None) -> None:
            if choice is not None:
                how = list(methods.values())[choice]
                self.in_background("detect", lambda: testbed.redetect(item.file, **how), show)

        self.app.push_screen(Menu("Detect again with", list(methods)), detect)

    def action_resume(self) -> None:
        item = self._item
        if not (item and item.facts) or item.facts["complete"]:
            self.actions.warn("Only an interrupted run can be resumed.")
        elif self.actions.can_start_job(needs_campaign=False):
            self.state.resume(item.file)
            self.actions.action_show("run")

    def action_report(self) -> None:
        files = list(self._marked) or ([self._item.file] if self._item else [])

        def write(out: Path) -> Path:
            from testbed.report.page import write_report

            return write_report(files, out)

        def start(out: Path | None) -> None:
            if out:
                self.actions.inform(f"Writing {out}…")
                self.in_background(
                    f"report {out}", lambda: write(out), lambda p: self.actions.inform(f"Wrote {p}")
                )

        if files:
            heading = f"Write a report of {counted(len(files), 'capture')} to"
            self.app.push_screen(
                Picker(heading, ".html", unused_name("report", ".html").name), start
            )

    def action_folder(self) -> None:
        def browse(folder: Path | None) -> None:
            if folder:
                self._index = CaptureIndex(folder)
                self._scan()

        self.app.push_screen(Picker("Browse the captures in", None), browse)
