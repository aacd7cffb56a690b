"""Send each transmit power in turn, block by block, until it has enough errors or symbols."""

from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, replace

from sim.common.mapping import Words
from testbed.backends.base import ADVICE, Acquisition, Backend, keep_trying
from testbed.events import BlockDone, Listener, PointDone, Warned
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Block, Codebook, Status
from testbed.sequencer.blocks import block_of, detected, transmission_of
from testbed.sequencer.drift_monitor import DriftMonitor
from testbed.sequencer.plan import FIRST_QUIET_SLOTS, Plan


@dataclass
class PointProgress:
    """The totals of the good blocks of one sweep point so far."""

    blocks: int = 0
    symbols: int = 0
    errors: int = 0

    def add(self, block: Block) -> None:
        if block.status is Status.OK:
            self.blocks += 1
            self.symbols += len(block.symbols)
            self.errors += block.errors


@dataclass(frozen=True)
class _Job:
    """One block to send, with all that is needed to detect it later."""

    point: int
    number: int
    words: Words
    calibration: int
    codebook: Codebook
    transmission: Transmission


class Sweeper:
    """Sends the blocks of a plan, repeats those that are rejected, and emits each as an event."""

    def __init__(
        self, plan: Plan, backend: Backend, drift_monitor: DriftMonitor, emit: Listener
    ) -> None:
        self._plan, self._backend, self._emit = plan, backend, emit
        self._drift_monitor = drift_monitor
        self._sweep = plan.campaign.sweep

    def run(self, points: Iterable[PointProgress]) -> None:
        """Finish every sweep point, starting from what it has already."""
        for point, progress in enumerate(points):
            self._run_point(point, progress)
            self._emit(PointDone(point))

    def _run_point(self, point: int, progress: PointProgress) -> None:
        ahead: tuple[_Job, Acquisition] | None = None
        while ahead or not self._enough(progress.symbols, progress.errors):
            if ahead is None:
                self._drift_monitor.refresh()
                job = self._job(point, progress.blocks, progress.symbols)
                ahead = job, self._play(job)
            job, acquisition = ahead
            acquisition, ahead = self._store_while_playing_next(job, acquisition, progress)
            if acquisition.status is not Status.OK:
                acquisition = self._repeat(job, acquisition, progress)
            if acquisition.error:
                raise acquisition.error
            if acquisition.status is not Status.OK:
                power_dbm, cause = job.transmission.power_dbm, acquisition.status.label
                unused = " The block that was sent after it is not used." if ahead else ""
                self._emit(
                    Warned(
                        f"Gave up on {self._plan.levels.sent(power_dbm)}: {cause}.{unused} "
                        f"{ADVICE[acquisition.status]}"
                    )
                )
                return

    def _play(self, job: _Job) -> Acquisition:
        sent = job.transmission
        return self._drift_monitor.vetted(self._backend.play(sent), sent.power_dbm)

    def _repeat(self, job: _Job, acquisition: Acquisition, progress: PointProgress) -> Acquisition:
        """Send a rejected block again until it works, and return the last attempt."""

        def again() -> Acquisition:
            nonlocal job
            if acquisition.status is Status.PORTS_MOVED:
                monitor = self._drift_monitor
                job = replace(job, calibration=monitor.index, codebook=monitor.codebook)
            return self._play(job).received()

        for attempt in keep_trying(again, self._plan.campaign.capture.retries):
            acquisition = self._store(job, attempt, progress)
        return acquisition

    def _store_while_playing_next(
        self, job: _Job, acquisition: Acquisition, progress: PointProgress
    ) -> tuple[Acquisition, tuple[_Job, Acquisition] | None]:
        """Store one block. If another will probably be needed, send that one at the same time.

        Return the stored block's acquisition, and the next block's job and acquisition if it was
        sent. This keeps the air busy while the receiver and the disk work.
        """
        sent = progress.symbols + len(job.words)
        expected = progress.errors * sent / progress.symbols if progress.symbols else 1 << 62
        wanted = acquisition.status is Status.OK and not self._enough(sent, expected)
        if not (wanted and self._backend.overlaps) or self._drift_monitor.stale:
            return self._store(job, acquisition, progress), None
        following = self._job(job.point, job.number + 1, sent)
        stored: Future[Acquisition] = Future()

        def store() -> None:
            if not stored.done():
                try:
                    stored.set_result(self._store(job, acquisition, progress))
                except BaseException as error:
                    # The backend would mistake a listener's `DeviceError` for a device's.
                    stored.set_exception(error)
                    raise

        try:
            ahead = following, self._backend.play(following.transmission, store)
        finally:
            # A block that was recorded is saved, whatever became of the next.
            store()
        return stored.result(), ahead

    def _enough(self, symbols: int, errors: float) -> bool:
        enough_errors = 0 < self._sweep.min_errors <= errors
        sent_files = symbols >= self._plan.payload.symbols
        return symbols >= self._sweep.max_symbols or (enough_errors and sent_files)

    def _job(self, point: int, number: int, sent: int) -> _Job:
        count = min(self._sweep.block_symbols, self._sweep.max_symbols - sent)
        words = self._plan.payload.words(point, number, sent, count)
        codebook = self._drift_monitor.codebook
        seed = (self._plan.campaign.seed, point, number)
        transmission = transmission_of(words, codebook, self._sweep.power_dbm[point], seed)
        if (point, number) == (0, 0):
            transmission = replace(transmission, quiet_slots=FIRST_QUIET_SLOTS)
        return _Job(point, number, words, self._drift_monitor.index, codebook, transmission)

    def _store(self, job: _Job, acquisition: Acquisition, progress: PointProgress) -> Acquisition:
        acquisition = acquisition.received()
        keep_iq = self._plan.campaign.capture.keep_iq
        block = block_of(acquisition, job.point, job.number, job.calibration, keep_iq)
        if acquisition.reception:
            block = detected(block, acquisition.reception, job.words, job.codebook)
        self._emit(BlockDone(block))
        progress.add(block)
        if acquisition.error:
            self._emit(Warned(str(acquisition.error)))
        if acquisition.reception and job.calibration == self._drift_monitor.index:
            self._drift_monitor.observe(block.pilots, job.transmission.power_dbm)
        return acquisition
