"""The receiver for clocked timing, which uses the frame's known slots and no payload.

It finds the sync run at each end of the frame. If they were sent D slots apart and are found at the
times τ₁ and τ₂, the slots lie evenly between them::

    period = (τ₂ − τ₁) / D,    clock offset = period − 1

The `demodulator` then reads the slots at those times, and the tests in `gaps` check that no samples
were lost.
"""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from testbed.config.campaign import Signal
from testbed.radio.estimators import gaps
from testbed.radio.estimators.matched_filter import MatchedFilter
from testbed.radio.estimators.sync import SyncResult, find
from testbed.radio.estimators.tones import Tone, without_tones
from testbed.radio.receivers.demodulator import demodulate
from testbed.radio.reception import Reception
from testbed.radio.transmit.frame import SYNC_SLOTS, Frame, SlotKind

SEARCH_SYMBOLS = 24
"""How far from its trigger a frame is looked for first, either way."""

# The largest offset between the two sample clocks that is accepted; a design choice.
_MAX_CLOCK_OFFSET = 300e-6
# In symbols. A last sync run that is nearer than this to its due time is not tested for a slip:
# that much is the noise of the timing, and does no harm. Beyond the second limit plus the clock
# offset, the frame is refused. Both were chosen by trial on the virtual bench and on the second
# bench in tests/independent.
_LEAST_SLIP = 0.15
_MOST_TIMING_ERROR = 0.6


def is_usable(recording: Recording) -> bool:
    """Return whether the recording has samples, and all of them are finite."""
    values = np.ascontiguousarray(recording.samples, np.complex64).view(np.float32)
    return bool(len(values) and np.isfinite(values).all())


def prepared(recording: Recording, signal: Signal) -> tuple[MatchedFilter, list[Tone]]:
    """Remove the DC offset and spurs; return a matched filter over the rest, and the tones."""
    samples_per_symbol = recording.sample_rate_hz / signal.symbol_rate_hz
    samples, tones = without_tones(recording.samples, samples_per_symbol)
    return MatchedFilter(samples, samples_per_symbol, signal.taper), tones


def find_run(matched: MatchedFilter, frame: Frame, run: NDArray[np.intp]) -> SyncResult | None:
    """Find the frame's known slots `run`: near the trigger, or else anywhere the frame fits."""
    known, due = frame.symbols[run], float(run[0])
    # With a trigger cable the run is within a symbol of its due time, and a short search is much
    # quicker.
    if (near := find(matched, known, due - 3, due + 3)) and abs(near.start - due) < 2:
        return near
    near = find(matched, known, due - SEARCH_SYMBOLS, due + SEARCH_SYMBOLS)
    spare = matched.duration - len(frame)
    if near or spare < 2 * SEARCH_SYMBOLS:
        return near
    return find(matched, known, due + SEARCH_SYMBOLS - 1, due + spare + SEARCH_SYMBOLS)


def receive(
    recording: Recording, frame: Frame, signal: Signal, known: bool = False
) -> Reception | None:
    """Recover the frame's timing, frequency, gain and phase, and remove the radios' linear faults.

    `known` says that the data slots hold known symbols too. Returns None if the frame is not found
    whole, and raises `SamplesLost` if it is found with a gap in it.
    """
    if not is_usable(recording):
        return None
    rate_hz = signal.symbol_rate_hz
    matched, tones = prepared(recording, signal)
    head, tail = np.split(frame.slots(SlotKind.SYNC), 2)
    first = find_run(matched, frame, head)
    if first is None:
        return None
    quiet, from_head = frame.slots(SlotKind.QUIET), first.start - head[0]
    width = recording.sample_rate_hz / rate_hz
    gaps.check_filled(
        recording.samples, (from_head + quiet[[0, -1]]) * width, (from_head + quiet) * width
    )
    apart = int(tail[0] - head[0])
    due, slack = first.start + apart, _MOST_TIMING_ERROR + _MAX_CLOCK_OFFSET * apart
    last = find(matched, frame.symbols[tail], due - slack, due + slack)
    if last is None or abs(last.start - due) > slack:
        latest = min(due + SYNC_SLOTS, matched.duration - SYNC_SLOTS)
        if find(matched, frame.symbols[tail], first.start, latest):
            raise gaps.SamplesLost
        return None

    period = (last.start - first.start) / apart
    slots = np.arange(len(frame), dtype=np.float64)
    # With a clock offset, a sync run's timing is exact at its middle, not at its start.
    middle = (len(head) - 1) / 2
    starts = first.start + middle + (slots - head[0] - middle) * period
    if starts[quiet[-1]] + 1 > matched.duration:
        return None
    coarse = (first.frequency + last.frequency) / 2
    if abs(last.start - due) > _LEAST_SLIP:
        pilots = frame.slots(SlotKind.SYNC, SlotKind.PILOT)
        anchors = np.array([[from_head], [last.start - tail[0]]]) + pilots
        gaps.check_slip(matched, starts[pilots], frame.symbols[pilots], coarse, anchors)

    demodulated = demodulate(
        matched, tones, frame, starts, coarse, known, rate_hz, recording.image_free
    )
    if demodulated is None:
        return None
    runs = np.array([head, tail])
    gaps.check_runs(demodulated.received[runs] * frame.symbols[runs].conj(), demodulated.noise_mw)
    gaps.check_jump(demodulated.steady[frame.kinds[demodulated.trusted] == SlotKind.PILOT])
    return Reception(
        demodulated.received[frame.slots(SlotKind.DATA, SlotKind.PORT)],
        frame.pilots(demodulated.received),
        demodulated.gain,
        delay_s=float(starts[0]) / rate_hz,
        frequency_offset_hz=demodulated.frequency * rate_hz,
        clock_offset_ppm=(period - 1) * 1e6,
        impairments=demodulated.impairments,
        modulator=demodulated.modulator,
    )
