"""An emulated ADALM-Pluto, written from libiio's server and Analog Devices' Linux drivers."""

import errno
import math
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from sim.bench.devices.pluto import iiod
from sim.bench.devices.pluto.buffers import OpenBuffer, ReceiveQueue
from sim.bench.devices.pluto.transceiver import (
    ADC,
    DAC,
    GAIN_MODE,
    RX_GAIN,
    RX_LO,
    TX_GAIN,
    TX_LO,
    TX_POWERDOWN,
    Attribute,
    EmulatedTransceiver,
    refusal,
)
from sim.bench.rf.radio_ports import RadioPorts
from sim.bench.server import ClientHandler, Server, Wire

_REGISTER = Attribute(ADC, "DEBUG", "", "direct_reg_access")
_STATUS, _OVERFLOW = 0x80000088, 4
# The output of a full-scale tone, and the input that gives one, both at a gain of 0 dB.
_OUTPUT_DBM, _INPUT_DBM = 7.0, 0.0
_AGC_TARGET_DBFS = -15.0
_MOST_BUFFERS, _MOST_SAMPLES = 64, 1 << 22
_TONE_PERIOD = 256
_STALL_S = 0.02


class EmulatedPluto:
    """A revision C Pluto. Changes to `extended` and `two_channels` take effect at `boot`.

    Attributes:
        extended: Whether its tuning range has been extended from that of a new Pluto.
        two_channels: Whether it offers the settings of its second antennas, which are not wired.
        buffer_counts: How many buffers the kernel queues for each data device.
    """

    # USB 2 carries about 5 million samples a second.
    wire = Wire(20e6, 0.3e-3)

    def __init__(self, ports: RadioPorts) -> None:
        self._ports, self._lock = ports, ports.signal_path.lock
        self.extended, self.two_channels = True, False
        self.boot()

    def serve(self, stack: ExitStack) -> tuple[str, dict[str, Any]]:
        server = Server(self._ports.role, self, self._ports.signal_path)
        return f"ip:127.0.0.1:{stack.enter_context(closing(server)).port}", {}

    def accept_client(self) -> ClientHandler:
        return iiod.IiodClient(self)

    def greet(self) -> bytes:
        return b""

    def tick(self) -> None:
        """A Pluto has no watchdog."""

    def restart(self) -> bytes:
        """Do nothing: the fault `reset` restarts boards, but not instruments."""
        return b""

    def boot(self) -> None:
        """Lose every setting and buffer, and start to transmit."""
        with self._lock:
            self.transceiver = EmulatedTransceiver(self.extended, self.two_channels)
            self.buffer_counts, self._buffers = {ADC: 4, DAC: 4}, dict[str, OpenBuffer]()
            self._queue: ReceiveQueue | None = None
            self._register = 0
            self._ports.receive.stop()
            self._select("tones")

    @property
    def transmitting(self) -> bool:
        return not self.transceiver.numbers[TX_POWERDOWN]

    def describe(self) -> str:
        chip = "AD9364" if self.extended else "AD9363A"
        facts = {
            "hw_model": f"Analog Devices PlutoSDR Rev.C (Z7010-{chip})",
            "hw_serial": f"VIRTUAL-{self._ports.role}",
            "fw_version": "v0.32",
        }
        return iiod.description(facts, [*self.transceiver.attributes, _REGISTER])

    def read(self, attribute: Attribute) -> str:
        with self._lock:
            if attribute != _REGISTER:
                return self.transceiver.read(self._known(attribute))
            overflowed = not self._queue or self._queue.overflowed or self._queue.losing() > 0
            return hex(_OVERFLOW * (self._register == _STATUS and overflowed))

    def write(self, attribute: Attribute, text: str) -> None:
        with self._lock:
            if attribute == _REGISTER:
                self._register, *value = (int(word, 0) for word in text.split())
                if self._queue and self._register == _STATUS and sum(value) & _OVERFLOW:
                    self._queue.overflowed = False
                return
            self.transceiver.write(self._known(attribute), text)
            if attribute.name == "raw":
                self._select("tones" if int(text) else "zeros")
            elif self._source == "tones":
                self._select("tones")
            self._set_output()

    def set_buffer_count(self, device: str, count: int) -> None:
        if device in self._buffers or count < 1:
            raise refusal(errno.EBUSY if count > 0 else errno.EINVAL)
        self.buffer_counts[device] = min(count, _MOST_BUFFERS)

    def open(self, client: object, device: str, samples: int, mask: int, cyclic: bool) -> None:
        with self._lock:
            if device in self._buffers:
                raise refusal(errno.EBUSY)
            if device not in (ADC, DAC) or mask != 3 or not 0 < samples <= _MOST_SAMPLES:
                raise refusal()
            self._buffers[device] = OpenBuffer(client, samples, cyclic)
            if device == DAC:
                self._select("buffer")
            else:
                rate_hz, count = self.transceiver.rate_hz(ADC), self.buffer_counts[ADC]
                self._queue = ReceiveQueue(self._ports, rate_hz, samples, count)

    def buffer_bytes(self, client: object, device: str) -> int:
        return 4 * self._buffer(client, device).samples

    def refill(self, client: object) -> bytes:
        transceiver, numbers = self.transceiver, self.transceiver.numbers
        if not (queue := self._queue):
            raise refusal(errno.EBADF)
        samples = queue.refill(numbers[RX_LO], _INPUT_DBM - numbers[RX_GAIN])
        if transceiver.texts[GAIN_MODE] != "manual":
            level_dbfs = 10 * math.log10(float(np.mean(np.abs(samples) ** 2)) + 1e-12)
            gain_db = numbers[RX_GAIN] + round(_AGC_TARGET_DBFS - level_dbfs)
            numbers[RX_GAIN] = float(np.clip(gain_db, *transceiver.gain_range_db))
        return (samples.view(np.float32) * 2048).astype("<i2").tobytes()

    def push(self, client: object, data: bytes) -> None:
        """Start to play a buffer, or queue it behind those that still play. Zeros follow it."""
        path = self._ports.signal_path
        if path.faults.occurs("generator", "late_burst"):
            path.sleep_until(path.now_s + _STALL_S)
        with self._lock:
            buffer, rate_hz = self._buffer(client, DAC), self.transceiver.rate_hz(DAC)
            if len(data) % 8 or (buffer.cyclic and buffer.pushed):
                raise refusal(errno.EINVAL if len(data) % 8 else errno.EBUSY)
            buffer.pushed = True
            if self._source != "buffer":
                return
            values = (np.frombuffer(data, "<i2") >> 4).astype(np.float32) / np.float32(2048)
            self._ports.transmit.play(values.view(np.complex64), rate_hz, repeats=buffer.cyclic)
            others_s = (self.buffer_counts[DAC] - 1) * buffer.samples / rate_hz
            free_at_s = self._ports.transmit.busy_until_s - others_s
        if not buffer.cyclic:
            path.sleep_until(free_at_s)

    def close(self, client: object, device: str) -> None:
        with self._lock:
            if device not in self._buffers or self._buffers[device].client is not client:
                return
            del self._buffers[device]
            if device == DAC:
                # The kernel goes back to the tones, even if they were disabled.
                self._select("tones")
            else:
                self._queue = None
                self._ports.receive.stop()

    def _buffer(self, client: object, device: str) -> OpenBuffer:
        if (buffer := self._buffers.get(device)) is None or buffer.client is not client:
            raise refusal(errno.EBADF)
        return buffer

    def _known(self, attribute: Attribute) -> Attribute:
        if attribute not in self.transceiver.attributes:
            raise refusal(errno.ENOENT)
        return attribute

    def _select(self, source: str) -> None:
        """Feed the converter from the "tones", from the "buffer" or with "zeros"."""
        self._source, tone, rate_hz = source, self.transceiver.tone, self.transceiver.rate_hz(DAC)
        self._ports.transmit.stop()
        self._set_output()
        if source == "tones" and any(tone(k, "scale") for k in range(4)):
            samples, turn = np.zeros(_TONE_PERIOD, "c8"), np.arange(_TONE_PERIOD) / _TONE_PERIOD
            for k, axis in enumerate((1, 1, 1j, 1j)):
                cycles = round(tone(k, "frequency") / rate_hz * _TONE_PERIOD)
                angles = 2 * np.pi * (cycles * turn + tone(k, "phase") / 360_000)
                samples += axis * tone(k, "scale") * np.sin(angles)
            self._ports.transmit.play(samples, rate_hz, repeats=True)

    def _set_output(self) -> None:
        numbers, on = self.transceiver.numbers, self.transmitting
        level_dbm = _OUTPUT_DBM + numbers[TX_GAIN] if on else -math.inf
        self._ports.transmit.set(numbers[TX_LO], level_dbm, on)
