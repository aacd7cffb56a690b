"""Run the receiver again on a capture's raw IQ."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.protocols import Recording
from sim.common.mapping import Words
from testbed.backends.base import Acquisition
from testbed.config.campaign import Campaign, stored_campaign
from testbed.errors import InputError
from testbed.files.capture.reader import Capture
from testbed.radio.receivers.clocked import receive
from testbed.radio.receivers.stepped import receive_bursts, windows_from
from testbed.radio.reception import Reception
from testbed.radio.transmit.bursts import arrange
from testbed.radio.transmit.frame import SlotKind, frame_of
from testbed.records import SYMBOL, Block, Status
from testbed.sequencer.blocks import detected, transmission_of
from testbed.sequencer.payload import Payload


def received_again(capture: Capture) -> Iterator[tuple[Block, Block]]:
    """Yield each block twice: as it was stored, and as the present receiver finds it.

    A clocked block in which no sync was found is tried again too. A stepped one is not, since the
    times of its bursts were not stored. Nor is a block that was rejected for another cause, which
    no receiver can undo.
    """
    header, first = capture.header, capture.codebooks[0]
    if len(capture.rows) and not capture.rows["iq_count"].any():
        raise InputError(
            f"{capture.path} holds no raw IQ. A bench keeps it with capture.keep_iq = true."
        )
    campaign = stored_campaign(header.campaign_toml, capture.path)
    payload, sweep = Payload(header.seed, first.psk, first.patterns, header.payload), campaign.sweep
    image_free = bool(header.instruments.get("analyser", {}).get("settings", {}).get("image_free"))
    for stored in capture.blocks(iq=True):
        had_no_sync = stored.status is Status.NO_SYNC and header.timing == "clocked"
        sent = stored.number * sweep.block_symbols
        count = min(sweep.block_symbols, sweep.max_symbols - sent)
        if stored.status is Status.OK:
            words = stored.symbols["sent"]
        elif had_no_sync and count > 0:
            words = payload.words(stored.point, stored.number, sent, count)
        else:
            yield stored, stored
            continue
        if not len(stored.iq):
            # Its IQ is damaged, which the capture reports; its symbols are whole.
            yield stored, stored
            continue
        recording = Recording(stored.iq, stored.sample_rate_hz, False, image_free)
        receiver = partial(_receive, capture, campaign, stored, words)
        acquisition = Acquisition(Status.OK, receiver, recording=recording).received()
        block = replace(stored, status=acquisition.status, symbols=np.empty(0, SYMBOL))
        if acquisition.reception:
            block = detected(
                block, acquisition.reception, words, capture.codebooks[stored.calibration]
            )
        yield stored, block


def _receive(
    capture: Capture, campaign: Campaign, block: Block, words: Words, recording: Recording
) -> Reception | None:
    signal = campaign.signal
    transmission = transmission_of(
        words, capture.codebooks[block.calibration], capture.header.power_dbm[block.point]
    )
    if quiet_slots := np.count_nonzero(block.pilots["kind"] == SlotKind.QUIET):
        transmission = replace(transmission, quiet_slots=int(quiet_slots))
    if capture.header.timing == "clocked":
        return receive(recording, frame_of(transmission, signal.pilot_spacing), signal)
    bursts = arrange(transmission)
    pilots = np.count_nonzero(block.pilots["kind"] == SlotKind.PILOT)
    if pilots > bursts.is_pilot.sum() * len(bursts.burst.slots(SlotKind.DATA)):
        bursts = arrange(transmission, free_running=True)
    return receive_bursts(recording, bursts, windows_from(block.pilots, bursts, signal), signal)
