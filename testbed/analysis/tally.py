"""Count errors and error vectors at one sweep point, block by block."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim.errors import ErrorCounts, Streams, bits_per_symbol, count_errors, proportion_interval
from testbed.common.levels import INSTRUMENTS, Levels
from testbed.records import Block, Codebook, Status

Interval = tuple[float, float]
# A Gaussian variable lies within this many standard deviations of its mean 95 % of the time.
Z_95 = 1.959964


@dataclass
class Tally:
    """The error statistics of one sweep point: counts, rates and their 95 % confidence intervals.

    Rates are NaN while there are no symbols. Each comes for three streams: `active` is the
    transmitter's stream, `backscatter` is the surface's, and `overall` is both together.

    Attributes:
        power_dbm: The transmit power of the sweep point.
        counts: The numbers of symbols, symbol errors and bit errors.
        blocks: How many blocks were counted.
        rejected: How many blocks were rejected and not counted, for each cause.
        levels: The units of the run, which say whether `power_dbm` is in dBm or dBFS.
    """

    power_dbm: float
    counts: ErrorCounts = field(default_factory=ErrorCounts)
    blocks: int = 0
    rejected: Counter[Status] = field(default_factory=Counter)
    levels: Levels = INSTRUMENTS
    _bits: Streams[int] = field(default_factory=lambda: Streams(0, 0, 0))
    _error_power: float = 0.0
    _error_power_squared: float = 0.0

    def add(self, block: Block, codebook: Codebook) -> None:
        if block.status is not Status.OK:
            self.rejected[block.status] += 1
            return
        symbols = block.symbols
        self.blocks += 1
        self.counts += count_errors(symbols["sent"], symbols["decided"], codebook.patterns)
        self._bits = bits_per_symbol(codebook.psk, codebook.patterns)
        points = (block.gain * codebook.points).astype(np.complex64)
        error = symbols["received"] - points[symbols["sent"]]
        power = (error.real**2 + error.imag**2) / np.mean(np.abs(points) ** 2)
        self._error_power += float(power.sum(dtype=np.float64))
        self._error_power_squared += float(np.square(power).sum(dtype=np.float64))

    @property
    def symbols(self) -> int:
        """The number of payload symbols that were counted."""
        return self.counts.symbols

    @property
    def ser(self) -> Streams[float]:
        """The symbol error rate of each stream, as a fraction."""
        return Streams(*map(self._per_symbol, self.counts.symbol_errors.as_dict().values()))

    @property
    def ber(self) -> Streams[float]:
        """The bit error rate of each stream, as a fraction."""
        errors, bits = self.counts.bit_errors.as_dict(), self._bits.as_dict()
        return Streams(*(self._per_symbol(errors[s]) / max(bits[s], 1) for s in errors))

    @property
    def evm_percent(self) -> float:
        """The error vector magnitude, in percent.

        It is the RMS distance from the constellation point that was sent, over the constellation's
        RMS radius.
        """
        return 100 * math.sqrt(self._per_symbol(self._error_power))

    def ser_interval(self, stream: str) -> Interval:
        """Return the 95 % confidence interval of a symbol error rate (Clopper–Pearson).

        Args:
            stream: "active", "backscatter" or "overall".

        Returns:
            The lower and the upper limit; both NaN if there are no symbols.
        """
        if not self.symbols:
            return (math.nan, math.nan)
        return proportion_interval(getattr(self.counts.symbol_errors, stream), self.symbols)

    def ber_interval(self, stream: str) -> Interval:
        """Return an approximate 95 % confidence interval of a bit error rate.

        The bits of one symbol do not go wrong independently, so this is the SER's interval scaled
        by BER/SER. With no errors, it is the SER's interval.

        Args:
            stream: "active", "backscatter" or "overall".

        Returns:
            The lower and the upper limit; both NaN if there are no symbols.
        """
        ser, ber = getattr(self.ser, stream), getattr(self.ber, stream)
        low, high = self.ser_interval(stream)
        return (low * ber / ser, high * ber / ser) if ser else (low, high)

    @property
    def evm_interval_percent(self) -> Interval:
        """The 95 % confidence interval of the EVM, taking the mean error power as Gaussian."""
        mean = self._per_symbol(self._error_power)
        variance = max(self._per_symbol(self._error_power_squared) - mean**2, 0)
        reach = Z_95 * math.sqrt(self._per_symbol(variance))
        return (100 * math.sqrt(max(mean - reach, 0)), 100 * math.sqrt(mean + reach))

    def as_dict(self) -> dict[str, Any]:
        """Return the statistics as plain data, with the keys of a sweep point in JSON output."""
        ser = self.ser.as_dict()
        return {
            "power_dbm": self.power_dbm,
            "symbols": self.symbols,
            "errors": self.counts.symbol_errors.as_dict(),
            "ser": ser,
            "ser_interval": {stream: self.ser_interval(stream) for stream in ser},
            "ber": self.ber.as_dict(),
            "ber_interval": {stream: self.ber_interval(stream) for stream in ser},
            "evm_percent": self.evm_percent,
            "evm_interval_percent": self.evm_interval_percent,
            "blocks": self.blocks,
            "rejected": {status.name.lower(): count for status, count in self.rejected.items()},
        }

    def _per_symbol(self, total: float) -> float:
        return total / self.symbols if self.symbols else math.nan
