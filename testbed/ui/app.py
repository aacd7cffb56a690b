"""The terminal app: one key runs the campaign."""

from typing import ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widgets import DataTable, Footer, Static

from testbed import events
from testbed.analysis import wording
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.records import Block, Scheme, Status
from testbed.ui.job import Ended, Heard, Job, Scored
from testbed.ui.plots import ConstellationPlot, SerPlot


class TestbedApp(App[None]):
    TITLE = "ris-testbed"
    CSS = """
    #state { background: $panel; padding: 0 1; }
    #state.live { background: $error; text-style: bold; }
    #plots { height: 1fr; }
    PlotextPlot { border: round $primary; }
    DataTable { height: auto; max-height: 30%; }
    #message { padding: 0 1; min-height: 2; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("r", "run", "Run", id="run"),
        Binding("s", "stop", "Stop", id="stop"),
        Binding("q", "quit", "Quit", id="quit"),
    ]

    def __init__(self, campaign: Campaign, bench: BenchConfig) -> None:
        super().__init__()
        self.job = Job(self.post_message)
        self._campaign, self._bench = campaign, bench
        self._origin = "virtual bench" if bench.emulated else "not connected"
        self._scheme: Scheme | None = None

    def compose(self) -> ComposeResult:
        yield Static(id="state", markup=False)
        with Horizontal(id="plots"):
            yield ConstellationPlot()
            yield SerPlot()
        yield DataTable(cursor_type="row")
        yield Static(id="message", markup=False)
        yield Footer()

    def on_mount(self) -> None:
        self.query_one(DataTable).add_columns(
            "dBm", "symbols", "SER", "predicted", "loss", "rejected"
        )
        self._show_power(events.PowerChanged(rf=False, amplifiers=False))
        modulation = self._campaign.modulation
        self._say(f"Press r to run: {modulation.rings} APSK, A = {modulation.psk}.")

    def action_run(self) -> None:
        if not self.job.running:
            self.query_one(DataTable).clear()
            self._say("Connecting…")
            self.job.start(self._campaign, self._bench)

    def action_stop(self) -> None:
        self.job.stop()

    def on_heard(self, message: Heard) -> None:
        match message.event:
            case events.Connected(origin, _):
                self._origin = origin.label
            case events.PowerChanged() as power:
                self._show_power(power)
            case events.Calibrating(captures, symbols):
                self._say(f"Calibrating: capture {captures}, {symbols:,} symbols")
            case events.SchemeChosen(scheme):
                self._scheme = scheme
            case events.BlockDone(block):
                self._show_block(block)
            case events.Notice(text):
                self.notify(text, severity="warning", markup=False)

    def on_scored(self, message: Scored) -> None:
        comparison, table = message.comparison, self.query_one(DataTable).clear()
        for point in comparison.points:
            measured = point.measured
            table.add_row(
                f"{measured.power_dbm:g}",
                f"{measured.symbols:,}",
                wording.rate(measured.ser.overall),
                wording.rate(point.predicted.ser.overall) if point.predicted else "-",
                wording.loss(point.loss),
                Text(wording.rejections(measured) or "none"),
            )
        self.query_one(SerPlot).show(comparison.points, self._campaign.sweep.power_dbm)
        if comparison.complete:
            self._say(f"{wording.verdict(comparison)}\nSaved as {comparison.file}")

    def on_ended(self, message: Ended) -> None:
        if message.problem:
            self._say(message.problem)

    def _show_block(self, block: Block) -> None:
        where = f"{self._campaign.sweep.power_dbm[block.point]:g} dBm, block {block.number + 1}"
        if block.status is not Status.OK:
            self._say(f"{where}: rejected, {block.status.label}")
        elif self._scheme:
            self._say(where)
            self.query_one(ConstellationPlot).show(self._scheme, block)

    def _show_power(self, power: events.PowerChanged) -> None:
        state = self.query_one("#state", Static)
        state.update(
            f"{self._origin.upper()} │ RF {'ON' if power.rf else 'off'} │ "
            f"amplifiers {'ON' if power.amplifiers else 'off'} │ {self._campaign.name}"
        )
        state.set_class(power.rf or power.amplifiers, "live")

    def _say(self, text: str) -> None:
        self.query_one("#message", Static).update(text)
