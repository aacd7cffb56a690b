"""Play a plan: each power in turn, block by block, until it has enough errors or symbols."""

import time
from dataclasses import dataclass, replace
from threading import Event as Flag

import numpy as np
from numpy.typing import NDArray

from sim.detectors import detect_ml
from sim.mapping import psk_symbols, split_words
from testbed.events import BlockDone, Listener, Notice, PointDone
from testbed.radio.frame import Frame, Slot, build_frame
from testbed.radio.receiver import Reception
from testbed.records import PILOT, SYMBOL, Block, Scheme, Status
from testbed.sequencer.link import ADVICE, Link, Outcome, Shot, tries
from testbed.sequencer.plan import Plan


@dataclass
class Sweeper:
    plan: Plan
    link: Link
    scheme: Scheme
    emit: Listener
    stop: Flag

    def run(self) -> None:
        for point in range(len(self.plan.campaign.sweep.power_dbm)):
            self._run_point(point)
            self.emit(PointDone(point))

    def _run_point(self, point: int) -> None:
        sweep, payload = self.plan.campaign.sweep, self.plan.payload
        number = sent = errors = 0
        while sent < sweep.max_symbols:
            count = min(sweep.block_symbols, sweep.max_symbols - sent)
            block = self._run_block(point, number, payload.words(point, number, sent, count))
            if block.status is not Status.OK:
                power_dbm, cause = sweep.power_dbm[point], block.status.label
                self.emit(Notice(f"Gave up on {power_dbm:g} dBm: {cause}. {ADVICE[block.status]}"))
                return
            number, sent = number + 1, sent + count
            errors += block.errors
            if 0 < sweep.min_errors <= errors and sent >= payload.symbols:
                return

    def _run_block(self, point: int, number: int, words: NDArray[np.uint16]) -> Block:
        """Every try is announced; the last is returned."""
        campaign, scheme = self.plan.campaign, self.scheme
        active, rows = split_words(words, scheme.patterns)
        frame = build_frame(
            psk_symbols(scheme.psk)[active],
            rows,
            reference_row=scheme.reference_row,
            table_rows=scheme.patterns,
            pilot_spacing=campaign.signal.pilot_spacing,
        )
        shot = Shot(
            frame,
            scheme.pattern_set.patterns,
            scheme.reference_row,
            campaign.sweep.power_dbm[point],
            seed=(campaign.seed, point, number),
        )
        for outcome in tries(self.link, shot, campaign.capture.retries, self.stop):
            block = self._describe(point, number, outcome)
            if outcome.reception:
                block = detected(block, outcome.reception, frame, words, scheme)
            self.emit(BlockDone(block))
        return block

    def _describe(self, point: int, number: int, outcome: Outcome) -> Block:
        block = Block(
            point,
            number,
            outcome.status,
            calibration=0,
            time_s=time.time(),
            level_dbm=outcome.level_dbm,
            max_level_dbm=outcome.max_level_dbm,
        )
        if outcome.recording:
            block = replace(block, sample_rate_hz=outcome.recording.sample_rate_hz)
            if self.plan.campaign.capture.keep_iq:
                block = replace(block, iq=outcome.recording.samples)
        return block


def detected(
    block: Block, reception: Reception, frame: Frame, words: NDArray[np.uint16], scheme: Scheme
) -> Block:
    """`block`, filled with what was received and decided."""
    symbols = np.empty(len(words), SYMBOL)
    symbols["received"] = reception.received[frame.slots(Slot.DATA)]
    symbols["sent"] = words
    symbols["decided"] = detect_ml(symbols["received"], reception.gain * scheme.points)

    slots = frame.slots(Slot.QUIET, Slot.SYNC, Slot.PILOT, Slot.PROBE)
    pilots = np.empty(len(slots), PILOT)
    pilots["received"] = reception.received[slots]
    pilots["sent"] = frame.symbols[slots]
    pilots["slot"] = slots
    pilots["pattern"] = frame.rows[slots]
    pilots["kind"] = frame.kinds[slots]
    return replace(
        block,
        gain=reception.gain,
        delay_s=reception.delay_s,
        frequency_offset_hz=reception.frequency_offset_hz,
        clock_offset_ppm=reception.clock_offset_ppm,
        symbols=symbols,
        pilots=pilots,
    )
