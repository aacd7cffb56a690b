"""Print the progress of a run or a calibration to standard error."""

import sys
import time
from collections import Counter

from testbed import events
from testbed.analysis.measured_points import measured_points
from testbed.cli.output import Output
from testbed.common.levels import INSTRUMENTS
from testbed.common.quantities import counted
from testbed.records import Block, Status

_EVERY_S = 2.0


class Progress:
    """A listener that prints events. Running counts are printed every two seconds at most."""

    def __init__(self, output: Output, *, identities: bool = True) -> None:
        self._output, self._identities = output, identities
        self._power_dbm: tuple[float, ...] = ()
        self._levels = INSTRUMENTS
        self._symbols: Counter[int] = Counter()
        self._errors: Counter[int] = Counter()
        self._last_printed_s = -_EVERY_S

    def __call__(self, event: events.Event) -> None:
        match event:
            case events.Connected(origin, identities):
                self._say(f"Connected to the {origin.label}.")
                for role, identity in identities.items() if self._identities else ():
                    self._say(f"  {role}: {identity}")
            case events.PowerChanged(rf, amplifiers):
                self._say(f"RF {'ON' if rf else 'off'}, amplifiers {'ON' if amplifiers else 'off'}")
            case events.Calibrating():
                self._say(f"Calibrating: {event}", always=False)
            case events.Fitting(fraction):
                self._bar(f"Fitting {event}", fraction)
            case events.CalibrationSaved(_, file):
                self._output.saved["calibration"] = str(file)
            case events.Started(header):
                self._power_dbm, self._levels = header.power_dbm, header.levels
            case events.PointsMeasured(codebook) if points := measured_points(codebook):
                self._say(
                    f"Measuring the points, pass {len(points.shortfalls_db)}: they need "
                    f"{points.shortfall_db:+z.2f} dB against their design"
                )
            case events.CodebookChosen(codebook):
                calibration = codebook.calibration
                self._say(
                    f"Calibration of {calibration.surface}: element phases to "
                    f"{calibration.estimate.phase_error_deg:.1f}° rms"
                )
            case events.BlockDone(block):
                self._count(block)
            case events.PointDone(point):
                self._say(self._point_line(point))
            case events.Note(text):
                self._say(text)
            case events.Warned(text):
                self._say(f"Warning: {text}")

    def _bar(self, text: str, fraction: float) -> None:
        """Redraw a bar on a terminal. A log gets a line now and then, and none from quick work."""
        if sys.stderr.isatty():
            self._output.show(text if fraction < 1 else " " * len(text))
        elif fraction == 0:
            self._last_printed_s = time.monotonic()
        else:
            self._say(text, always=False)

    def _count(self, block: Block) -> None:
        if block.status is not Status.OK:
            power = self._levels.sent(self._power_dbm[block.point])
            self._say(f"{power}: block {block.number} rejected, {block.status.label}")
            return
        self._symbols[block.point] += len(block.symbols)
        self._errors[block.point] += block.errors
        self._say(f"{self._point_line(block.point)} so far", always=False)

    def _point_line(self, point: int) -> str:
        return (
            f"[{point + 1}/{len(self._power_dbm)}] {self._levels.sent(self._power_dbm[point])}: "
            f"{counted(self._errors[point], 'error')} in {counted(self._symbols[point], 'symbol')}"
        )

    def _say(self, text: str, *, always: bool = True) -> None:
        if always or time.monotonic() - self._last_printed_s >= _EVERY_S:
            self._output.say(text)
            self._last_printed_s = time.monotonic()
