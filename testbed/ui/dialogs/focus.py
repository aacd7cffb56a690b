"""Show the progress of focusing or nulling the surface, and then the result with its pattern."""

from textual.app import ComposeResult

from testbed.focusing.result import summary
from testbed.ui.dialogs.base import Dialog
from testbed.ui.widgets.surface import Cell, SurfaceMap, hue
from testbed.ui.widgets.text import MUTED, TextLine


class Focusing(Dialog[None]):
    """Closing it before the result has come stops the job, which switches RF off."""

    def __init__(self, null: bool) -> None:
        super().__init__("Null" if null else "Focus")

    def body(self) -> ComposeResult:
        yield TextLine(id="focus-result")
        yield SurfaceMap("The states left on the surface, with RF off", "focus-pattern")

    def draw(self) -> None:
        job, result = self.state.runner.job, self.state.focused
        text, pattern = self.query_one("#focus-result", TextLine), self.query_one(SurfaceMap)
        pattern.display = result is not None
        if result is None and job is None:
            self.action_close()
        elif result is None:
            detail = job.detail if job else ""
            text.set_text(f"Measuring {detail}", ("\nEsc stops, and switches RF off.", MUTED))
        elif self.changed("result", result):
            lines = summary(result).items()
            spans = [part for k, v in lines for part in ("\n", (f"{k:<9}", MUTED), v)]
            text.set_text(*spans[1:])
            count = int(result.states.max()) + 1
            cells = [Cell(f"{s}", f"{s}", hue(s / count)) for s in result.states.ravel().tolist()]
            pattern.show(cells, result.states.shape[1])

    def action_close(self) -> None:
        if self.app.screen is self and self.state.focused is None:
            self.state.runner.stop()
        super().action_close()
