"""From raw IQ to one value a slot, using the frame's sync runs and pilots alone."""

import numpy as np

from drivers.protocols import Recording
from testbed.config.campaign import Signal
from testbed.radio.frame import Frame, Slot
from testbed.radio.matched import MatchedFilter, rotation
from testbed.radio.shot import Reception
from testbed.radio.sync import find
from testbed.radio.tracking import track

SEARCH_SYMBOLS = 24
"""How far from its trigger a frame is looked for, either way."""

_MAX_CLOCK_OFFSET = 300e-6


def receive(recording: Recording, frame: Frame, signal: Signal) -> Reception | None:
    """Recover frame, timing, frequency, gain and phase. None when the frame is not found whole."""
    if not np.isfinite(recording.samples).all():
        return None
    rate_hz = signal.symbol_rate_hz
    matched = MatchedFilter(recording.samples, recording.sample_rate_hz / rate_hz, signal.taper)

    head, tail = np.split(frame.slots(Slot.SYNC), 2)
    first = find(matched, frame.symbols[head], head[0] - SEARCH_SYMBOLS, head[0] + SEARCH_SYMBOLS)
    if first is None:
        return None
    apart = int(tail[0] - head[0])
    due, slack = first.start + apart, 1 + _MAX_CLOCK_OFFSET * apart
    last = find(matched, frame.symbols[tail], due - slack, due + slack)
    if last is None:
        return None

    period = (last.start - first.start) / apart
    slots = np.arange(len(frame), dtype=np.float64)
    # Each lock is right at the middle of its run, not at its start.
    middle = (len(head) - 1) / 2
    starts = first.start + middle + (slots - head[0] - middle) * period
    measured = frame.slots(Slot.QUIET)
    if starts[measured[-1]] + 1 > matched.duration:
        return None
    coarse = (first.frequency + last.frequency) / 2
    received = matched.at(starts, coarse)

    known = frame.slots(Slot.SYNC, Slot.PILOT)
    carrier = track(slots[known], received[known] * frame.symbols[known].conj())
    received *= rotation(-carrier.phase(slots))
    return Reception(
        received[frame.slots(Slot.DATA)],
        frame.pilots(received),
        gain=float(np.vdot(frame.symbols[known], received[known]).real / len(known)),
        delay_s=float(starts[0]) / rate_hz,
        frequency_offset_hz=(coarse + carrier.frequency) * rate_hz,
        clock_offset_ppm=(period - 1) * 1e6,
    )
