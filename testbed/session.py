"""Keep one connection and one calibration over several runs, as the terminal app does."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import testbed
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import CalibrationSaved, CodebookChosen, Event, Listener, Note, broadcast
from testbed.records import Calibration

if TYPE_CHECKING:
    from testbed.analysis.results import Comparison
    from testbed.bench.devices import Bench


class Session:
    """A bench that stays connected, with its latest calibration.

    `off` may be called from any thread at any time. The other methods must be called by one thread
    at a time.
    """

    def __init__(self, config: BenchConfig) -> None:
        self.config = config
        self.bench: Bench | None = None
        self.calibration: Calibration | None = None
        self._stack = ExitStack()

    def connect(self) -> "Bench":
        """Connect to the bench unless it is connected already, and return it."""
        if self.bench is None:
            self.bench = self._stack.enter_context(testbed.connect(self.config))
        return self.bench

    def disconnect(self) -> None:
        """Switch everything off and close the devices. The calibration is kept."""
        try:
            self._stack.close()
        finally:
            self.bench = None

    def off(self) -> None:
        """Switch RF and the amplifiers off, whether or not the bench is connected.

        Raises:
            DeviceError: If something could not be confirmed off. The message names it.
        """
        if bench := self.bench:
            bench.power.off()
        elif not self.config.emulated:
            testbed.switch_off(self.config)

    def misfit(self, campaign: Campaign) -> str | None:
        """Return why `campaign` cannot use the present calibration, or None if it can."""
        from testbed.calibrating.suitability import check_same_board, flaw

        calibration, bench = self.calibration, self.bench
        if calibration is None:
            return "there is no calibration yet"
        if campaign.modulation.amplified and calibration.estimate.model.board.layers == 1:
            return "the calibration was made without the amplifiers"
        if campaign.antennas > calibration.ports:
            return "the calibration was made with fewer antennas"
        try:
            if reason := flaw(calibration.at(campaign.frequency_hz)):
                return f"the calibration is unusable, as {reason}"
            if bench:
                check_same_board(calibration, bench, broadcast())
        except InputError as error:
            return str(error).removesuffix(". Calibrate again.")
        return None

    def run(
        self,
        campaign: Campaign,
        *,
        out: Path,
        listeners: Iterable[Listener] = (),
        control: Control | None = None,
    ) -> "Comparison":
        """Run as `testbed.run` does, but calibrate only if the last calibration does not suit."""
        bench, emit = self.connect(), broadcast(self._keep, *listeners)
        if misfit := self.misfit(campaign):
            emit(Note(f"Calibrating first: {misfit}."))
        calibration = None if misfit else self.calibration
        return testbed.run(
            campaign, bench, calibration=calibration, out=out, listeners=[emit], control=control
        )

    def _keep(self, event: Event) -> None:
        if isinstance(event, CodebookChosen):
            used, own = event.codebook.calibration, self.calibration
            # A run takes one frequency of a band or some of the ports, and the next may need more.
            if not (
                own
                and (own.band or own.ports > used.ports)
                and (own.created, own.surface) == (used.created, used.surface)
            ):
                self.calibration = used
        elif isinstance(event, CalibrationSaved):
            self.calibration = event.calibration
