"""Show the received level of one pattern, in digits large enough to read from the antenna."""

import math

from textual.app import ComposeResult
from textual.widgets import Digits, Sparkline

from sim.common.units import to_db
from testbed.common.levels import Levels
from testbed.ui.dialogs.base import Dialog
from testbed.ui.widgets.text import MUTED, WARN, TextLine


class Hold(Dialog[None]):
    """The level display. Closing it stops the job, which switches RF off."""

    def __init__(self, pattern: int, units: Levels) -> None:
        super().__init__(f"Holding pattern {pattern}: level in {units.receive}")
        self._best_dbm, self._units = -math.inf, units

    def body(self) -> ComposeResult:
        yield Digits("--.-")
        yield Sparkline([])
        yield TextLine(id="reading")

    def draw(self) -> None:
        levels, reading = tuple(self.state.levels), self.query_one("#reading", TextLine)
        if self.state.runner.job is None:
            self.action_close()
        elif not levels:
            reading.set_text(("Waiting for the first reading…", MUTED))
        elif self.changed("level", level := levels[-1]):
            found_dbm = [each.signal_dbm for each in levels if each.found]
            self._best_dbm = max([self._best_dbm, *found_dbm])
            self.query_one(Sparkline).data = found_dbm
            self.query_one(Digits).update(f"{level.signal_dbm:.1f}" if level.found else "--.-")
            noise_dbm = to_db(level.noise_mw)
            reading.set_text(
                f"{level.signal_dbm - noise_dbm:.0f} dB over the noise. Best so far "
                f"{self._units.received(self._best_dbm)}."
                if level.found
                else (f"No signal above the noise of {self._units.received(noise_dbm, 0)}.", WARN),
                ("\nAim for the highest level. Esc switches RF off.", MUTED),
            )

    def action_close(self) -> None:
        if self.app.screen is self:
            self.state.runner.stop()
        super().action_close()
