"""The drivers of network analysers against their emulators, and scikit-rf's clients too."""

from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from drivers.contract import check_network_analyser
from drivers.errors import DeviceError
from drivers.keysight_ena import CopperMountain, KeysightEna
from drivers.keysight_pna import KeysightPna
from drivers.protocols import Sweep
from drivers.rs_znb import RsZnb
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import DeviceSet, VirtualBench

DRIVERS = {
    "keysight-pna": KeysightPna,
    "keysight-ena": KeysightEna,
    "copper-mountain": CopperMountain,
    "rs-znb": RsZnb,
}
BAND = Sweep(5.2e9, 5.8e9, 21, 1e4, -10.0)
each_family = pytest.mark.parametrize("family", DRIVERS)


class Lab:
    """An emulated VNA, which a test can also work by hand, as from its front panel."""

    def __init__(self, stack, family, **scene):
        settings = VirtualSettings(**{"noise": False, "impairments": False} | scene)
        devices = DeviceSet(generator=None, analyser=None, vna=family)
        self.bench = stack.enter_context(VirtualBench(settings, devices))
        self.emulator, self.address = self.bench.devices["vna"], self.bench.addresses["vna"][0]
        self._stack, self._family = stack, family
        self._feed = self.emulator.accept_client()

    def open(self, timeout_s=5):
        driver = DRIVERS[self._family](self.address, timeout_s=timeout_s)
        return self._stack.enter_context(closing(driver))

    def send(self, message):
        return self._feed(message.encode() + b"\n").decode("latin-1").strip()

    def true_s21(self, frequencies_hz):
        states = self.bench.truth.states[None]
        return self.bench.truth.s21(states, states < 0, frequencies_hz)[0]


@pytest.fixture
def lab():
    with ExitStack() as stack:
        yield lambda family, **scene: Lab(stack, family, **scene)


def measure(vna, sweep=BAND):
    vna.configure(sweep)
    vna.set_rf(True)
    vna.sweep()
    return vna.fetch()


@each_family
def test_the_contract_is_kept(lab, family):
    check_network_analyser(lab(family, noise=True).open())


def test_the_contract_catches_a_driver_that_hands_out_an_old_sweep(lab):
    vna = lab("rs-znb", noise=True).open()
    start, calls = vna._start, []
    vna._start = lambda: vna._scpi.write("*OPC") if calls else (calls.append(1), start())
    with pytest.raises(AssertionError, match="very same values"):
        check_network_analyser(vna)
    assert not vna.is_rf_on()


@each_family
@pytest.mark.parametrize(
    "sweep", [BAND, replace(BAND, stop_hz=5.2e9, points=1)], ids=["band", "one"]
)
def test_s21_is_measured_whatever_the_lab_left(lab, family, sweep):
    here = lab(family, real_time=True)
    here.send("SENS:AVER ON;:SENS:SWE:TYPE LOG;:FORM:BORD NORM;:TRIG:SOUR EXT;*OPC;:NONSENSE")
    vna = here.open()
    assert measure(vna, sweep) == pytest.approx(here.true_s21(sweep.frequencies_hz), rel=1e-6)
    here.bench.truth.drift(90, np.random.default_rng(0))
    vna.sweep()
    assert vna.fetch() == pytest.approx(here.true_s21(sweep.frequencies_hz), rel=1e-6)
    assert here.emulator.values["channel_2"] in ("HOLD", False)
    assert here.emulator.reverse_sweeps == 0


@each_family
def test_the_channel_is_given_back_as_found_but_with_rf_off(lab, family):
    here = lab(family, vna_correction="response")
    here.send("SENS:SWE:POIN 77;:SENS:BWID 300;:SOUR:POW 3;:SENS:AVER ON;:SENS:SWE:TYPE LOG")
    emulator, vna = here.emulator, here.open()
    before = emulator.values | {"rf": False}, dict(emulator.traces), emulator.selected
    measure(vna, replace(BAND, start_hz=6.1e9, stop_hz=6.2e9))
    assert (vna.settings()["correction"], vna.settings()["correction_lost"]) == ("off", True)
    measure(vna, replace(BAND, stop_hz=5.2e9, points=1))
    assert not vna.settings()["correction_lost"]
    if family != "keysight-ena":
        vna.clock_points(5.5e9, 8, 1e-4)
    here.bench.faults.inject("vna", "corrupt", after=5)
    vna.close()
    assert (emulator.values, emulator.traces, emulator.selected) == before


