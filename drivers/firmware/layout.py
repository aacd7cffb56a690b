"""How patterns are laid out for the chains of shift registers, and the limits that follow.

It needs no hardware, so the virtual bench takes its controller's memory and speed from here too.
"""

from drivers.firmware import config

PICO_HZ = 125_000_000

# The sequence takes 4 bytes an entry. With the table that is at most 128 KiB of the Pico's 264,
# which leaves the rest to MicroPython, this code and the copies of a request.
SEQUENCE_LENGTH = 16384
_TABLE_BYTES = 64 * 1024
_MOST_PATTERNS = 256

_CYCLES_BESIDE_THE_BITS = 6  # Of `programs.shifter`, for each pattern.
_BUSY_PERCENT = 90  # Of a symbol. The rest allows for a marker that jitters.
_HIGHEST_RATE_HZ = 1_000_000  # The timer's pulse must fit into a symbol.


class ChainLayout:
    """A surface's elements, dealt in equal runs to the chains, of which the last may be shorter.

    A pattern is stored as a *row*: the bits in the order in which they leave the data pins. Each
    shift clock takes `lanes` bits of it, of which bit c goes to chain c.
    """

    def __init__(self, elements: int, system_hz: int, chains: "int | None" = None) -> None:
        # A config.py may describe one chain on the SPI pins, and name its clock SPI_HZ.
        self.chains: int = getattr(config, "CHAINS", 1) if chains is None else chains
        shift_hz = int(getattr(config, "SPI_HZ", None) or config.SHIFT_HZ)
        for name, value, low, high in (
            ("ROWS * COLUMNS", elements, 1, 4096),
            ("CHAINS", self.chains, 1, 8),
            ("SHIFT_HZ", shift_hz, 100_000, system_hz // 2),
        ):
            if not low <= value <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {value}")
        self._elements = elements
        self._length = _divide_up(elements, self.chains)
        # Rows move in words of 32 bits, and a clock's bits must not straddle two of them.
        self.lanes = min(lanes for lanes in (1, 2, 4, 8) if lanes >= self.chains)
        self.row_bytes = 4 * _divide_up(self._length * self.lanes, 4)
        self.clocks = 8 * self.row_bytes // self.lanes
        # A fractional divider would make some clock periods shorter than SHIFT_HZ allows.
        self.shifter_hz = system_hz // _divide_up(system_hz, 2 * shift_hz)
        cycles = 2 * self.clocks + _CYCLES_BESIDE_THE_BITS
        self.shift_us = _divide_up(1_000_000 * cycles, self.shifter_hz)
        self.max_rate_hz = min(self.shifter_hz * _BUSY_PERCENT // (100 * cycles), _HIGHEST_RATE_HZ)
        self.table_size = min(_TABLE_BYTES // self.row_bytes, _MOST_PATTERNS)
        # Each byte with its bits moved apart, as it stands in the lane of chain 0.
        self._spread = [
            sum((value >> bit & 1) << bit * self.lanes for bit in range(8)).to_bytes(
                self.lanes, "big"
            )
            for value in range(256)
        ]

    def row(self, pattern: bytes) -> bytes:
        """Interleave a pattern. The padding goes first, and so falls off the chains' far ends."""
        bits, spread = 0, self._spread
        for chain in range(self.chains):
            values = pattern[chain * self._length : (chain + 1) * self._length]
            bits |= int.from_bytes(b"".join([spread[value] for value in values]), "big") << chain
        return bits.to_bytes(self.row_bytes, "big")

    def pattern(self, row: bytes) -> bytes:
        """Undo `row`."""
        bits, pattern = int.from_bytes(row, "big"), bytearray()
        for chain in range(self.chains):
            count = min(self._length, self._elements - len(pattern))
            mask = int.from_bytes(self._spread[0xFF] * count, "big")
            lane = (bits >> chain & mask).to_bytes(self.row_bytes, "big")
            for at in range(self.row_bytes - count * self.lanes, self.row_bytes, self.lanes):
                pattern.append(self._spread.index(lane[at : at + self.lanes]))
        return bytes(pattern)


def _divide_up(number: int, divisor: int) -> int:
    return (number + divisor - 1) // divisor
