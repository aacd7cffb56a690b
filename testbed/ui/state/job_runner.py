"""Run jobs on the bench in threads, one at a time. Switching off never waits for a job."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from textual.message import Message

from testbed import events
from testbed.config.bench import BenchConfig
from testbed.control import Control
from testbed.errors import Stopped
from testbed.session import Session

if TYPE_CHECKING:
    from testbed.bench.devices import Bench

OFF = events.PowerChanged(rf=False, amplifiers=False)
# The longest wait for jobs when the app closes. A device's own timeout is normally much shorter.
_CLOSE_DEADLINE_S = 60.0
# If the user gives no consent within this time, the job is stopped.
_ANSWER_DEADLINE_S = 300.0


@dataclass
class Job:
    """One piece of work on the bench, such as a check or a run. `detail` tells its progress."""

    title: str
    work: Callable[[Control], object]
    control: Control = field(default_factory=Control)
    detail: str = ""


@dataclass
class Failed(Message):
    """Tells the app that the job with this title raised an error."""

    title: str
    error: Exception


@dataclass
class ConfirmedOff(Message):
    """Tells the app that the devices have confirmed that they are off."""


@dataclass
class ConsentRequest(Message):
    """Asks the user whether real devices may transmit. Set `yes` to go on, or call `no`."""

    what: str
    no: Callable[[], None]
    yes: threading.Event = field(default_factory=threading.Event)


class JobRunner:
    """Owns the connection to the bench, and sends messages to the app through `post`."""

    def __init__(self, config: BenchConfig, post: Callable[[Message], object]) -> None:
        self.session, self._post = Session(config), post
        self.devices: dict[str, dict[str, Any]] = {}
        """Each device's identity and settings as last read, by its role."""
        self.power: events.PowerChanged | None = OFF if config.emulated else None
        """Whether RF and amplifiers are on, or None if that is unknown."""
        self.unconfirmed: Exception | None = None
        """The error that left the last switch-off unconfirmed, if any."""
        self._consented = False
        self._threads: list[threading.Thread] = []
        self._jobs: list[Job] = []

    @property
    def job(self) -> Job | None:
        return next(iter(self._jobs[-1:]), None)

    @property
    def real(self) -> list[bool]:
        """For each connected device, whether it is real and not an emulator."""
        bench = self.session.bench
        return [not d.identity.virtual for d in bench.devices.values()] if bench else []

    def start(self, title: str, work: Callable[[Control], object]) -> None:
        """Start a job, which waits until all earlier jobs have ended."""
        job = Job(title, work)
        self._jobs.append(job)
        earlier = list(self._threads)
        self._spawn(lambda: self._work(job, earlier), title)

    def stop(self) -> None:
        for job in list(self._jobs):
            job.control.stop()

    def off(self) -> None:
        """Stop all jobs and switch the bench off, even if it is not connected yet."""
        self.stop()
        self._spawn(self._switch_off, "off")

    def off_if_connected(self) -> None:
        """Stop all jobs, and switch the bench off only if it is connected."""
        (self.off if self.session.bench else self.stop)()

    def close(self) -> str | None:
        """Switch off, wait for the jobs and disconnect. Return a warning if that is unconfirmed."""
        self.off_if_connected()
        deadline_s = time.monotonic() + _CLOSE_DEADLINE_S
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        try:
            self.disconnect()
        except Exception as error:
            self.unconfirmed = error
        return str(self.unconfirmed) if self.unconfirmed else None

    # The methods below are for jobs to call, in their own threads.

    def connect(self) -> "Bench":
        if self.session.bench is None:
            bench = self.session.connect()
            self.power, self.unconfirmed, self._consented = OFF, None, False
            self.devices = bench.describe()
        return self.session.connect()

    def disconnect(self) -> None:
        connected, self.devices = self.session.bench is not None, {}
        try:
            self.session.disconnect()
        finally:
            self.power = OFF if self.session.config.emulated else None
        if connected:
            self.unconfirmed = None

    def bench_with_consent(self, what: str, control: Control) -> "Bench":
        """Return the connected bench, once the user has agreed that real devices may transmit."""
        bench = self.connect()
        control.checkpoint()
        if any(self.real) and not self._consented:
            question, deadline_s = (
                ConsentRequest(what, control.stop),
                time.monotonic() + _ANSWER_DEADLINE_S,
            )
            self._post(question)
            while not question.yes.wait(0.05):
                if time.monotonic() > deadline_s:
                    control.stop()
                control.checkpoint()
            control.checkpoint()
            self._consented = True
        return bench

    def handle_event(self, event: events.Event) -> None:
        if isinstance(event, events.PowerChanged):
            self.power = event
            if event == OFF:
                self.unconfirmed = None
        elif isinstance(event, events.Calibrating) and (job := self.job):
            job.detail = f"({event})"
        elif isinstance(event, events.Fitting) and (job := self.job):
            job.detail = str(event)

    def _spawn(self, target: Callable[[], None], name: str) -> None:
        # `close` waits for it. It is a daemon so that a device that hangs cannot block the exit.
        thread = threading.Thread(target=target, name=name, daemon=True)
        thread.start()
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]

    def _work(self, job: Job, earlier: list[threading.Thread]) -> None:
        failure, doing = None, job.title
        try:
            for thread in earlier:
                while thread.is_alive():
                    thread.join(0.1)
                    job.control.checkpoint()
            job.work(job.control)
            if bench := self.session.bench:
                doing = "Reading the settings back"
                self.devices = bench.describe()
        except Exception as error:
            if not (isinstance(error, Stopped) and job.control.stopped):
                failure = error
        if failure and (bench := self.session.bench) and bench.power.failed:
            self.unconfirmed = failure
        self._jobs.remove(job)
        if failure:
            self._post(Failed(doing, failure))

    def _switch_off(self) -> None:
        try:
            self.session.off()
        except Exception as error:
            self.unconfirmed = error
            self._post(Failed("Switching off", error))
        else:
            self.power, self.unconfirmed = OFF, None
            self._post(ConfirmedOff())
