"""Measure by how many whole symbols a clocked surface shows its patterns late.

The frame for this is

    guard | sync | known symbols on a few patterns, in random order | guard

For each possible lag k, the received values are grouped by the pattern that was asked for k slots
earlier. With n_p values of mean m_p in group p, and m the mean of all,

    S(k) = Σ_p n_p · |m_p − m|².

This is the between-groups sum of squares of a one-way analysis of variance. It is greatest at the
true lag, and at every other lag it is only as large as chance makes it.
"""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from testbed.config.campaign import Signal
from testbed.radio.estimators.outliers import limited
from testbed.radio.receivers.clocked import find_run, is_usable, prepared
from testbed.radio.transmit.frame import GUARD_SLOTS, Frame, SlotKind, known_symbols, stream

PATTERNS = 4
_LAGS = np.arange(-GUARD_SLOTS, 128)
# Short enough that what is left of the carrier's offset turns the phase but little.
_RUN = 256
_RUNS = 8
# Far beyond chance, since making up for a lag that is not there would spoil every block.
_SIGMAS = 10.0


def lag_frame(patterns: int, most_slots: int, most_runs: int = _RUNS) -> Frame:
    """Return the frame, on rows 0 to `patterns` - 1. Row 0 should be the strongest pattern."""
    lead = int(_LAGS[-1]) + 1
    runs = int(np.clip((most_slots - lead - GUARD_SLOTS) // _RUN - 1, 1, most_runs))
    counts = [lead, _RUN, runs * _RUN, GUARD_SLOTS]
    kinds = np.repeat(
        [SlotKind.GUARD, SlotKind.SYNC, SlotKind.PROBE, SlotKind.GUARD], counts
    ).astype(np.uint8)
    rows = np.frombuffer(stream("lag", len(kinds)), np.uint8) % patterns * (kinds == SlotKind.PROBE)
    symbols = known_symbols("lag symbols", len(kinds)) * (kinds != SlotKind.GUARD)
    return Frame(kinds, symbols, rows.astype(np.uint16))


def probe_values(
    recording: Recording, frame: Frame, signal: Signal
) -> NDArray[np.complex64] | None:
    """Return y·x* for each of the frame's probes, or None if its sync run is not found."""
    if not is_usable(recording):
        return None
    matched, _ = prepared(recording, signal)
    sync, probes = frame.slots(SlotKind.SYNC), frame.slots(SlotKind.PROBE)
    if (lock := find_run(matched, frame, sync)) is None:
        return None
    received = matched.at(lock.start - sync[0] + probes.astype(np.float64), lock.frequency)
    plain = received * frame.symbols[probes].conj()
    return limited(plain, np.quantile(np.abs(plain), 0.8, keepdims=True))


def measure_lag(recording: Recording, frame: Frame, signal: Signal) -> int | None:
    """Return the lag, or None if the signal is too weak or the patterns are too much alike."""
    if (values := probe_values(recording, frame, signal)) is None:
        return None
    plain, probes = values.reshape(-1, _RUN), frame.slots(SlotKind.PROBE)
    plain -= plain.mean(axis=1, keepdims=True)
    asked = frame.rows[probes - _LAGS[:, None]].reshape(len(_LAGS), -1, _RUN)
    spread = np.zeros(len(_LAGS))
    for row in range(PATTERNS):
        counts = np.maximum((asked == row).sum(axis=2), 1)
        spread += np.sum(np.abs(np.sum(plain * (asked == row), axis=2)) ** 2 / counts, axis=1)
    by_chance, freedom = np.median(spread), (PATTERNS - 1) * len(plain)
    if not spread.max() > by_chance * (1 + _SIGMAS / np.sqrt(freedom)):
        return None
    return int(_LAGS[spread.argmax()])
