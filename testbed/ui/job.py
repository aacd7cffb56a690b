"""Run a campaign off the UI thread, and tell the app through messages."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Thread

from textual.message import Message

import testbed
from testbed import events
from testbed.analysis.results import Comparison
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.files.safe import unused_name

# Every device call has a deadline of its own, well inside this one.
_FINISH_DEADLINE_S = 60.0


@dataclass
class Heard(Message):
    event: events.Event


@dataclass
class Scored(Message):
    comparison: Comparison


@dataclass
class Ended(Message):
    problem: str | None


class Job:
    def __init__(self, post: Callable[[Message], object]) -> None:
        self._post = post
        self._control = Control()
        self._thread: Thread | None = None
        self._failure: str | None = None

    @property
    def running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start(self, campaign: Campaign, bench: BenchConfig) -> None:
        self._control = Control()
        self._thread = Thread(target=self._work, args=(campaign, bench), name="campaign")
        self._thread.start()

    def stop(self) -> None:
        self._control.stop()

    def finish(self) -> str | None:
        """Stop and wait for the bench to be safe; returns what went wrong on the way."""
        if self._thread is None or not self.running:
            return None
        self.stop()
        self._thread.join(_FINISH_DEADLINE_S)
        return "the bench has not confirmed that it is off" if self.running else self._failure

    def _work(self, campaign: Campaign, bench: BenchConfig) -> None:
        from testbed.analysis.scoreboard import Scoreboard

        out = unused_name("capture")
        scoreboard = Scoreboard(out)

        def relay(event: events.Event) -> None:
            self._post(Heard(event))
            if isinstance(event, events.PointDone | events.Finished):
                self._post(Scored(scoreboard.comparison()))

        problem = self._failure = None
        try:
            testbed.run(
                campaign, bench, out=out, listeners=[scoreboard, relay], control=self._control
            )
        except testbed.Stopped:
            problem = f"Stopped. What was captured is in {out}." if out.exists() else "Stopped."
        except Exception as error:
            problem = self._failure = str(error) or repr(error)
        self._post(Ended(problem))
