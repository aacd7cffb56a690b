"""The steps that the driver of a family of software radios supplies."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings


class RadioDevice(ABC):
    """One radio, which runs at one sample rate for as long as it is open.

    Samples are `complex64`, and the converters' full scale is 1 in each of I and Q. The rules of
    `drivers.protocols` hold. `read_stream` is called by a thread of its own, while others transmit
    or switch off, so it must not hold them up.

    Attributes:
        name: The radio and its address, for messages.
        identity: The radio's maker, model and serial number.
        sample_rate_hz: The rate that the radio really uses, as it was read back.
    """

    name: str
    identity: Identity
    sample_rate_hz: float

    @abstractmethod
    def settings(self) -> Settings:
        """Read the settings of both halves back from the radio."""

    @abstractmethod
    def close(self) -> None:
        """Switch off a transmitter that was switched on, and release the radio. Never raises."""

    @abstractmethod
    def tune_transmitter(self, frequency_hz: float, gain_db: float) -> None:
        """Tune the transmitter and note its gain, but leave it off. Refuse what does not take."""

    @abstractmethod
    def switch_transmitter(self, on: bool) -> None:
        """Apply the gain; or end any burst and silence the output as far as the radio can."""

    @abstractmethod
    def is_transmitter_on(self) -> bool:
        """Ask the radio whether its transmitter is on."""

    @abstractmethod
    def load_burst(self, samples: NDArray[np.complex64]) -> None:
        """Keep the samples that `send_burst` sends. They may be loaded while RF is off.

        Their shape is (S,), or (T, S) for the first T of several ports.
        """

    @abstractmethod
    def send_burst(self) -> float | None:
        """Send the samples once, on a carrier whose phase runs on from the burst before.

        It returns when the host has done its part, so that the burst starts within a steady delay.
        A radio that times its bursts returns the start, in seconds after the first sample of its
        own stream, if one is running.
        """

    @abstractmethod
    def tune_receiver(self, frequency_hz: float, gain_db: float) -> None:
        """Tune the receiver and fix its gain. Refuse a setting that does not take."""

    @abstractmethod
    def start_stream(self) -> None:
        """Start to receive, with nothing left of an earlier stream."""

    @abstractmethod
    def read_stream(self) -> NDArray[np.complex64]:
        """Wait for the next few milliseconds of samples. Raise `StreamFault` if some are lost."""

    @abstractmethod
    def stop_stream(self) -> None:
        """Stop receiving. Raise `StreamFault` if the stream, or a burst during it, was spoilt."""

    def use_external_reference(self) -> None:
        """Run the radio from its 10 MHz input."""
        raise DeviceError(
            self.name, "it cannot be locked to a 10 MHz reference", "Set shared_reference = false."
        )

    def reference_locked(self) -> bool:
        """Ask whether the radio is locked to its 10 MHz input."""
        return False

    ports: int = 1
    """The number of phase-coherent transmit ports."""

    marks_bursts: bool = False
    """Whether a digital output of the radio rises at the start of each burst."""

    stream_began_by: float = math.inf
    """A `time.perf_counter` reading by which the stream had begun, if `start_stream` knows one."""

    last_burst_s: float | None = None
    """What `send_burst` last returned, which the generator notes for the analyser."""
