"""The state that all screens share, and the jobs that the user can start."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from textual.message import Message

import testbed
from drivers.errors import DeviceError
from testbed.common.atomic import unused_name
from testbed.config import editing
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign, stored_campaign
from testbed.control import Control
from testbed.errors import InputError, Stopped, with_notes
from testbed.events import CalibrationSaved, Event, Listener
from testbed.ui import formatting
from testbed.ui.state.job_runner import JobRunner
from testbed.ui.state.live import LiveRun, LogEntry, WireLog

if TYPE_CHECKING:
    from testbed.analysis.results import Comparison
    from testbed.calibrating.level_meter import Level
    from testbed.checks.bench_check import Finding
    from testbed.focusing.result import Focus

CONNECTING, RUNNING = "Connecting", "Running"


class Draft:
    """The campaign in the form. While `problem` is set, `campaign` is the last valid one."""

    def __init__(self, campaign: Campaign, file: Path | None) -> None:
        self.campaign = self.saved = campaign
        self.file = file
        self.texts = editing.to_texts(campaign)
        self.problem: str | None = None
        self.typed: dict[str, str] = {}
        """The key last edited in each section. It is marked if that section's keys conflict."""

    @property
    def unsaved(self) -> bool:
        # Stating a default symbol rate or accuracy is a change, although the campaigns are equal.
        now, before = (
            (each, each.signal.rate_is_stated, each.calibration.accuracy_is_stated)
            for each in (self.campaign, self.saved)
        )
        return bool(self.problem) or now != before

    def type(self, path: str, text: str) -> None:
        """Set the text of the key `path`, and check the whole campaign again."""
        self.texts[path], self.typed[path.partition(".")[0]] = text, path
        try:
            self.campaign, self.problem = editing.from_texts(self.texts), None
        except InputError as error:
            self.problem = str(error)


