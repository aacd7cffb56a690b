"""The receiver for stepped timing, which finds each burst and ties its phase to the pilot bursts.

The host fires the bursts, so their times are known only roughly. Each is found by its known
symbols. The bursts are then joined into one frame with uneven slot times, for the `demodulator`.
"""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from testbed.config.campaign import Signal
from testbed.radio.estimators import gaps
from testbed.radio.estimators.matched_filter import MatchedFilter
from testbed.radio.estimators.sync import find, find_each
from testbed.radio.receivers.clocked import SEARCH_SYMBOLS, is_usable, prepared
from testbed.radio.receivers.demodulator import demodulate
from testbed.radio.reception import Reception
from testbed.radio.transmit.bursts import Bursts
from testbed.radio.transmit.frame import Frame, SlotKind


class BurstLate(gaps.SamplesLost):
    """A burst was found outside its window, so it may have met another pattern than its own."""


def receive_bursts(
    recording: Recording,
    bursts: Bursts,
    windows_s: NDArray[np.float64],
    signal: Signal,
    lead_s: float = 0.0,
    streamed: bool = False,
) -> Reception | None:
    """Find and demodulate the bursts of one recording.

    `windows_s` holds the earliest and latest start of each step's burst, shape (steps, 2). Its
    first row counts from the recording's start, and that burst may be up to `lead_s` later. The
    other rows count from the first burst, unless the recording was `streamed` from a radio, whose
    sample time dates them all.

    Returns None if a burst is missing, and raises `SamplesLost` if there is a gap. When all symbols
    are known, as in a calibration, a pattern may be too weak to find, and then reads as 0.
    """
    if not is_usable(recording):
        return None
    rate_hz, burst, is_pilot = signal.symbol_rate_hz, bursts.burst, bursts.is_pilot
    matched, tones = prepared(recording, signal)
    all_known = not len(burst.slots(SlotKind.SYNC))
    sought = burst.slots(SlotKind.DATA if all_known else SlotKind.SYNC)
    known = burst.symbols[sought]
    windows = windows_s * rate_hz + sought[0]

    first = find(matched, known, windows[0, 0], windows[0, 1] + lead_s * rate_hz)
    if first is None:
        if streamed and find(matched, known, windows[0, 1], windows[1, 1]):
            raise BurstLate
        return None
    windows += 0 if streamed else first.start - sought[0]
    windows[0] = first.start - 1, first.start + 1
    starts = find_each(matched, known, windows, first.frequency) - sought[0]
    found = np.isfinite(starts)
    if streamed and not found.all():
        _check_none_is_late(matched, known, starts[found] + sought[0], len(burst), first.frequency)
    if windows[-1, 0] + len(burst) - SEARCH_SYMBOLS > matched.duration:
        return None
    times = starts[found, None] + np.arange(len(burst), dtype=np.float64)
    width = recording.sample_rate_hz / rate_hz
    quiet = times[:, burst.slots(SlotKind.QUIET)].ravel()
    gaps.check_filled(
        recording.samples, quiet[[0, -1]] * width - [len(burst) * width, 0], quiet * width
    )
    if not (found[is_pilot] if all_known else found).all():
        # The pilot bursts are all equally strong. If only the later ones are missing, lost samples
        # have moved them out of their windows.
        if (np.diff(found[is_pilot].astype(int)) <= 0).all() and not found[-1]:
            raise gaps.SamplesLost
        return None
    if (
        starts[-1] + len(burst) > matched.duration
        or (np.diff(starts[found]) < len(burst) - 2).any()
    ):
        return None

    with_symbol = burst.slots(SlotKind.SYNC, SlotKind.DATA)
    if streamed:
        pilots = matched.at(starts[is_pilot, None] + with_symbol, first.frequency)
        gaps.check_bursts(pilots * burst.symbols[with_symbol].conj(), starts[is_pilot])
    frame = _joined(bursts, found)
    demodulated = demodulate(
        matched,
        tones,
        frame,
        times.ravel(),
        first.frequency,
        all_known,
        rate_hz,
        recording.image_free,
    )
    if demodulated is None:
        return None
    received = np.zeros((len(starts), len(burst)), np.complex64)
    received[found] = demodulated.received.reshape(times.shape)
    gaps.check_runs(
        (received * burst.symbols.conj())[:, with_symbol], demodulated.noise_mw, streamed
    )
    return Reception(
        received[bursts.steps, bursts.slots],
        frame.pilots(demodulated.received, np.rint(times.ravel()).clip(0)),
        demodulated.gain,
        delay_s=float(starts[0]) / rate_hz,
        frequency_offset_hz=demodulated.frequency * rate_hz,
        clock_offset_ppm=np.nan,
        impairments=demodulated.impairments,
        modulator=demodulated.modulator,
    )


def _check_none_is_late(
    matched: MatchedFilter,
    known: NDArray[np.complex64],
    starts: NDArray[np.float64],
    length: int,
    frequency: float,
) -> None:
    """Raise `BurstLate` if there is a burst between those that were found at `starts`.

    One that is only weak is not found here either, so the two causes can be told apart.
    """
    ends = np.append(starts[1:], matched.duration + length - len(known))
    between = np.column_stack([starts + length - 2, ends - length + 2])
    between = between[between[:, 0] < between[:, 1]]
    if len(between) and np.isfinite(find_each(matched, known, between, frequency, 1e-7)).any():
        raise BurstLate


def windows_from(pilots: NDArray[np.void], bursts: Bursts, signal: Signal) -> NDArray[np.float64]:
    """Return search windows around where a stored block's bursts were found, in seconds."""
    quiet = bursts.burst.slots(SlotKind.QUIET)
    starts = pilots["slot"][pilots["kind"] == SlotKind.QUIET][:: len(quiet)] - float(quiet[0])
    starts[1:] -= starts[0]
    return np.asarray((starts[:, None] + [-2, 2]) / signal.symbol_rate_hz)


def _joined(bursts: Bursts, found: NDArray[np.bool_]) -> Frame:
    """Join the bursts that were found into one frame.

    The body of a pilot burst becomes pilots, and the sync run of a data burst becomes probes.
    """
    burst, is_pilot = bursts.burst, bursts.is_pilot[found, None]
    kinds = np.tile(burst.kinds, (len(is_pilot), 1))
    kinds[(kinds == SlotKind.DATA) & is_pilot] = SlotKind.PILOT
    kinds[(kinds == SlotKind.SYNC) & ~is_pilot] = SlotKind.PROBE
    rows = bursts.rows[found].astype(np.uint16).repeat(len(burst))
    return Frame(kinds.ravel(), np.tile(burst.symbols, len(is_pilot)), rows)
