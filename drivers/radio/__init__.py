"""What all software radios share: each can be a generator, an analyser, or both.

A family's driver inherits from `SoftwareRadio`, and supplies the few steps that `device` lists.
`generator` and `analyser` build the two roles from those steps.
"""

from drivers.protocols import Analyser, Generator
from drivers.radio.analyser import RadioAnalyser
from drivers.radio.device import RadioDevice
from drivers.radio.generator import RadioGenerator


class SoftwareRadio(RadioDevice):
    """The base class of the radios' drivers, which offers the two roles."""

    def as_generator(self, gain_db: float, full_scale_dbm: float | None = None) -> Generator:
        """Return the radio's transmitter in the role of a generator. It has no marker output.

        Args:
            gain_db: The transmit gain, which stays fixed. Levels are set by scaling the samples.
            full_scale_dbm: The measured output power of a full-scale tone at that gain. With None,
                levels are in dB relative to full scale (dBFS) in place of dBm.

        Returns:
            The generator. Closing it leaves the radio open.
        """
        return RadioGenerator(self, gain_db, full_scale_dbm or 0.0)

    def as_analyser(
        self, gain_db: float, full_scale_dbm: float | None = None, shared_reference: bool = False
    ) -> Analyser:
        """Return the radio's receiver in the role of an analyser. It has no trigger input.

        Args:
            gain_db: The receive gain, which stays fixed.
            full_scale_dbm: The measured input power that gives a full-scale tone at that gain. With
                None, a sample of magnitude 1 is full scale in place of 1 mW.
            shared_reference: Whether to run the radio from its 10 MHz input.

        Returns:
            The analyser. Closing it leaves the radio open.
        """
        return RadioAnalyser(self, gain_db, full_scale_dbm or 0.0, shared_reference)
