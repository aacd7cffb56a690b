"""What the levels of a bench are measured against."""

from dataclasses import dataclass

ABSOLUTE, RELATIVE = "dBm", "dBFS"


@dataclass(frozen=True)
class Levels:
    """The units of every level in a run or a calibration, including those whose names end in dbm.

    An instrument's levels are absolute, in "dBm". A software radio does not know dBm, so its levels
    are in "dBFS", relative to its converter's full scale, unless the bench file gives the measured
    power of that full scale.

    Attributes:
        transmit: The unit of transmit powers.
        receive: The unit of received levels and of the noise.
        chain: The radios and gains that the levels hold for, in words. It is empty if both ends
            are instruments. A field that was measured with another chain differs by one factor.
    """

    transmit: str = ABSOLUTE
    receive: str = ABSOLUTE
    chain: str = ""
