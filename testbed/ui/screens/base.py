"""What every screen and dialog has: the state of the bench in view, and a way to work unseen."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, ClassVar, TypeVar, cast

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container
from textual.events import ScreenResume
from textual.screen import Screen

from testbed.ui import words
from testbed.ui.desk import Desk
from testbed.ui.widgets.bars import StatusBar, TabBar
from testbed.ui.widgets.keys import KeyBar

if TYPE_CHECKING:
    from testbed.ui.app import TestbedApp

T = TypeVar("T")
R = TypeVar("R")


class View(Screen[R]):
    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[object, ...]] = {}
        self._lanes: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._theme = self.app.theme
        self._latest: dict[str, object] = {}

    @property
    def ris(self) -> "TestbedApp":
        return cast("TestbedApp", self.app)

    @property
    def desk(self) -> Desk:
        return self.ris.desk

    def on_screen_resume(self, event: ScreenResume) -> None:
        # Restyling every widget takes most of a switch, and only another theme needs it.
        event.refresh_styles = self._theme != self.app.theme
        self._theme = self.app.theme
        self.update_view()

    def update_view(self) -> None:
        """Called ten times a second while in view."""
        for bar in self.query_children(StatusBar):
            bar.show(self.desk)
            job = self.desk.station.job
            if self.changed("keys", job, job and job.control.paused):
                self.refresh_bindings()
            self.draw()

    def draw(self) -> None:
        """Bring the widgets up to date with the desk."""

    def changed(self, name: str, *values: object) -> bool:
        """Whether `values` are other objects than at the last call with this `name`."""
        before, self._seen[name] = self._seen.get(name), values
        return before is None or any(a is not b for a, b in zip(before, values, strict=True))

    def errand(
        self,
        group: str,
        work: Callable[[], T],
        then: Callable[[T], object],
        failed: Callable[[str], object] | None = None,
    ) -> None:
        """Compute or read files on a thread. A `group` runs one at a time, and the latest wins."""

        async def errand() -> None:
            async with self._lanes[group]:
                if self._latest[group] is not work:
                    return
                try:
                    tell = partial(then, await asyncio.to_thread(work))
                except Exception as error:
                    tell = partial(failed or self.ris.warn, words.explain(error))
                # While the app quits, the widgets go before their screen's workers do.
                if self._latest[group] is work and self.app.is_running:
                    tell()

        self._latest[group] = work
        self.run_worker(errand)  # type: ignore[arg-type]


class Page(View[None]):
    """A main screen. A small terminal shows one of its `VIEWS` at a time, a large one all."""

    ABOUT: ClassVar[str]
    VIEWS: ClassVar[tuple[str, ...]] = ()
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("v", "next_view", "View", tooltip="Show the next view", id="view")
    ]
    _view = 0

    def compose(self) -> ComposeResult:
        self.set_class(self.roomy, "-roomy")
        yield TabBar(type(self).__name__.removesuffix("Screen").lower())
        yield StatusBar()
        with Container(id="body"):
            yield from self.body()
        yield KeyBar()

    def body(self) -> ComposeResult:
        raise NotImplementedError

    @property
    def roomy(self) -> bool:
        return self.app.size.width >= 130 and self.app.size.height >= 36

    def on_resize(self) -> None:
        self._arrange()

    def on_mount(self) -> None:
        self._arrange()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "next_view" or (bool(self.VIEWS) and not self.roomy)

    def action_next_view(self) -> None:
        self.reveal(self.VIEWS[(self._view + 1) % len(self.VIEWS)])

    def reveal(self, view: str) -> None:
        self._view = self.VIEWS.index(view)
        self._arrange()

    def _arrange(self) -> None:
        if self.roomy != self.has_class("-roomy"):
            self.toggle_class("-roomy")
        for index, view in enumerate(self.VIEWS):
            following = self.VIEWS[(index + 1) % len(self.VIEWS)]
            # A screen that is being built when the app quits never gets all its widgets.
            for widget in self.query(f"#{view}"):
                widget.display = self.roomy or index == self._view
                widget.border_subtitle = "" if self.roomy else f"v: {following}"
        self.refresh_bindings()
