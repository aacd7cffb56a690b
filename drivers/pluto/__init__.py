"""The driver for the ADALM-Pluto software radio. It needs none of Analog Devices' libraries."""

import re
import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, StreamFault
from drivers.pluto.transceiver import RECEIVED_DATA, SENT_DATA, Transceiver
from drivers.protocols import Settings
from drivers.radio import SoftwareRadio
from drivers.radio.off_guard import OffGuard
from drivers.transport.iiod import PORT, IiodLink

__all__ = ["Pluto"]

# Lower rates need a filter to be loaded, and higher ones are beyond the radio's bandwidth.
_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 2_083_334, 20_000_000
# Both converters have 12 bits, at the low end of a received word and the high end of a sent one.
_RX_FULL_SCALE, _TX_FULL_SCALE = 2048, 32768
_SAMPLE_BYTES = 4
# The kernel takes whole multiples of 8 bytes, and by default at most 16 MiB in one buffer.
_ALIGNMENT, _LONGEST_BURST = 8, 1 << 22
# Zeros around a burst, in case the FPGA drops the first samples or holds the last one.
_PADDING = 32
# The kernel's queue of 64 pieces lets the host fall 0.3 s behind.
_PIECE_S, _STREAM_BUFFERS, _USUAL_BUFFERS = 0.005, 64, 4
_PIECES_PER_CHECK = 50
_REGISTER, _STATUS, _OVERFLOW = f"{RECEIVED_DATA} DEBUG direct_reg_access", 0x80000088, 4


