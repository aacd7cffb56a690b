"""Each check passes a sound driver, and names the fault of a broken one."""

from contextlib import closing

import numpy as np
import pytest

from drivers import contract
from drivers.controller import ControllerAmplifiers
from drivers.errors import DeviceError, NoTrigger
from drivers.keysight_e36300 import KeysightE36300
from drivers.keysight_mxg import KeysightMxg
from drivers.protocols import Identity, Recording


class NoiseAnalyser:
    identity = Identity("Lab", "Analyser", "1", "1")

    def __init__(self):
        self.armed, self.rng = None, np.random.default_rng(1)

    def settings(self):
        return {}

    def configure(self, frequency_hz, sample_rate_hz, max_level_dbm):
        self.rate_hz = sample_rate_hz

    def reference_locked(self):
        return True

    def arm(self, duration_s, triggered=True):
        if duration_s <= 0:
            raise DeviceError("Analyser", "too short")
        self.armed = (duration_s, triggered)

    def fetch(self):
        armed, self.armed = self.armed, None
        if armed is None:
            raise DeviceError("Analyser", "not armed")
        if armed[1]:
            raise NoTrigger("Analyser", "no trigger")
        noise = self.rng.normal(size=int(armed[0] * self.rate_hz) + 1).astype(np.complex64)
        return Recording(noise, self.rate_hz, False)


@pytest.fixture
def surface(connect):
    board, surface = connect()
    return surface, contract.check_surface, lambda: board.latched[-1] == b"\4" * 4


@pytest.fixture
def amplifiers(connect):
    board, surface = connect(amplifier_group_size=2)
    return ControllerAmplifiers(surface), contract.check_amplifiers, lambda: not board.powered


@pytest.fixture
def supply(instrument):
    peer = instrument("Keysight,E36312A,1,1")
    peer.replies |= {"MEAS:VOLT? (@1)": "0", "MEAS:CURR? (@1)": "0"}
    with closing(KeysightE36300(peer.resource, 1)) as supply:
        yield supply, lambda s: contract.check_supply(s, 5, 1), lambda: not supply.is_powered()


@pytest.fixture
def generator(instrument):
    peer = instrument("Agilent,N5182B,1,1")
    peer.replies[":ROSC:SOUR?"] = "INT"
    with closing(KeysightMxg(peer.resource)) as generator:
        yield generator, contract.check_generator, lambda: not generator.is_rf_on()


@pytest.fixture
def analyser():
    return NoiseAnalyser(), contract.check_analyser, lambda: True


@pytest.mark.parametrize("role", ["surface", "amplifiers", "supply", "generator", "analyser"])
def test_a_sound_driver_passes(request, role):
    driver, check, is_off = request.getfixturevalue(role)
    check(driver)
    assert is_off()


def fail(*_):
    raise DeviceError("Device", "it broke")


def spoil(samples):
    return lambda real: Recording(samples(real().samples), 1e6, False)


@pytest.mark.parametrize(
    ("role", "method", "broken", "message"),
    [
        ("surface", "read_pattern", lambda real: real()[::-1], "read back wrong"),
        ("surface", "set_pattern", lambda real, s: real(np.resize(s, 4)), "too short was accepted"),
        ("surface", "set_pattern", lambda real, s: real(s.reshape(4)), "raised ValueError"),
        ("surface", "disarm", lambda real: real() + 1, "counted marker edges"),
        ("surface", "settings", lambda real: {"x": [1]}, "setting x"),
        ("amplifiers", "select", lambda real, elements: None, "too short was accepted"),
        ("amplifiers", "is_powered", lambda real: False, "power did not switch on"),
        ("supply", "configure", lambda real, volts, amps: real(5, 1), "not a number was accepted"),
        ("supply", "set_power", lambda real, on: real(False), "did not switch on"),
        ("generator", "set_level", lambda real, dbm: real(dbm + 3), "-67.5 dBm became -64.5"),
        ("generator", "trigger", lambda real: fail(real()), "valid request failed.*it broke"),
        ("analyser", "fetch", spoil(lambda samples: samples[2:]), "too short"),
        ("analyser", "fetch", spoil(np.ones_like), "very same samples"),
        ("analyser", "arm", lambda real, s, triggered=True: real(s, False), "raise NoTrigger"),
    ],
)
def test_a_broken_driver_fails_and_is_left_off(request, role, method, broken, message):
    driver, check, is_off = request.getfixturevalue(role)
    real = getattr(driver, method)
    setattr(driver, method, lambda *args, **keywords: broken(real, *args, **keywords))
    with pytest.raises(AssertionError, match=message):
        check(driver)
    assert is_off()
