"""The receiver for stepped timing: find each burst, and tie their phases to the pilot bursts."""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from testbed.config.campaign import Signal
from testbed.radio.bursts import Bursts
from testbed.radio.frame import Slot
from testbed.radio.matched import MatchedFilter, rotation
from testbed.radio.receiver import SEARCH_SYMBOLS
from testbed.radio.shot import PILOT, Reception
from testbed.radio.sync import find, find_each
from testbed.radio.tracking import track


def receive_bursts(
    recording: Recording, bursts: Bursts, windows_s: NDArray[np.float64], signal: Signal
) -> Reception | None:
    """`windows_s` holds the earliest and latest start of each step's burst, shape (steps, 2).

    None when a burst is missing. Among known symbols a pattern may truly be too weak to find, and
    then reads as 0.
    """
    if not np.isfinite(recording.samples).all():
        return None
    rate_hz, burst, is_pilot = signal.symbol_rate_hz, bursts.burst, bursts.is_pilot
    matched = MatchedFilter(recording.samples, recording.sample_rate_hz / rate_hz, signal.taper)
    all_known = not len(burst.slots(Slot.SYNC))
    sought = burst.slots(Slot.DATA if all_known else Slot.SYNC)
    known = burst.symbols[sought]
    windows = windows_s * rate_hz + sought[0]

    first = find(matched, known, sought[0] - SEARCH_SYMBOLS, sought[0] + SEARCH_SYMBOLS)
    if first is None:
        return None
    starts = find_each(matched, known, windows, first.frequency) - sought[0]
    found = np.isfinite(starts)
    if not (found[is_pilot] if all_known else found).all():
        return None
    if starts[-1] + len(burst) > matched.duration:
        return None

    times = np.nan_to_num(starts)[:, None] + np.arange(len(burst), dtype=np.float64)
    received = matched.at(times, first.frequency) * found[:, None]
    lit = burst.slots(Slot.SYNC, Slot.DATA)
    pilot_times = times[is_pilot][:, lit].ravel()
    if (np.diff(pilot_times) <= 0).any():
        return None
    carrier = track(pilot_times, (received[is_pilot] * burst.symbols.conj())[:, lit].ravel())
    received *= rotation(-carrier.phase(times))
    return Reception(
        received[bursts.steps, bursts.slots],
        _pilots(received, times, found, bursts),
        gain=float((received[is_pilot] * burst.symbols.conj())[:, lit].real.mean()),
        delay_s=float(starts[0]) / rate_hz,
        frequency_offset_hz=(first.frequency + carrier.frequency) * rate_hz,
        clock_offset_ppm=np.nan,
    )


def windows_from(pilots: NDArray[np.void], bursts: Bursts, signal: Signal) -> NDArray[np.float64]:
    """Where the bursts of a stored block were found, to receive its raw IQ again."""
    quiet = bursts.burst.slots(Slot.QUIET)
    starts = pilots["slot"][pilots["kind"] == Slot.QUIET][:: len(quiet)] - float(quiet[0])
    return np.asarray((starts[:, None] + [-2, 2]) / signal.symbol_rate_hz)


def _pilots(
    received: NDArray[np.complex64],
    times: NDArray[np.float64],
    found: NDArray[np.bool_],
    bursts: Bursts,
) -> NDArray[np.void]:
    """The sync run of a data burst is a probe of its pattern."""
    kinds = np.tile(bursts.burst.kinds, (len(times), 1))
    is_pilot = bursts.is_pilot[:, None]
    kinds[(kinds == Slot.DATA) & is_pilot] = Slot.PILOT
    kinds[(kinds == Slot.SYNC) & ~is_pilot] = Slot.PROBE
    step, slot = np.nonzero((kinds != Slot.DATA) & (kinds != Slot.GUARD) & found[:, None])
    pilots = np.empty(len(step), PILOT)
    pilots["received"] = received[step, slot]
    pilots["sent"] = bursts.burst.symbols[slot]
    pilots["slot"] = np.rint(times[step, slot]).clip(0)
    pilots["pattern"] = bursts.rows[step]
    pilots["kind"] = kinds[step, slot]
    return pilots
