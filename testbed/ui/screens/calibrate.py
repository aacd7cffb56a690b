"""The Calibrate screen: the calibration's accuracy and age, and each element's response."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

import testbed
from testbed.analysis import summaries
from testbed.analysis.elements import element_map, state_table
from testbed.common.atomic import unused_name
from testbed.records import Calibration
from testbed.ui import formatting
from testbed.ui.base_screen import MainScreen
from testbed.ui.dialogs.focus import Focusing
from testbed.ui.dialogs.picker import Picker
from testbed.ui.dialogs.question import Menu
from testbed.ui.dialogs.table_options import TableOptions
from testbed.ui.widgets.surface import DEAD, Cell, SurfaceMap, hue, shade
from testbed.ui.widgets.table import TablePanel
from testbed.ui.widgets.text import BAD, GOOD, KEY, MUTED, WARN, Span, TextPanel, set_title

_ARROWS = "→↗↑↖←↙↓↘"
_DOTS = "·•●"
# The colours of the magnitude map reach this far to each side of the median.
_SPAN_DB = 6.0


class CalibrateScreen(MainScreen):
    ABOUT = (
        "A calibration measures what each element adds to the received signal. The campaign "
        "sets its frequency, mode and accuracy. A run uses this calibration if it suits, and "
        "otherwise measures a new one.\n\n"
        "Check tells how well it predicts patterns that it was not fitted to. An R² near 1 is "
        "good.\n\n"
        "The maps show the surface from the front. Phase is an arrow or a number of degrees. "
        "Magnitude is in dB from the median; in a small map, · is over 3 dB weaker and ● over "
        "3 dB stronger. ✗ marks a dead or stuck element.\n\n"
        "A bench with a VNA calibrates a whole band, and a run takes the frequency that it needs. "
        "In the usable band, the focused surface is within 3 dB of its peak."
    )
    VIEWS = ("summary", "states")
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(
            "c",
            "calibrate",
            "Calibrate",
            tooltip="Calibrate, and save the result",
            id="calibrate.run",
        ),
        Binding(
            "o", "open", "Open", tooltip="Open a calibration file or a capture", id="calibrate.open"
        ),
        Binding("f", "aim(False)", "Focus", tooltip="Set the most power", id="calibrate.focus"),
        Binding("n", "aim(True)", "Null: set the least power", show=False, id="calibrate.null"),
        Binding("t", "table", "Fit a measurement table", show=False, id="calibrate.table"),
        Binding("x", "forget", "Forget the calibration", show=False, id="calibrate.forget"),
        Binding("w", "report", "Report", tooltip="Write a report of it", id="calibrate.report"),
        Binding(
            "e", "export", "Export", tooltip="Export it for other tools", id="calibrate.export"
        ),
    ]

    def body(self) -> ComposeResult:
        with Horizontal(id="facts"):
            yield TextPanel("Calibration", "summary")
            yield TablePanel("States", "states")
        with Horizontal(id="maps"):
            yield SurfaceMap("Phase (✗ dead)", "phase")
            yield SurfaceMap("Magnitude", "magnitude")

    def draw(self) -> None:
        calibration = self.state.session.calibration
        magnitude = self.query_one("#magnitude", SurfaceMap)
        legend = "dB from the median" if magnitude.wide_cells else "· low • mid ● high"
        set_title(magnitude, f"Magnitude: {legend}")
        self.query_one(TextPanel).set_text(*self._summary(calibration))
        if self.changed("maps", calibration):
            phases, magnitudes = _cells(calibration) if calibration else ([], [])
            columns = calibration.estimate.model.board.columns if calibration else 1
            self.query_one("#phase", SurfaceMap).show(phases, columns)
            magnitude.show(magnitudes, columns)
            states = _states(calibration) if calibration else ()
            self.query_one(TablePanel).fill((">state", ">phase", ">gain"), states)

    def _summary(self, calibration: Calibration | None) -> Iterator[Span]:
        job = self.state.runner.job
        if job and job.title in ("Calibrating", "Fitting"):
            yield from ((f"{job.title} ", "bold"), (f"{job.detail}\n", MUTED))
        elif calibration is None:
            yield from ("There is no calibration yet.\n\n", ("c", KEY), "  measures one\n")
            yield from (("o", KEY), "  opens one from a calibration file or a capture\n")
            yield from (("t", KEY), "  fits one to a measurement table of your own\n")
            yield from (("f", KEY), "  focuses the surface on the receiver, and ")
            yield from (("n", KEY), " nulls it")
        if calibration is None:
            return
        estimate, file = calibration.estimate, self.state.calibration_source
        board, check = estimate.model.board, estimate.check
        yield ("Check    ", MUTED)
        if check is None:
            yield "none was made"
        else:
            yield ("✓ passed", GOOD) if check.linear else ("✗ THE MODEL DOES NOT HOLD", BAD)
            yield f": R² {check.r2:.3f}, {check.rms_db:.2f} dB rms on {check.patterns} new patterns"
        hertz = calibration.frequency_hz
        carrier = "frequency not stated" if np.isnan(hertz) else f"{hertz / 1e9:g} GHz"
        across = {}
        if (band := calibration.band) and len(band.frequencies_hz) > 1:
            across = {"Band": summaries.sweep(band), "Usable": summaries.usable(band)}
        if antennas := calibration.antennas:
            across["Beam"] = summaries.port_weights(antennas)
        for label, text in {
            "Made": f"{formatting.age(calibration.created)}, "
            f"{formatting.local_time(calibration.created)}, "
            f"{calibration.origin.label}",
            "Board": f"{board.rows} × {board.columns}, {board.states} states, "
            f"{calibration.surface or 'not stated'}",
            "Fit": f"{estimate.method}, {carrier}, phases to {estimate.phase_error_deg:.2f}° rms"
            + ", with amplifiers" * (board.layers > 1),
            **across,
            "File": str(file or "not saved"),
            "Dead": "; ".join(map(board.place, estimate.dead)) or "none",
        }.items():
            yield from ((f"\n{label:<9}", MUTED), text)
        if misfit := self.state.session.misfit(self.state.draft.campaign):
            yield (f"\n▲ A run will calibrate again: {misfit}.", WARN)
        yield from ((f"\n▲ {note}", WARN) for note in estimate.notes)
        yield from (f"\n{line}" for table in calibration.tables for line in table.lines())

    def action_calibrate(self) -> None:
        if self.actions.can_start_job():
            self.state.calibrate()

    def action_aim(self, null: bool) -> None:
        if self.actions.can_start_job():
            self.state.focus(null)
            self.app.push_screen(Focusing(null))

    def action_open(self) -> None:
        if self.actions.can_start_job(needs_campaign=False):
            self.app.push_screen(Picker("Open a calibration or a capture", ".h5"), self._open)

    def action_table(self) -> None:
        def fit(arguments: dict[str, Any] | None) -> None:
            if arguments:
                self.state.fit_table(arguments)

        if self.actions.can_start_job(needs_campaign=False):
            self.app.push_screen(TableOptions(self.state.table_options), fit)

    def action_forget(self) -> None:
        if self.actions.can_start_job(needs_campaign=False):
            self.state.session.calibration = None

    def action_report(self) -> None:
        file = self.state.calibration_source
        if not (self.state.session.calibration and file):
            self.actions.warn("There is no saved calibration to report on.")
            return
        self._write(
            "Write a report to", "report", ".html", lambda out: [testbed.write_report(file, out)]
        )

    def action_export(self) -> None:
        from testbed.exchange.export_calibration import ENDINGS

        calibration = self.state.session.calibration
        if calibration is None:
            self.actions.warn("There is no calibration to export.")
            return

        def export(choice: int | None) -> None:
            if choice is not None:
                work = partial(testbed.export_calibration, calibration)
                self._write("Export to", "calibration", list(ENDINGS.values())[choice], work)

        self.app.push_screen(Menu("Export the calibration as", list(ENDINGS)), export)

    def _write(
        self, heading: str, stem: str, ending: str, work: Callable[[Path], list[Path]]
    ) -> None:
        """Ask for a file's name, and write it in the background."""

        def written(files: list[Path]) -> None:
            more = f" and {len(files) - 1} more" * (len(files) > 1)
            self.actions.inform(f"Wrote {files[0]}{more}")

        def start(out: Path | None) -> None:
            if out:
                self.actions.inform(f"Writing {out}…")
                self.in_background(f"write {out}", lambda: work(out), written)

        self.app.push_screen(Picker(heading, ending, unused_name(stem, ending).name), start)

    def _open(self, file: Path | None) -> None:
        if file:
            self.in_background(
                "open",
                lambda: testbed.load_calibration(file),
                lambda calibration: self.state.use_calibration(calibration, file),
            )