@each_family
def test_the_labs_calibration_takes_out_the_cables(lab, family):
    here = lab(family, vna_correction="response")
    vna, states = here.open(), here.bench.truth.states[None]
    link = [here.bench.truth.field(states, states < 0, f)[0] for f in BAND.frequencies_hz]
    assert measure(vna) == pytest.approx(link, rel=1e-6)
    assert vna.settings()["correction"] == here.emulator.corrections["response"]
    assert not vna.drives_port_2()


@each_family
@pytest.mark.parametrize("cause", ["two-port", "S22", "S12"])
def test_a_reverse_sweep_is_foreseen(lab, family, cause):
    here = lab(family, vna_correction=cause if cause == "two-port" else "none")
    if cause != "two-port":
        here.emulator.traces["2"] = cause
    vna = here.open()
    vna.configure(BAND)
    assert vna.drives_port_2()
    assert here.emulator.reverse_sweeps == 0
    measure(vna)
    assert here.emulator.reverse_sweeps == 1


@pytest.mark.slow
def test_a_correction_of_unknown_type_counts_as_a_reverse_sweep(lab):
    here = lab("rs-znb", vna_correction="response")
    here.emulator.remove(":SENS:CORR:DATA:PAR")
    vna = here.open(timeout_s=1)
    vna.configure(BAND)
    assert vna.drives_port_2()


@each_family
@pytest.mark.parametrize(
    "change", [{"power_dbm": 29.0}, {"stop_hz": 90e9}, {"points": 10**6}, {"points": 1}]
)
def test_a_setting_that_is_refused_or_clipped_is_an_error(lab, family, change):
    vna = lab(family).open()
    with pytest.raises(DeviceError):
        vna.configure(replace(BAND, **change))
    with pytest.raises(DeviceError, match="not set up"):
        vna.sweep()
    assert not vna.is_rf_on()
    assert vna.configure(replace(BAND, if_bandwidth_hz=2500)) == replace(BAND, if_bandwidth_hz=3e3)


def test_another_family_is_refused(lab):
    with pytest.raises(DeviceError, match="for an E5080, use keysight-pna"):
        KeysightEna(lab("keysight-pna").address)


def test_a_fetch_that_comes_too_early_gets_old_points(lab):
    here = lab("keysight-ena", real_time=True)
    here.send("INIT:CONT OFF;:CALC:PAR:DEF S21;:SENS:BWID 1;:INIT")
    assert here.send("*OPC?") == "1"  # With the internal source, this does not wait.
    assert float(here.send("CALC:DATA:SDAT?").split(",")[-1]) == 0
    assert here.send("INIT;:SYST:ERR?").startswith("-213")


def test_averaging_mixes_in_the_sweep_before(lab):
    here = lab("rs-znb")
    vna = here.open()
    vna.configure(BAND)
    here.send("SENS:AVER ON;:OUTP ON;:INIT;*WAI")
    old = here.true_s21(BAND.frequencies_hz)
    here.bench.truth.drift(90, np.random.default_rng(0))
    vna.sweep()
    assert vna.fetch() == pytest.approx((old + here.true_s21(BAND.frequencies_hz)) / 2, rel=1e-5)


@pytest.mark.parametrize(("bandwidth_hz", "power_dbm"), [(1e3, 0), (1e5, 0), (1e3, -20)])
def test_noise_follows_the_if_bandwidth_and_the_power(lab, bandwidth_hz, power_dbm):
    here = lab("keysight-pna", noise=True, real_time=False)
    sweep = replace(BAND, points=801, if_bandwidth_hz=bandwidth_hz, power_dbm=power_dbm)
    noise = measure(here.open(), sweep) - here.true_s21(sweep.frequencies_hz)
    expected_db = -130 + 10 * np.log10(bandwidth_hz) - power_dbm
    assert 10 * np.log10(np.mean(abs(noise) ** 2)) == pytest.approx(expected_db, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "module", "name"),
    [
        ("keysight-pna", "keysight", "PNA"),
        ("rs-znb", "rohde_schwarz", "ZNA"),
        ("copper-mountain", "cmt.cobalt", "Cobalt"),
    ],
)
def test_scikit_rf_reads_the_same_s21_from_the_emulator(lab, family, module, name):
    skrf = pytest.importorskip("skrf")
    here = lab(family)
    client = getattr(pytest.importorskip(f"skrf.vi.vna.{module}"), name)(here.address)
    with closing(client._resource):
        client.timeout = 20_000
        client.ch1.frequency = skrf.Frequency(5.2, 5.8, 21, unit="GHz")
        client.ch1.if_bandwidth = 1000
        network = client.ch1.get_sdata(2, 1)
        assert int(client.query("SYST:ERR?").split(",")[0]) == 0
    assert network.f == pytest.approx(BAND.frequencies_hz)
    assert network.s.ravel() == pytest.approx(here.true_s21(network.f), rel=1e-9)