class AppState:
    """The open bench, campaign and calibration, the queue of campaigns, and the latest results.

    The methods that use the bench start a job in `runner` and return at once.
    """

    def __init__(
        self,
        draft: Draft,
        bench: BenchConfig,
        bench_file: Path | None,
        post: Callable[[Message], object],
    ) -> None:
        self.draft, self.bench_file = draft, bench_file
        self.table_options: dict[str, str] = {}
        """What was last typed in the dialog that fits a table."""
        self.runner = JobRunner(bench, post)
        self.session = self.runner.session
        self.queue: deque[Campaign] = deque()
        self.live: LiveRun | None = None
        self.log: deque[LogEntry] = deque(maxlen=200)
        self.wire = WireLog()
        self.findings: list[Finding] = []
        self.levels: deque[Level] = deque(maxlen=120)
        self.against_snr = False
        """Whether error rates are plotted against SNR, in place of transmit power."""
        self.focused: Focus | None = None
        self.calibration_file: Path | None = None
        self._saved_calibration: object = None

    @property
    def calibration_source(self) -> Path | None:
        """The file that holds the present calibration: its own, or the run that measured it."""
        if self.session.calibration is self._saved_calibration:
            return self.calibration_file
        return self.live.file if self.live else None

    def use_calibration(self, calibration: "testbed.Calibration", file: Path | None) -> None:
        self.session.calibration = self._saved_calibration = calibration
        self.calibration_file = file

    def _handle_event(self, event: Event) -> None:
        self.runner.handle_event(event)
        if isinstance(event, CalibrationSaved):
            self.use_calibration(event.calibration, event.file)

    def connect(self) -> None:
        self.runner.start(CONNECTING, lambda _: self.runner.connect())

    def reconnect(self) -> None:
        def work(_: Control) -> None:
            try:
                self.runner.disconnect()
            except DeviceError as error:
                # The old connection may be broken. The new one begins by switching off.
                self.runner.unconfirmed = error
            self.runner.connect()

        self.runner.start(CONNECTING, work)

    def disconnect(self) -> None:
        self.runner.start("Disconnecting", lambda _: self.runner.disconnect())

    def change_bench(self, config: BenchConfig, file: Path | None) -> None:
        def work(_: Control) -> None:
            self.runner.disconnect()
            self.session.config, self.bench_file, self.findings = config, file, []
            # This resets the power state, which is off for a virtual bench and else unknown.
            self.runner.disconnect()
            if config.emulated:
                self.runner.connect()

        self.runner.start(CONNECTING, work)

    def check(self) -> None:
        campaign, self.findings = self.draft.campaign, []

        def work(control: Control) -> None:
            config = self.session.config
            parts = [_describe_vna_tone(campaign)] if config.vna else []
            if config.has_link:
                parts.append(self._describe_transmission(campaign, sweep=False))
            bench = self.runner.bench_with_consent(", and then ".join(parts), control)
            listeners = [self.runner.handle_event]
            self.findings = testbed.check(campaign, bench, listeners=listeners, control=control)

        self.runner.start("Checking", work)

    def calibrate(self) -> None:
        campaign = self.draft.campaign

        def work(control: Control) -> None:
            from testbed.calibrating.with_vna import describe_sweep, uses_vna

            if uses_vna(campaign, config := self.session.config):
                transmission = describe_sweep(campaign, config)
            else:
                transmission = self._describe_transmission(campaign, sweep=False)
            bench = self.runner.bench_with_consent(transmission, control)
            made = testbed.calibrate(
                campaign, bench, listeners=[self._handle_event], control=control
            )
            self._use_and_save(made)

        self.runner.start("Calibrating", work)

    def fit_table(self, arguments: dict[str, Any]) -> None:
        def work(control: Control) -> None:
            self._use_and_save(
                testbed.calibrate_from_table(
                    **arguments, listeners=[self._handle_event], control=control
                )
            )

        self.runner.start("Fitting", work)

    def _use_and_save(self, made: "testbed.Calibration") -> None:
        from testbed.calibrating.saving import write_calibration

        # Use it before saving it, so that a full disk does not lose the measurement.
        self.use_calibration(made, None)
        write_calibration(made, file := unused_name("calibration"), self._handle_event)
        self.use_calibration(made, file)

    def focus(self, null: bool) -> None:
        """Focus or null the surface, from the present calibration if that suits the campaign."""
        campaign, self.focused = self.draft.campaign, None

        def work(control: Control) -> None:
            from testbed.calibrating.with_vna import uses_vna
            from testbed.focusing.notation import suffix

            if uses_vna(campaign, self.session.config):
                amplifiers = ", with the amplifiers on" * campaign.modulation.amplified
                transmission = _describe_vna_tone(campaign) + amplifiers
            else:
                transmission = self._describe_transmission(campaign, sweep=False)
            bench = self.runner.bench_with_consent(transmission, control)
            self.focused = testbed.focus(
                campaign,
                bench,
                calibration=None if self.session.misfit(campaign) else self.session.calibration,
                null=null,
                out=unused_name("null" if null else "focus", suffix(bench.config.surface)),
                listeners=[self._handle_event],
                control=control,
            )

        self.runner.start("Nulling" if null else "Focusing", work)

    def hold(self, pattern: int) -> None:
        campaign, calibration = self.draft.campaign, self.session.calibration
        self.levels.clear()

        def work(control: Control) -> None:
            bench = self.runner.bench_with_consent(
                self._describe_transmission(campaign, sweep=False), control
            )
            with testbed.hold(
                campaign,
                bench,
                calibration,
                pattern,
                listeners=[self.runner.handle_event],
                control=control,
            ) as readings:
                for level in readings:
                    self.levels.append(level)

        self.runner.start(f"Holding pattern {pattern}", work)

    def run(self) -> None:
        """Run the campaigns in the queue, or the one in the form if the queue is empty."""
        alone = None if self.queue else self.draft.campaign
        self.live = None

        def work(control: Control) -> None:
            self.runner.bench_with_consent(
                self._describe_transmission(alone or self.queue[0], sweep=True), control
            )
            if alone:
                self._run_one(alone, unused_name("capture"), control)
            while self.queue:
                control.checkpoint()
                self._run_next(control)

        self.runner.start(RUNNING, work)

    def resume(self, file: Path) -> None:
        self.live = None

        def work(control: Control) -> None:
            with testbed.Capture(file) as capture:
                header = capture.header
            campaign, bench = stored_campaign(header.campaign_toml, file), None
            if header.origin != "simulator":
                bench = self.runner.bench_with_consent(
                    self._describe_transmission(campaign, sweep=True), control
                )
            self._follow_run(
                campaign,
                file,
                control,
                lambda listeners: testbed.resume(file, bench, listeners=listeners, control=control),
            )

        self.runner.start(RUNNING, work)

    def _run_next(self, control: Control) -> None:
        campaign, file = self.queue.popleft(), unused_name("capture")
        try:
            self._run_one(campaign, file, control)
        finally:
            # A run that left no capture cannot be resumed, so it goes back into the queue.
            if not file.exists():
                self.queue.appendleft(campaign)

    def _run_one(self, campaign: Campaign, file: Path, control: Control) -> None:
        from testbed.backends.selection import with_symbol_rate

        before = self.session.calibration
        try:
            self._follow_run(
                with_symbol_rate(campaign, self.runner.connect()),
                file,
                control,
                lambda listeners: self.session.run(
                    campaign, out=file, listeners=listeners, control=control
                ),
            )
        finally:
            if (
                (now := self.session.calibration)
                and now is not before
                and now is not self._saved_calibration
            ):
                self.use_calibration(now, file)

    def _follow_run(
        self,
        campaign: Campaign,
        file: Path,
        control: Control,
        run: Callable[[list[Listener]], "Comparison"],
    ) -> None:
        """Call `run` with listeners that feed the Run screen, and log how it ended."""
        from testbed.analysis import summaries

        self.live = live = LiveRun(campaign, file, self.log)
        live.write(f"Started {campaign.name}, into {file.name}.")
        try:
            live.end(summaries.verdict(run([self._handle_event, live])))
        except Exception as error:
            asked = isinstance(error, Stopped) and control.stopped
            kept = " What was measured is saved. Resume it on Captures (5)." * file.exists()
            cause = "STOPPED." if asked else f"FAILED: {formatting.cause(error).rstrip('.')}."
            live.end(with_notes(cause + kept, error), warning=not asked)
            raise

    def _describe_transmission(self, campaign: Campaign, *, sweep: bool) -> str:
        """Say what will be transmitted, for the question that comes before RF is switched on."""
        power_dbm = max([campaign.calibration_power_dbm, *campaign.sweep.power_dbm * sweep])
        config = self.session.config
        gain_db = config.transmitter.gain_db if config.has_link else None
        gain = "" if gain_db is None else f" with a gain of {gain_db:g} dB"
        amplifiers = ", with the amplifiers on" if campaign.modulation.amplified else ""
        power = config.levels.sent(power_dbm)
        return f"up to {power}{gain} at {campaign.frequency_hz / 1e9:g} GHz{amplifiers}"


def _describe_vna_tone(campaign: Campaign) -> str:
    """Say what a VNA transmits at one frequency. It is in dBm, even beside a radio in dBFS."""
    power_dbm, hertz = campaign.calibration_power_dbm, campaign.frequency_hz
    return f"{power_dbm:g} dBm from the VNA at {hertz / 1e9:g} GHz"
