"""A generator and an analyser that are one device, as a software-defined radio is.

Describe it in one section of a bench file:

    [radio]
    driver = "own_radio.py:OwnRadio"
    resource = "usb:1"
    tx_gain_db = -20.0
    rx_gain_db = 30.0

The gains stay fixed. Levels are in dBFS, unless the section also gives a measured full scale.

To put both halves through the checks that every generator and analyser must pass, run:

    python own_radio.py

`Radio` stands in for a maker's library, so this runs with no hardware. Replace it with yours.
"""

import math
from contextlib import closing
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.contract import check_analyser, check_generator
from drivers.errors import DeviceError, NoTrigger
from drivers.protocols import Identity, Recording, Settings, Waveform


class Radio:
    """A made-up radio that hears its own output through a 50 dB attenuator.

    Like most real ones, it cannot be opened twice.
    """

    _claimed: ClassVar[set[str]] = set()

    def __init__(self, address: str) -> None:
        if address in self._claimed:
            raise OSError("the radio is busy")
        self._claimed.add(address)
        # A serial number that begins with VIRTUAL marks every capture as not real.
        self.address, self.serial = address, "VIRTUAL-RADIO"
        self.carrier_hz, self.output_on = 1e9, False
        self.tx_gain_db = self.rx_gain_db = 0.0
        self._heard: NDArray[np.complex64] | None = None
        self._rng = np.random.default_rng(0)

    def start_receiving(self, on_transmit: bool) -> None:
        self._heard = None if on_transmit else np.empty(0, np.complex64)

    def transmit(self, samples: NDArray[np.complex64]) -> None:
        gain_db = self.tx_gain_db - 50 + self.rx_gain_db
        self._heard = samples * (self.output_on * 10 ** (gain_db / 20))

    def read(self, count: int) -> NDArray[np.complex64]:
        if self._heard is None:
            raise TimeoutError
        samples = self._rng.normal(0, 1e-5, 2 * count).astype(np.float32).view(np.complex64)
        samples[: len(self._heard)] += self._heard[:count]
        return samples

    def close(self) -> None:
        self._claimed.discard(self.address)


class OwnRadio:
    """The driver. The testbed builds it once, and then asks it for each role."""

    def __init__(self, resource: str) -> None:
        try:
            self._radio = Radio(resource)
        except OSError as error:
            raise DeviceError(
                f"Radio at {resource}", str(error), "Close other programs."
            ) from error

    def as_generator(self, gain_db: float = 0.0, full_scale_dbm: float = 0.0) -> "Transmitter":
        """Without a measured full scale, 0 dBFS takes the place of 0 dBm in both halves."""
        self._radio.tx_gain_db = gain_db
        return Transmitter(self._radio, full_scale_dbm)

    def as_analyser(self, gain_db: float = 0.0, full_scale_dbm: float = 0.0) -> "Receiver":
        self._radio.rx_gain_db = gain_db
        return Receiver(self._radio, full_scale_dbm)

    def close(self) -> None:
        self._radio.close()


class _Half:
    """What the transmitter and the receiver have in common."""

    def __init__(self, radio: Radio, full_scale_dbm: float) -> None:
        self._radio, self._name = radio, f"Radio at {radio.address}"
        self._full_scale_dbm = full_scale_dbm
        self.identity = Identity("Our lab", "Radio", radio.serial, firmware="1")

    def settings(self) -> Settings:
        return {"frequency_hz": self._radio.carrier_hz}

    def close(self) -> None:
        """A half has nothing of its own to release."""


class Transmitter(_Half):
    """It sets a level by scaling the samples, and leaves the gain alone."""

    def __init__(self, radio: Radio, full_scale_dbm: float) -> None:
        super().__init__(radio, full_scale_dbm)
        self._scale = 0.0
        self._samples: NDArray[np.complex64] | None = None

    def configure(self, frequency_hz: float) -> None:
        self.set_rf(False)
        self._radio.carrier_hz, self._samples = frequency_hz, None

    def load(self, waveform: Waveform) -> None:
        self.set_rf(False)
        if not np.abs(waveform.samples).max() <= 1.0001:
            raise DeviceError(self._name, "the waveform is beyond full scale")
        self._samples = waveform.samples

    def set_level(self, level_dbm: float) -> float:
        if not math.isfinite(level_dbm):
            raise DeviceError(self._name, f"{level_dbm} is not a level")
        # The level is the mean over the whole waveform, its silences included.
        mean_dbm = self._full_scale_dbm + 10 * math.log10(np.mean(np.abs(self._loaded()) ** 2))
        scale = 10 ** ((level_dbm - mean_dbm) / 20)
        if scale * np.abs(self._loaded()).max() > 1:
            raise DeviceError(self._name, "its converter would clip", "Lower the power.")
        self._scale = scale
        return level_dbm

    def set_rf(self, on: bool) -> None:
        self._radio.output_on = on
        if self.is_rf_on() != on:
            raise DeviceError(self._name, "its output did not switch")

    def is_rf_on(self) -> bool:
        return self._radio.output_on

    def trigger(self) -> None:
        self._radio.transmit(self._loaded() * np.float32(self._scale))

    def _loaded(self) -> NDArray[np.complex64]:
        if self._samples is None:
            raise DeviceError(self._name, "no waveform is loaded")
        return self._samples


class Receiver(_Half):
    """The radio starts a recording when it transmits, so it needs no trigger cable."""

    def __init__(self, radio: Radio, full_scale_dbm: float) -> None:
        super().__init__(radio, full_scale_dbm)
        self._rate_hz, self._count = 1e6, 0

    def configure(self, frequency_hz: float, sample_rate_hz: float, max_level_dbm: float) -> None:
        # The gain is fixed, so the input range is always the converter's full scale.
        self._radio.carrier_hz, self._rate_hz = frequency_hz, sample_rate_hz

    def arm(self, duration_s: float, triggered: bool = True) -> None:
        if not duration_s > 0:
            raise DeviceError(self._name, "a recording must be longer than 0 s")
        self._count = math.ceil(duration_s * self._rate_hz)
        self._radio.start_receiving(on_transmit=triggered)

    def fetch(self) -> Recording:
        count, self._count = self._count, 0
        if not count:
            raise DeviceError(self._name, "no recording is armed")
        try:
            samples = self._radio.read(count)  # Scale yours, so that full scale is 1.
        except TimeoutError:
            raise NoTrigger(self._name, "nothing was transmitted") from None
        overload = bool(np.abs(samples).max() > 1)
        return Recording(samples * 10 ** (self._full_scale_dbm / 20), self._rate_hz, overload)

    def reference_locked(self) -> bool:
        return True  # Both halves run on one oscillator.


if __name__ == "__main__":
    with closing(OwnRadio("usb:1")) as radio:
        check_generator(radio.as_generator(gain_db=-20.0))
        check_analyser(radio.as_analyser(gain_db=30.0))
    print("Both drivers keep the contract.")
