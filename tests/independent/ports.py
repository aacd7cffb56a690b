"""A lab's own generator with several ports, and a room in which each has an antenna.

Each antenna lights the panel with a plane wave of its own, from another direction. The analyser
hears the sum of what it would hear from each antenna alone.
"""

import copy
from dataclasses import replace

import numpy as np

from drivers.protocols import Waveform
from tests.independent import devices
from tests.independent.impairments import amplitude
from tests.independent.scene import Burst, Scene

PORTS = 3


class _Antennas:
    """Stands in for the scene's channel. Its fields are numbers of patterns, to be looked up."""

    def __init__(self):
        self.patterns = []

    def fields(self, states):
        first = len(self.patterns)
        self.patterns += list(np.atleast_2d(states).copy())
        return np.arange(first, len(self.patterns))


class PortScene(Scene):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self._room = np.random.default_rng([self.seed, PORTS])
        self._channels = [copy.copy(self.channel) for _ in range(PORTS)]
        for channel in self._channels[1:]:
            channel._incident = channel._link(self._room)
            channel._static *= np.exp(2j * np.pi * self._room.random())
        self.turns, self.rows = np.ones(PORTS, complex), np.zeros((1, 1))
        self.channel, self.most_dbm = _Antennas(), -np.inf

    def port_fields(self, states):
        """State codes (K, N) to complex gains (K, PORTS)."""
        return np.column_stack([each.fields(states) for each in self._channels]) * self.turns

    def retune(self):
        self.turns[1:] = np.exp(2j * np.pi * self._room.random(PORTS - 1))

    def _transmit(self):
        self.most_dbm = max(self.most_dbm, self.transmitter.level_dbm)
        total = np.mean(np.sum(np.abs(self.rows) ** 2, axis=0))
        return self.rows * np.float32(amplitude(self.transmitter.level_dbm) / np.sqrt(total))

    def _signal(self, capture, count):
        fields = self.port_fields(np.array(self.channel.patterns))
        heard, state = np.zeros(count, np.complex64), self._rng.bit_generator.state
        for port in range(len(self.rows)):
            # The ports share an oscillator, so each must get the same draw of its phase.
            self._rng.bit_generator.state = state
            alone = replace(
                capture,
                bursts=[Burst(b.start_s, b.samples[port], b.rate_hz) for b in capture.bursts],
                switches=[(times_s, fields[at, port]) for times_s, at in capture.switches],
            )
            heard += super()._signal(alone, count)
        self.channel.patterns.clear()
        return heard


class Generator(devices.Generator):
    ports = PORTS

    def configure(self, frequency_hz: float) -> None:
        super().configure(frequency_hz)
        self._scene.retune()

    def load(self, waveform: Waveform) -> None:
        self.load_ports([waveform])

    def load_ports(self, waveforms) -> None:
        self._require(1 <= len(waveforms) <= PORTS, "it has no such ports")
        self._require(len({w.samples.size for w in waveforms}) == 1, "the lengths differ")
        for waveform in waveforms:
            super().load(waveform)
        self._scene.rows = np.array([waveform.samples for waveform in waveforms])
