"""An emulated Pluto in a quiet scene, and a measure of what goes through it."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from drivers.pluto import Pluto
from drivers.protocols import Waveform
from drivers.transport.iiod import IiodLink
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import DeviceSet, VirtualBench

RATE_HZ = 300e3


class Rig:
    def __init__(self, stack, role="radio", **scene):
        quiet = {"noise": False, "impairments": False, "rows": 2, "columns": 2, "static_share": 1.0}
        near = {"tx_to_ris_m": 0.3, "ris_to_rx_m": 0.3, "direct_m": 0.3}
        devices = DeviceSet(**{"generator": None, "analyser": None, role: "pluto"})
        self.bench = stack.enter_context(
            VirtualBench(VirtualSettings(**quiet | near | scene), devices)
        )
        self.emulator, self.truth = self.bench.devices[role], self.bench.truth
        self.resource = self.bench.addresses[role][0]
        self.port, self.stack = int(self.resource.rpartition(":")[2]), stack

    def driver(self, resource=None, **options):
        options = {"timeout_s": 30} | options
        return self.stack.enter_context(closing(Pluto(resource or self.resource, **options)))

    def link(self):
        """A bare connection, as a careless driver or another program has."""
        link = IiodLink("Pluto", "127.0.0.1", self.port, 30)
        self.stack.callback(link.hang_up)
        return link

    def roles(self, radio=None, frequency_hz=5.5e9):
        """Both roles of a driver, with 2 ms of a tone at -10 dBFS loaded and RF on."""
        radio = radio or self.driver()
        generator = radio.as_generator(-20)
        analyser = self.stack.enter_context(closing(radio.as_analyser(20)))
        generator.configure(frequency_hz)
        analyser.configure(frequency_hz, RATE_HZ, 0.0)
        tone = np.exp(2j * np.pi * np.arange(600) / 10).astype(np.complex64)
        generator.load(Waveform(tone, RATE_HZ, np.zeros(600, bool)))
        generator.set_level(-10)
        generator.set_rf(True)
        return generator, analyser

    @property
    def path_db(self):
        """From full scale sent to full scale received, where the two gains add up to 0 dB."""
        states = self.truth.states[None]
        return 7 + 20 * np.log10(abs(self.truth.field(states, states > 99)[0]))

    def record(self, generator, analyser, bursts=1):
        analyser.arm(0.01, triggered=False)
        for _ in range(bursts):
            generator.trigger()
        # By the emulator's clock, so that a slow host cannot cut the bursts off.
        ports = self.emulator._ports
        analyser.wait_until(ports.signal_path.now_s - ports.receive.time_s(0))
        return analyser.fetch().samples

    def check_link(self, generator, analyser):
        """Two bursts arrive once each, at the level of the true channel and at their frequency."""
        samples = self.record(generator, analyser, bursts=2)
        amplitude = 10 ** ((self.path_db - 10) / 20)
        tone = samples[abs(samples) > amplitude / 2]
        assert len(tone) == pytest.approx(1200, abs=10)
        assert np.median(abs(tone)) == pytest.approx(amplitude, rel=0.02)
        turn = np.median(np.angle(tone[1:] * tone[:-1].conj()))
        assert turn == pytest.approx(2 * np.pi / 10, rel=0.02)


@pytest.fixture
def make_rig():
    with ExitStack() as stack:
        yield lambda *role, **scene: Rig(stack, *role, **scene)


@pytest.fixture
def rig(make_rig):
    return make_rig()
