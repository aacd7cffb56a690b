"""The progress of the current run. The job's thread writes it, and the screens only read it.

Only the latest values are kept, so memory does not grow and a slow terminal cannot delay a run.
"""

import logging
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from testbed import events
from testbed.analysis.progress import SweepProgress
from testbed.common.levels import INSTRUMENTS
from testbed.config.campaign import Campaign
from testbed.records import Block, Codebook, Status

if TYPE_CHECKING:
    from testbed.analysis.measured_points import MeasuredPoints
    from testbed.analysis.results import Comparison

_SYMBOLS_KEPT = 1200
_COMPARE_EVERY_S = 0.5


@dataclass(frozen=True)
class LogEntry:
    time: str
    text: str
    warning: bool = False


class WireLog(logging.Handler):
    """Keeps the latest lines of the trace of commands and replies."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: deque[str] = deque(maxlen=500)

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(self.format(record))


class LiveRun:
    """A listener that keeps a run's latest symbols, comparison and progress."""

    def __init__(self, campaign: Campaign, file: Path, log: deque[LogEntry]) -> None:
        from testbed.analysis.comparator import Comparator

        self.campaign, self.file, self._log = campaign, file, log
        self.source, self.levels = "", INSTRUMENTS
        self.codebook: Codebook | None = None
        """The codebook in use or, while `correcting`, the best one so far."""
        self.measured: MeasuredPoints | None = None
        """What measuring the points of `codebook` found, if they were measured."""
        self.calibrating = self.correcting = False
        self.comparison: Comparison | None = None
        self.received: NDArray[np.complex64] = np.empty(0, np.complex64)
        self.point: int | None = None
        self.fraction = 0.0
        self.left_s: float | None = None
        self.warnings = 0
        self.ending: str | None = None
        """The verdict or the reason why the run ended, or None while it runs."""
        self._progress, self._comparator = SweepProgress(campaign), Comparator(file)
        self._next_comparison_s = 0.0

    def __call__(self, event: events.Event) -> None:
        self._comparator(event)
        self._progress(event)
        match event:
            case events.Started(header):
                self.source, self.levels = f" ({header.origin.label})", header.levels
            case events.Calibrating():
                self.calibrating = True
            case events.PointsMeasured(codebook):
                self._use(codebook, correcting=True)
            case events.CodebookChosen(codebook):
                self._choose(codebook)
            case events.BlockDone(block):
                self._add_block(block)
            case events.PointDone() | events.Finished():
                self._compare()
            case events.Note(text):
                self.write(text)
            case events.Warned(text):
                self.write(text, warning=True)

    @property
    def stage(self) -> str:
        """The name of the latest measurement of the points."""
        correction = self.codebook.correction if self.codebook else None
        if correction is None or len(rounds := correction.rounds) == 1:
            return "First measurement"
        # A round makes new patterns, whereas the final measurement repeats the last ones.
        if rounds[-1].patterns is rounds[-2].patterns:
            return "Final measurement"
        return f"Correcting, round {len(rounds) - 1}"

    def write(self, text: str, *, warning: bool = False) -> None:
        self.warnings += warning
        self._log.append(LogEntry(time.strftime("%H:%M:%S"), text, warning))

    def end(self, ending: str, *, warning: bool = False) -> None:
        if self.point is not None:
            self._compare()
        self.write(ending, warning=warning)
        self.ending = ending

    def _use(self, codebook: Codebook, *, correcting: bool) -> None:
        from testbed.analysis.measured_points import measured_points

        # The symbols that were received so far belong to other points.
        self.received, self.measured = np.empty(0, np.complex64), measured_points(codebook)
        self.codebook, self.calibrating, self.correcting = codebook, False, correcting

    def _choose(self, codebook: Codebook) -> None:
        from testbed.analysis import summaries

        just_measured = self.correcting
        self._use(codebook, correcting=False)
        if just_measured and self.measured:
            self.write(summaries.correction(self.measured))

    def _add_block(self, block: Block) -> None:
        self.point = block.point
        if block.status is Status.OK:
            self.received = block.symbols["received"][:_SYMBOLS_KEPT] / np.float32(block.gain)
        else:
            power = self.levels.sent(self.campaign.sweep.power_dbm[block.point])
            where = f"{power}, block {block.number}"
            self.write(f"{where}: rejected, {block.status.label}", warning=True)
        if time.monotonic() >= self._next_comparison_s:
            self._compare()

    def _compare(self) -> None:
        start_s = time.monotonic()
        self.comparison = self._comparator.comparison()
        self.fraction, self.left_s = self._progress.fraction, self._progress.left_s
        # A large constellation is slow to predict, so spend at most a tenth of the time on this.
        now_s = time.monotonic()
        self._next_comparison_s = now_s + max(_COMPARE_EVERY_S, 10 * (now_s - start_s))
