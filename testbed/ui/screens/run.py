"""The Run screen: the progress, received symbols, error rates and warnings of a run."""

from collections.abc import Iterator
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.widgets import ProgressBar

from testbed.common.quantities import counted
from testbed.ui import formatting
from testbed.ui.base_screen import MainScreen
from testbed.ui.state.live import LiveRun
from testbed.ui.widgets import plots
from testbed.ui.widgets.health import HealthPanel
from testbed.ui.widgets.points import PointsTable
from testbed.ui.widgets.text import KEY, MUTED, WARN, Span, TextLine, TextPanel, set_title, verdict


class RunScreen(MainScreen):
    ABOUT = (
        "Before the sweep, the run measures each pattern and may correct it in rounds. The left "
        "plot then shows the designed points (+), the measured ones (●) and their tracks. A ● "
        "that is in place hides its +. Press t to see this again later.\n\n"
        "Symbols shows the latest received symbols (dots) and the points that the detector and "
        "the prediction use (+). These are the measured points, or the calibration's if none were "
        "measured. SER shows the symbol error rate against transmit power, as measured (●) and as "
        "predicted (line). Where no error was seen, ▽ marks an upper limit.\n\n"
        "Beside a strong static path, the left plot is a Zoom on the points of one PSK symbol. "
        "The others are turned copies of them.\n\n"
        "Points has a row for each power. Its loss is the extra noise that the prediction "
        "would need to give the measured SER. Health lists the faults of the bench and what to "
        "try, above the spectrum of the noise.\n\n"
        "Data is saved as it arrives, so a stopped run can be resumed on Captures (5)."
    )
    VIEWS = ("plots", "points", "log", "health")
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(
            "t",
            "tracks",
            "Tracks",
            tooltip="Show the tracks of the measured points, or the symbols",
            id="run.tracks",
        ),
        Binding(
            "x",
            "axis",
            "SNR",
            tooltip="Plot against signal-to-noise ratio (SNR) or power",
            id="run.axis",
        ),
    ]
    _tracks_of: LiveRun | None = None
    """The run whose tracks the user has asked for."""

    def body(self) -> ComposeResult:
        with Vertical(id="progress", classes="panel"):
            yield TextLine(id="headline")
            yield TextLine(id="shortfall")
            yield ProgressBar(1, show_eta=False)
        with Horizontal(id="plots"):
            yield plots.Chart("Symbols", "symbols")
            yield plots.Chart("SER: ● measured, ⠤ predicted", "rates")
        yield PointsTable("Points", "points")
        with Horizontal(id="notes"):
            yield TextPanel("Log", "log")
            yield HealthPanel()

    def draw(self) -> None:
        state, live = self.state, self.state.live
        queued = f", then {len(state.queue)} in the queue" if state.queue else ""
        title = f"{live.campaign.name}{live.source} → {live.file.name}{queued}" if live else "Run"
        set_title(self.query_one("#progress"), title)
        self.query_one("#headline", TextLine).set_text(*self._headline(live))
        shortfall = self.query_one("#shortfall", TextLine)
        text = "\n".join(filter(None, (_beam(live), _shortfall(live))))
        shortfall.display = bool(text)
        shortfall.set_text((text, MUTED))
        self.query_one(ProgressBar).progress = live.fraction if live else 0

        self._draw_points(live)
        comparison, rates = live.comparison if live else None, self.query_one("#rates", plots.Chart)
        if self.changed("rates", comparison, self.large, state.against_snr):
            powers = live.campaign.sweep.power_dbm if live else []
            snr = state.against_snr
            rates.plot(
                plots.error_rates(comparison, powers, against_snr=snr) if comparison else None
            )
            rates.border_subtitle = "" if self.large else "v: points"
            self.query_one(PointsTable).show(comparison, detailed=self.large)
            self.query_one(HealthPanel).show(comparison.health if comparison else None)

        entries, log = tuple(state.log), self.query_one("#log", TextPanel)
        self.query_one("#notes").display = log.display or self.query_one(HealthPanel).display
        if self.changed("log", entries[-1] if entries else None):
            set_title(log, "Log, latest first")
            log.set_text(
                *(
                    part
                    for e in reversed(entries)
                    for part in (
                        (f"{e.time} ", MUTED),
                        (f"▲ {e.text}\n", WARN) if e.warning else f"{e.text}\n",
                    )
                )
            )

    def action_axis(self) -> None:
        self.state.against_snr = not self.state.against_snr
        self.show_view("plots")

    def action_tracks(self) -> None:
        live = self.state.live
        if live and live.measured:
            hidden = not self.query_one("#plots").display
            self._tracks_of = live if hidden or self._tracks_of is not live else None
            self.show_view("plots")
        else:
            self.actions.warn("No points have been measured, so there are no tracks.")

    def _draw_points(self, live: LiveRun | None) -> None:
        from testbed.report.tracks import close_up, tracks_of

        codebook, received = (live.codebook, live.received) if live else (None, None)
        asked, chart = self._tracks_of is live, self.query_one("#symbols", plots.Chart)
        if not self.changed("symbols", codebook, None if asked else received, asked):
            return
        waiting = received is None or not len(received)
        if codebook and (asked or waiting) and (tracks := tracks_of(codebook)):
            name = "Zoom" if tracks.enlarged else "Tracks"
            set_title(chart, f"{name}: + designed, ● measured")
            chart.plot(plots.moving_points(tracks))
        else:
            source = "measured" if codebook and codebook.correction else "predicted"
            window = close_up(codebook) if codebook else None
            set_title(chart, f"{'Zoom' if window else 'Symbols'}: ⠢ received, + {source}")
            chart.plot(
                plots.constellation(codebook.points, received, window=window) if codebook else None
            )

    def _headline(self, live: LiveRun | None) -> Iterator[Span]:
        from testbed.report.renewals import against_design

        job = self.state.runner.job
        if live is None:
            name = "the queue" if self.state.queue else self.state.draft.campaign.name
            yield from ("Getting ready…",) if job else ("Press ", ("r", KEY), f" to run {name}.")
            return
        powers = live.campaign.sweep.power_dbm
        if live.ending is not None:
            yield from verdict(live.ending)
        elif job and job.control.paused:
            yield from (("PAUSED. ", f"bold {WARN}"), "Press ", ("p", KEY), " to continue.")
        elif live.calibrating:
            yield from (("Calibrating ", "bold"), (job.detail if job else "", MUTED))
        elif live.correcting and live.measured:
            yield (f"{live.stage}: ", "bold")
            yield f"the points need {against_design(live.measured.shortfall_db)}"
        elif live.codebook is None:
            yield ("Preparing the patterns…", "bold")
        elif live.point is None:
            yield ("Starting the sweep…", "bold")
        else:
            yield (live.levels.sent(powers[live.point]), "bold")
            yield f", point {live.point + 1} of {len(powers)}"
            if live.left_s is not None:
                yield f", about {formatting.duration(live.left_s)} left"
        if live.warnings:
            yield (f"  ▲ {counted(live.warnings, 'warning')} in the log", WARN)


def _beam(live: LiveRun | None) -> str:
    from testbed.analysis.summaries import beam_gain

    antennas = live.codebook.calibration.antennas if live and live.codebook else None
    gain = antennas and beam_gain(antennas)
    return f"The beam of {len(antennas.beam)} antennas needs {gain}." if antennas and gain else ""


def _shortfall(live: LiveRun | None) -> str:
    """Give the result of the last correction, unless a new one is under way."""
    from testbed.report.renewals import against_design

    if not (live and (points := live.measured)) or live.correcting or live.calibrating:
        return ""
    rounds = f", after {counted(points.rounds, 'round')}" if points.rounds else ""
    return f"The measured points need {against_design(points.shortfall_db)}{rounds}."
