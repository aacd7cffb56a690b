"""The Campaign screen: a form with the settings, a preview of the signal, and the queue."""

from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Horizontal
from textual.timer import Timer

import testbed
from testbed.config import editing
from testbed.config.campaign import Campaign
from testbed.records import Codebook
from testbed.report.tracks import close_up
from testbed.ui.base_screen import MainScreen
from testbed.ui.dialogs.hold import Hold
from testbed.ui.dialogs.picker import Picker
from testbed.ui.screens import campaign_preview
from testbed.ui.state.app_state import Draft
from testbed.ui.widgets import plots
from testbed.ui.widgets.form import Form
from testbed.ui.widgets.surface import SurfaceMap
from testbed.ui.widgets.table import TablePanel
from testbed.ui.widgets.text import BAD, MUTED, Span, TextLine, set_title

# The preview is computed again once typing has paused for this long.
_REPLAN_DELAY_S = 0.2


class CampaignScreen(MainScreen):
    ABOUT = (
        "A campaign says what to send. Press Enter to edit the highlighted setting. Enter then "
        "keeps the new value, and Esc undoes it. The preview uses the calibration, or an ideal "
        "surface if none suits.\n\n"
        "In the bit mapping, the transmitter's bits (Tx) choose the PSK phase. The surface's "
        "bits (RIS) choose a pattern, in which N_a elements reflect or amplify with the common "
        "phase ψ. For adapted points, ψ is the angle of the surface's own field from the static "
        "path. |y| is the received amplitude, relative to that of the strongest pattern.\n\n"
        "Pattern shows each element's state code. A · is an element that is OFF, and * marks "
        "one that amplifies."
    )
    VIEWS = ("constellation", "mapping", "pattern", "queue")
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("o", "open", "Open", tooltip="Open a campaign file", id="campaign.open"),
        Binding("w", "save", "Save", tooltip="Save the campaign", id="campaign.save"),
        Binding("n", "step(1)", "Next", tooltip="Show the next pattern", id="campaign.next"),
        Binding("N", "step(-1)", "Show the previous pattern", show=False, id="campaign.previous"),
        Binding(
            "h",
            "hold",
            "Hold",
            tooltip="Hold the pattern and show its level, to aim the antennas",
            id="campaign.hold",
        ),
        Binding("a", "queue", "Queue", tooltip="Add the campaign to the queue", id="campaign.add"),
        Binding(
            "x", "unqueue", "Remove a campaign from the queue", show=False, id="campaign.remove"
        ),
    ]
    _preview: campaign_preview.Preview | None = None
    _problem: str | None = None
    _timer: Timer | None = None

    def body(self) -> ComposeResult:
        with Horizontal():
            yield Form(self.state.draft)
            with Container(id="previews"):
                yield plots.Chart("Constellation", "constellation")
                yield TablePanel("Bit mapping", "mapping")
                yield SurfaceMap("Pattern", "pattern")
                yield TablePanel("Queue", "queue")
        yield TextLine(id="plan", classes="panel")

    @property
    def _codebook(self) -> Codebook | None:
        return self._preview.codebook if self._preview else None

    @property
    def _pattern(self) -> int:
        row = self.query_one("#mapping", TablePanel).cursor_row
        return row % self._codebook.patterns if self._codebook else 0

    def draw(self) -> None:
        state, draft = self.state, self.state.draft
        session = state.session
        if self.changed("draft", draft):
            self.query_one(Form).show(draft)
        if self.changed("plan", draft.campaign, session.calibration, session.config, session.bench):
            if self._timer:
                self._timer.stop()
            self._timer = self.set_timer(_REPLAN_DELAY_S, self._replan)
        self.query_one("#plan", TextLine).set_text(*self._plan())

        queue = self.query_one("#queue", TablePanel)
        set_title(
            queue, "Queue: r runs it, x removes one" if state.queue else "Queue: a adds to it"
        )
        queue.fill(
            ("name", "points", session.config.levels.transmit), map(_queued, tuple(state.queue))
        )
        if (codebook := self._codebook) and self.changed("pattern", codebook, self._pattern):
            pattern, surface = self._pattern, self.query_one(SurfaceMap)
            set_title(surface, campaign_preview.pattern_title(codebook, pattern))
            surface.show(
                campaign_preview.cells(codebook, pattern),
                codebook.calibration.estimate.model.board.columns,
            )
            chart = self.query_one(plots.Chart)
            window = close_up(codebook)
            name = "Zoom on one PSK symbol" if window else "Constellation"
            set_title(chart, f"{name}: ● pattern {pattern}")
            chosen = codebook.points[pattern :: codebook.patterns]
            chart.plot(plots.constellation(codebook.points, chosen=chosen, window=window))

    def _plan(self) -> Iterator[Span]:
        if problem := self.state.draft.problem or self._problem:
            yield (f"✗ {problem}", BAD)
        elif self._preview:
            yield f"✓ {self._preview.cost}\n"
            if self._preview.advice:
                yield f"{self._preview.advice}\n"
            yield (self._preview.basis, MUTED)
        else:
            yield ("Planning…", MUTED)

    def _replan(self) -> None:
        def show(made: campaign_preview.Preview) -> None:
            self._preview, self._problem = made, None
            self.query_one("#mapping", TablePanel).fill(
                campaign_preview.HEADINGS, campaign_preview.mapping(made.codebook)
            )

        def refuse(problem: str) -> None:
            self._problem = problem

        session, campaign = self.state.session, self.state.draft.campaign
        self.in_background("plan", lambda: campaign_preview.make(campaign, session), show, refuse)

    def action_step(self, step: int) -> None:
        if self._codebook:
            row = (
                self._pattern + step * self.query_one(SurfaceMap).display
            ) % self._codebook.patterns
            self.query_one("#mapping", TablePanel).move_cursor(row=row)
            self.show_view("pattern")

    def action_hold(self) -> None:
        if misfit := self.state.session.misfit(self.state.draft.campaign):
            self.actions.warn(f"Cannot hold a pattern: {misfit}. Press 2 and then c to calibrate.")
        elif self.actions.can_start_job():
            self.state.hold(self._pattern)
            self.app.push_screen(Hold(self._pattern, self.state.session.config.levels))

    def action_queue(self) -> None:
        if problem := self.state.draft.problem or self._problem:
            self.actions.warn(f"Correct the campaign first: {problem}")
        else:
            self.state.queue.append(self.state.draft.campaign)
            self.show_view("queue")

    def action_unqueue(self) -> None:
        table = self.query_one("#queue", TablePanel)
        if table.display and table.cursor_row < len(self.state.queue):
            del self.state.queue[table.cursor_row]
        self.show_view("queue")

    def action_open(self) -> None:
        def load(file: Path | None) -> None:
            if file:
                self.in_background(
                    "open", lambda: Draft(testbed.load_campaign(file), file), self._use
                )

        def pick() -> None:
            self.app.push_screen(Picker("Open a campaign file", ".toml"), load)

        self.actions.confirm_if_unsaved("Discard them", pick)

    def action_save(self) -> None:
        draft = self.state.draft
        if draft.problem:
            self.actions.warn(f"Correct the campaign first: {draft.problem}")
        else:
            name = str(draft.file or "campaign.toml")
            self.app.push_screen(Picker("Save the campaign as", ".toml", name), self._save)

    def _save(self, file: Path | None) -> None:
        draft, campaign = self.state.draft, self.state.draft.campaign
        if file is None:
            return

        def write() -> None:
            own = draft.file and file.exists() and file.resolve() == draft.file.resolve()
            (editing.update_campaign if own else editing.save_campaign)(campaign, file)

        def written(_: None) -> None:
            draft.file, draft.saved = file, campaign
            self._use(draft)
            self.actions.inform(f"Saved {file}")

        self.in_background("save", write, written)

    def _use(self, draft: Draft) -> None:
        self.state.draft = draft
        self.query_one(Form).show(draft)


def _queued(campaign: Campaign) -> tuple[str, str, str]:
    powers = campaign.sweep.power_dbm
    modulation = campaign.modulation
    # Any other scheme takes only the number of points from the rings.
    points = modulation.rings if modulation.scheme == "apsk" else modulation.scheme
    return (campaign.name, points, f"{min(powers):g} to {max(powers):g}")