class Pluto(SoftwareRadio):
    """An ADALM-Pluto, which can be the generator, the analyser or both.

    A Pluto transmits from the moment that it boots. Tuning either half switches that off.

    Args:
        resource: The address, as "ip:HOST" or "ip:HOST:PORT". The USB cable is a network link, on
            which a new Pluto has the address "ip:192.168.2.1".
        sample_rate_hz: The rate of both converters, in samples per second.
        timeout_s: The longest that one exchange may take, in seconds.

    Raises:
        DeviceError: An argument is invalid, or no Pluto answers at that address.
    """

    def __init__(
        self, resource: str, *, sample_rate_hz: float = 2.4e6, timeout_s: float = 5.0
    ) -> None:
        self.name = name = f"Pluto at {resource}"
        self._address = _address(name, resource)
        is_number = isinstance(sample_rate_hz, int | float)
        if not (is_number and _LOWEST_RATE_HZ <= sample_rate_hz <= _HIGHEST_RATE_HZ):
            raise DeviceError(
                name,
                f"{sample_rate_hz!r} is not one of its sample rates",
                f"Give sample_rate_hz as a number from {_LOWEST_RATE_HZ} to {_HIGHEST_RATE_HZ}.",
            )
        if not timeout_s > 0:
            raise DeviceError(name, "the time-out must be above zero")
        # Setting the rate makes the chip transmit, so that waits until a half is tuned.
        self.sample_rate_hz = self._wanted_rate_hz = float(sample_rate_hz)
        # Each buffer has its own connection, so that none can hold up a switch-off.
        self._control, self._stream, self._bursts = (
            IiodLink(name, *self._address, timeout_s) for _ in range(3)
        )
        try:
            self._transceiver = Transceiver(name, self._control)
        except BaseException:
            self._control.hang_up()
            raise
        self.identity = self._transceiver.identity
        self._gain_db: float | None = None
        self._guard: OffGuard | None = None
        self._burst, self._pieces = b"", 0
        self._switched_on = self._streamed = False

    def settings(self) -> Settings:
        return self._transceiver.settings()

    def close(self) -> None:
        self._stream.hang_up()
        with suppress(DeviceError):
            if self._switched_on:
                self.switch_transmitter(False)
            if self._streamed:
                # The count outlasts this connection, and would give the next program old samples.
                self._control.set_buffer_count(RECEIVED_DATA, _USUAL_BUFFERS)
        if self._guard:
            self._guard.dismiss()
        self._guard, self._streamed = None, False
        self._bursts.hang_up()
        self._control.hang_up()

    def tune_transmitter(self, frequency_hz: float, gain_db: float) -> None:
        self._gain_db = None
        self.switch_transmitter(False)
        self.sample_rate_hz = self._transceiver.set_rate(self._wanted_rate_hz)
        self._transceiver.tune_transmitter(frequency_hz, gain_db)
        self._gain_db = gain_db

    def switch_transmitter(self, on: bool) -> None:
        if not on:
            try:
                self._transceiver.switch_off()
                self._switched_on = False
            finally:
                self._bursts.hang_up()
            return
        if self._gain_db is None:
            raise DeviceError(self.name, "its transmitter has not been tuned")
        self._require_settings()
        self._guard = self._guard or OffGuard(*self._address, self._transceiver.off_requests)
        self._switched_on = True
        self._transceiver.switch_on(self._gain_db)

    def is_transmitter_on(self) -> bool:
        return self._transceiver.is_on()

    def load_burst(self, samples: NDArray[np.complex64]) -> None:
        count = -(-(len(samples) + 2 * _PADDING) // _ALIGNMENT) * _ALIGNMENT
        if count > _LONGEST_BURST:
            raise DeviceError(
                self.name,
                f"a burst of {count:,} samples does not fit its buffer of {_LONGEST_BURST:,}",
                "Raise signal.symbol_rate_hz, or lower the radio's sample rate.",
            )
        values = np.ascontiguousarray(samples, np.complex64).view(np.float32) * _TX_FULL_SCALE
        # The converter drops the lowest four bits, so rounding to them here avoids a DC offset.
        values = np.clip(16 * np.rint(values / 16), -_TX_FULL_SCALE, _TX_FULL_SCALE - 16)
        words = np.zeros(2 * count, "<i2")
        words[2 * _PADDING :][: len(values)] = values
        self._burst = words.tobytes()

    def send_burst(self) -> None:
        """The Pluto plays a buffer once it has the whole of it, so a burst cannot run dry."""
        link, count = self._bursts, len(self._burst) // _SAMPLE_BYTES
        try:
            if link.buffer_samples != count:
                self._open(link, SENT_DATA, count, _USUAL_BUFFERS)
            link.write_buffer(SENT_DATA, self._burst)
        except DeviceError:
            link.hang_up()
            raise

    def tune_receiver(self, frequency_hz: float, gain_db: float) -> None:
        if not self._switched_on:
            self.switch_transmitter(False)
        self.sample_rate_hz = self._transceiver.set_rate(self._wanted_rate_hz)
        self._transceiver.tune_receiver(frequency_hz, gain_db)

    def start_stream(self) -> None:
        """A new buffer is opened, since an open one keeps the samples that nobody has read."""
        count = round(_PIECE_S * self.sample_rate_hz / _ALIGNMENT) * _ALIGNMENT
        self._pieces, self._streamed = 0, True
        try:
            self._open(self._stream, RECEIVED_DATA, count, _STREAM_BUFFERS)
            self.stream_began_by = time.perf_counter()
            # Until now nothing took the converter's samples, which counts as an overflow.
            self._stream.write(_REGISTER, f"{_STATUS:#x} {_OVERFLOW:#x}")
        except DeviceError:
            self._stream.hang_up()
            raise

    def read_stream(self) -> NDArray[np.complex64]:
        data = self._stream.read_buffer(RECEIVED_DATA, self._stream.buffer_samples * _SAMPLE_BYTES)
        self._pieces += 1
        if self._pieces % _PIECES_PER_CHECK == 0:
            self._check_overflow()
        values = np.frombuffer(data, "<i2").astype(np.float32) / np.float32(_RX_FULL_SCALE)
        return values.view(np.complex64)

    def stop_stream(self) -> None:
        try:
            if self._stream.buffer_samples:
                self._check_overflow()
        finally:
            self._stream.hang_up()

    def _open(self, link: IiodLink, device: str, samples: int, buffers: int) -> None:
        link.hang_up()
        self._require_settings()
        link.set_buffer_count(device, buffers)
        link.open_buffer(device, samples)

    def _require_settings(self) -> None:
        """Notice a restart by the sample rate, which is then 30.72 MS/s again."""
        if not self._transceiver.runs_at(self._wanted_rate_hz):
            self.switch_transmitter(False)
            raise DeviceError(
                self.name,
                "it has lost its settings",
                "Check its USB cable and its supply, and close any other program that uses it.",
            )

    def _check_overflow(self) -> None:
        """Lost samples leave no mark in the stream, only a bit in a register of the FPGA."""
        self._stream.write(_REGISTER, _STATUS)
        if not re.fullmatch(r"0x[0-9a-fA-F]+", status := self._stream.read(_REGISTER)):
            raise DeviceError(self.name, f"its status register reads {status[:40]!r}")
        if int(status, 16) & _OVERFLOW:
            raise StreamFault(
                self.name,
                "it lost samples, since they were not fetched in time",
                "If this recurs, lower its sample rate, and plug it in without a USB hub.",
            )


def _address(name: str, resource: str) -> tuple[str, int]:
    """An IPv6 address stands in square brackets."""
    text = resource.strip()
    if text.lower().startswith("usb:"):
        raise DeviceError(
            name,
            "a usb: address is not needed, since the Pluto's USB cable is also a network link",
            'Give its network address, which is "ip:192.168.2.1" unless it has been changed.',
        )
    found = re.fullmatch(r"(?:ip:)?+(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?", text, re.I | re.A)
    if not found or not 0 < int(found[3] or PORT) < 1 << 16:
        raise DeviceError(
            name, "that is not the address of a Pluto", 'Write it as "ip:HOST" or "ip:HOST:PORT".'
        )
    return found[1] or found[2], int(found[3] or PORT)