def _cells(calibration: Calibration) -> tuple[list[Cell], list[Cell]]:
    """Return the cells of the phase map and of the magnitude map."""
    phases, magnitudes = [], []
    for phase_deg, level_db in zip(*element_map(calibration.estimate), strict=True):
        if np.isnan(level_db):
            phases.append(DEAD)
            magnitudes.append(DEAD)
            continue
        arrow = _ARROWS[round(phase_deg / 45) % 8]
        phases.append(Cell(arrow, f"{round(phase_deg) % 360}", hue(phase_deg / 360)))
        share = float(np.clip(0.5 + level_db / (2 * _SPAN_DB), 0, 1))
        figure = f"{round(level_db):+d}" if round(level_db) else "0"
        magnitudes.append(Cell(_DOTS[round(share * (len(_DOTS) - 1))], figure, shade(share)))
    return phases, magnitudes


def _states(calibration: Calibration) -> Iterator[tuple[str, str, str]]:
    for state, (phase_deg, level_db) in enumerate(
        zip(*state_table(calibration.estimate), strict=True)
    ):
        if np.isnan(level_db):
            yield (str(state), "OFF", "")
        else:
            yield (
                str(state),
                f"{round(phase_deg, 1) % 360:.1f}°",
                f"{round(level_db, 2) + 0:+.2f} dB",
            )
