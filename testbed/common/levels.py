"""What the levels of a bench are measured against."""

from dataclasses import asdict, dataclass

ABSOLUTE, RELATIVE = "dBm", "dBFS"
VNA_CHAIN = "the VNA"
"""How the chain of a network analyser's calibration begins."""


@dataclass(frozen=True)
class Levels:
    """The units of every level in a run or a calibration, including those whose names end in dbm.

    An instrument's levels are absolute, in "dBm". A software radio does not know dBm, so its levels
    are in "dBFS", relative to its converter's full scale, unless the bench file gives the measured
    power of that full scale. With "dBFS", full scale also takes the place of 1 mW in every power
    and amplitude that is not in decibels.

    Attributes:
        transmit: The unit of transmit powers.
        receive: The unit of received levels and of the noise.
        chain: The radios and gains, or the VNA, that the levels hold for, in words. It is empty if
            both ends are instruments. A field from another chain differs by one factor.
    """

    transmit: str = ABSOLUTE
    receive: str = ABSOLUTE
    chain: str = ""

    @property
    def relative(self) -> bool:
        """Whether the levels of either end are in dBFS."""
        return RELATIVE in (self.transmit, self.receive)

    def sent(self, *powers: float) -> str:
        """Write one or more transmit powers with their unit, as in "-20, -18 dBFS"."""
        return f"{', '.join(f'{power:g}' for power in powers)} {self.transmit}"

    def received(self, level: float, decimals: int = 1) -> str:
        """Write a received level with its unit, as in "-41.5 dBFS"."""
        return f"{level:.{decimals}f} {self.receive}"

    def __str__(self) -> str:
        units = f"{self.transmit} sent and {self.receive} received"
        units = self.transmit if self.transmit == self.receive else units
        return units + f" ({self.chain})" * bool(self.chain)

    def as_dict(self) -> dict[str, str]:
        """Return the three attributes, as `--json` prints them under `levels`."""
        return asdict(self)


INSTRUMENTS = Levels()
"""The levels of a signal generator and a signal analyser, which are all in dBm."""


def amplitude_unit(unit: str) -> str:
    """Return the unit of an amplitude whose square, in decibels, is a level in `unit`."""
    return "full scale" if unit == RELATIVE else "sqrt(mW)"
