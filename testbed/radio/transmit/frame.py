"""The frame: a block of payload symbols, with the known symbols that the receiver needs.

    guard | quiet | sync | pilot, data and probes … pilot, data and probes | sync | quiet | guard

An analyser does not keep its phase from one recording to the next, so every frame carries its own
sync runs and pilots. A slot is one symbol period. The lengths of the parts are design choices.
"""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from testbed.radio.reception import PILOT
from testbed.radio.transmit.transmission import QUIET_SLOTS, Transmission

GUARD_SLOTS = 8
# Correlating with 128 known symbols gains 21 dB over the noise.
SYNC_SLOTS = 128
PROBE_SLOTS = 256
_QPSK = np.array([1, 1j, -1, -1j], dtype=np.complex64)


class SlotKind(IntEnum):
    """What a slot is used for. The numbers are stored in capture files."""

    GUARD = 0
    """Silence that is never measured."""
    QUIET = 1
    """Silence on each pattern in turn, in which the noise is measured."""
    SYNC = 2
    """A run of known symbols on the reference pattern, which gives the timing and frequency."""
    PILOT = 3
    """A known symbol on the reference pattern, which gives the gain and phase."""
    PROBE = 4
    """A known symbol on each pattern in turn, which shows the field that the pattern gives."""
    DATA = 5
    PORT = 6
    """A symbol from another transmit port than the pilots', which the receiver only reads."""


@dataclass(frozen=True)
class Frame:
    """The kind, the symbol and the pattern of every slot, as three arrays of one length."""

    kinds: NDArray[np.uint8]
    symbols: NDArray[np.complex64]
    """The transmitter's symbol x, of magnitude 1, or 0 in silence."""
    rows: NDArray[np.uint16]
    """The row of the pattern table that the surface shows."""
    ports: NDArray[np.uint8] | None = None
    """If given, the transmit port that sends each slot alone, in place of the beam."""

    def __len__(self) -> int:
        return len(self.kinds)

    def slots(self, *kinds: SlotKind) -> NDArray[np.intp]:
        """Return the indices of the slots that are of any of these kinds."""
        if kinds not in self._slots:
            wanted = np.logical_or.reduce([self.kinds == np.uint8(kind) for kind in kinds])
            self._slots[kinds] = np.flatnonzero(wanted)
        return self._slots[kinds]

    @cached_property
    def _slots(self) -> dict[tuple[SlotKind, ...], NDArray[np.intp]]:
        return {}

    def with_ports(self, ports: NDArray[np.integer]) -> "Frame":
        """Return the frame in which each data slot is sent from one of these ports."""
        every = np.zeros(len(self), np.uint8)
        every[self.slots(SlotKind.DATA)] = ports
        kinds = np.where(every > 0, np.uint8(SlotKind.PORT), self.kinds)
        return Frame(kinds, self.symbols, self.rows, every)

    def pilots(
        self, received: NDArray[np.complex64], places: NDArray[np.float64] | None = None
    ) -> NDArray[np.void]:
        """Return a `PILOT` record for each known slot, given the values received in all slots.

        `places` gives the number to store for each slot. Stepped timing needs it, since time passes
        between its bursts.
        """
        slots = self.slots(SlotKind.QUIET, SlotKind.SYNC, SlotKind.PILOT, SlotKind.PROBE)
        pilots = np.empty(len(slots), PILOT)
        pilots["received"] = received[slots]
        pilots["sent"] = self.symbols[slots]
        pilots["slot"] = slots if places is None else places[slots]
        pilots["pattern"] = self.rows[slots]
        pilots["kind"] = self.kinds[slots]
        return pilots


def stream(label: str, size: int) -> bytes:
    """Return pseudo-random bytes that depend on `label` alone, and on no library's version."""
    return hashlib.shake_256(label.encode()).digest(size)


def known_symbols(label: str, count: int) -> NDArray[np.complex64]:
    """Return the pseudo-random QPSK sequence that belongs to `label`."""
    choices = np.frombuffer(stream(label, count), dtype=np.uint8) & 3
    return _QPSK.take(choices)


def balanced_symbols(label: str, repeats: int, count: int) -> NDArray[np.complex64]:
    """Return QPSK of shape (repeats, count) whose columns hold each symbol once in four rows.

    A DC offset, carrier leakage and an IQ image then cancel in a column's mean of y·x*.
    """
    keys = np.frombuffer(stream(label, 8 * count * -(-repeats // 4)), "<u2").reshape(-1, 4, count)
    choices = np.argsort(keys, axis=1).reshape(-1, count)[:repeats]
    return _QPSK.take(choices)


def frame_slots(data: int, pilot_spacing: int, probes: int = PROBE_SLOTS) -> int:
    """Return the length in slots of a frame that carries `data` payload symbols."""
    return 2 * (GUARD_SLOTS + QUIET_SLOTS + SYNC_SLOTS) + _body_slots(data + probes, pilot_spacing)


def data_capacity(slots: int, pilot_spacing: int, probes: int = PROBE_SLOTS) -> int:
    """Return the most payload symbols that fit in a frame of `slots`; below 1 if none does."""
    body = slots - frame_slots(0, pilot_spacing, 0)
    return body - (body + 1) // pilot_spacing - probes


def frame_of(transmission: Transmission, pilot_spacing: int) -> Frame:
    """Build the frame of a transmission, with one pilot in every `pilot_spacing` slots."""
    symbols, table_rows = transmission.symbols, len(transmission.table)
    probes = 0 if transmission.known else PROBE_SLOTS
    carried = len(symbols) + probes
    body = np.full(_body_slots(carried, pilot_spacing), SlotKind.DATA, dtype=np.uint8)
    body[pilot_spacing - 1 :: pilot_spacing] = SlotKind.PILOT
    between_pilots = np.flatnonzero(body == np.uint8(SlotKind.DATA))
    body[between_pilots[np.arange(probes) * carried // max(probes, 1)]] = SlotKind.PROBE
    head = np.repeat(
        [SlotKind.GUARD, SlotKind.QUIET, SlotKind.SYNC], [GUARD_SLOTS, QUIET_SLOTS, SYNC_SLOTS]
    )
    head = head.astype(np.uint8)
    more_quiet = max(transmission.quiet_slots - 2 * QUIET_SLOTS, 0)
    sync, rest = np.split(head[::-1], [SYNC_SLOTS])
    kinds = np.concatenate([head, body, sync, np.full(more_quiet, SlotKind.QUIET, np.uint8), rest])

    frame = Frame(
        kinds,
        np.zeros(len(kinds), dtype=np.complex64),
        np.full(len(kinds), transmission.reference_row, dtype=np.uint16),
    )
    for kind in (SlotKind.SYNC, SlotKind.PILOT, SlotKind.PROBE):
        slots = frame.slots(kind)
        frame.symbols[slots] = known_symbols(kind.name, len(slots))
    for kind in (SlotKind.QUIET, SlotKind.PROBE):
        slots = frame.slots(kind)
        # With more patterns than slots, an odd stride samples all parts of the pattern table.
        frame.rows[slots] = np.arange(len(slots)) * (table_rows // QUIET_SLOTS | 1) % table_rows
    data = frame.slots(SlotKind.DATA)
    frame.symbols[data] = symbols
    frame.rows[data] = transmission.rows
    return frame if transmission.ports is None else frame.with_ports(transmission.ports)


def _body_slots(carried: int, pilot_spacing: int) -> int:
    return carried + carried // (pilot_spacing - 1)
