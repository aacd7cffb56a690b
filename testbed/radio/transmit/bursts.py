"""The bursts of stepped timing: one burst of PSK is sent again under each pattern in turn.

    guard | sync | body | quiet | guard

The generator cannot load a new waveform during a recording, so every burst is the same. Its body
repeats each PSK symbol many times. A payload symbol is read from a slot that holds the right PSK
symbol, in a burst that was sent under the right pattern. Pilot bursts, sent under the reference
pattern, come in between and carry the phase. When several transmit ports are measured, each has
its part of the body, and the burst is found by that of port 0.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.radio.transmit.frame import SYNC_SLOTS, Frame, SlotKind, known_symbols, stream
from testbed.radio.transmit.transmission import Transmission

GUARD_SLOTS = 4
LONGEST_BODY = 1024
# The numbers of data bursts between one pilot burst and the next. They are uneven because evenly
# spaced pilots cannot distinguish frequencies that differ by the rate of the pilot bursts.
_GAPS = (1, 2, 4, 3, 4, 5)
# Known bursts with at most this many symbols follow each other twice as fast as usual ones, so
# half as many pilot bursts follow the phase equally well.
_SHORT_BODY, _WIDE_GAPS = 128, (1, 5, 8, 7, 9, 10)
# Two crystals wander apart within a few bursts, so each data burst then lies between two pilots.
# Two pilots in a row make the spacing uneven.
_CLOSE_GAPS = (0, 1, 1, 1, 1, 1, 1, 1, 1)


@dataclass(frozen=True)
class Bursts:
    """The burst, the pattern under which it is sent at each step, and where each symbol lies."""

    burst: Frame
    rows: NDArray[np.intp]
    """For each step, the row of the pattern table that the surface shows."""
    is_pilot: NDArray[np.bool_]
    """For each step, whether it is a pilot burst."""
    steps: NDArray[np.intp]
    """For each symbol of the transmission, the step that carries it."""
    slots: NDArray[np.intp]
    """For each symbol of the transmission, its slot within that step's burst."""


def arrange(transmission: Transmission, free_running: bool = False) -> Bursts:
    """Build the burst, and give every symbol of the transmission a step and a slot.

    `free_running` says that the transmitter and the receiver have a crystal each.
    """
    # Integers sort far faster than complex numbers, so the few distinct values are found as bits.
    bits, which = np.unique(
        transmission.symbols.astype(np.complex64).view(np.uint64), return_inverse=True
    )
    alphabet, letters = np.unique(bits.view(np.complex64), return_inverse=True)
    letter, ports = letters[which], np.zeros(len(alphabet), np.intp)
    if transmission.ports is not None:
        used, letter = np.unique(transmission.ports * len(alphabet) + letter, return_inverse=True)
        ports, alphabet = used // len(alphabet), alphabet[used % len(alphabet)]
    group = transmission.rows.astype(np.intp) * len(alphabet) + letter
    needed = np.bincount(group, minlength=len(transmission.table) * len(alphabet))
    most = needed.reshape(-1, len(alphabet)).max(axis=0)
    # The body holds each PSK symbol as often as any pattern needs it. If that is too long, it holds
    # a fraction of them, and a pattern gets several bursts.
    copies = -(-most // -(-most.sum() // LONGEST_BODY))
    # A fixed shuffle within each port's part, so that known symbols can be found like a sync run.
    keys = np.frombuffer(stream("body", 4 * int(copies.sum())), "<u4")
    shuffle = np.lexsort((keys, ports.repeat(copies)))
    body = np.empty(len(shuffle), dtype=np.intp)
    body[shuffle] = np.arange(len(alphabet)).repeat(copies)

    # The n-th symbol with a given pattern and PSK symbol takes the n-th slot that suits both.
    rank = np.empty(len(group), dtype=np.intp)
    order = np.argsort(group.astype(np.min_scalar_type(len(needed))), kind="stable")
    rank[order] = np.arange(len(group)) - (np.cumsum(needed) - needed)[group[order]]
    repeat, place = np.divmod(rank, copies[letter])
    pairs, data_burst = np.unique(
        repeat * len(transmission.table) + transmission.rows, return_inverse=True
    )

    short = transmission.known and len(body) <= _SHORT_BODY
    gaps = _WIDE_GAPS if short else _GAPS
    is_pilot = _pilot_steps(len(pairs), _CLOSE_GAPS if free_running else gaps)
    rows = np.full(len(is_pilot), transmission.reference_row)
    rows[~is_pilot] = pairs % len(transmission.table)
    sync = 0 if transmission.known else SYNC_SLOTS
    quiet = max(transmission.quiet_slots // len(rows), 16)
    kinds = np.repeat(
        [
            SlotKind.GUARD,
            SlotKind.SYNC,
            SlotKind.DATA,
            SlotKind.GUARD,
            SlotKind.QUIET,
            SlotKind.GUARD,
        ],
        [GUARD_SLOTS // 2, sync, len(body), GUARD_SLOTS, quiet, GUARD_SLOTS // 2],
    ).astype(np.uint8)
    burst = Frame(kinds, np.zeros(len(kinds), np.complex64), np.zeros(len(kinds), np.uint16))
    burst.symbols[burst.slots(SlotKind.SYNC)] = known_symbols("SYNC", sync)
    burst.symbols[burst.slots(SlotKind.DATA)] = alphabet[body]
    slots = burst.slots(SlotKind.DATA)[shuffle[(np.cumsum(copies) - copies)[letter] + place]]
    if transmission.ports is not None:
        burst = burst.with_ports(ports[body])
    return Bursts(burst, rows, is_pilot, np.flatnonzero(~is_pilot)[data_burst], slots)


def _pilot_steps(data_bursts: int, gaps: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return for each step whether it is a pilot burst. The first and the last step are."""
    steps, runs = [True], itertools.cycle(gaps)
    while data_bursts:
        run = min(next(runs), data_bursts)
        steps += [False] * run + [True]
        data_bursts -= run
    return np.array(steps)
