"""A bench with a network analyser: sweeps, their safety, and the check."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from calibration.model import Patterns
from drivers.protocols import Sweep
from testbed.backends.sweeps import start_sweeps
from testbed.config import toml_io
from testbed.events import Calibrating, PowerChanged, Warned, broadcast

BAND = Sweep(5.2e9, 5.8e9, 11, 1e4, 0.0)
ONE = Sweep(5.6e9, 5.6e9, 1, 1e4, 0.0)
QUIET = {"noise": False, "impairments": False}
ROOM = {"tx_to_ris_m": 1.5, "ris_to_rx_m": 2.0, "direct_m": 3.0}
LINK = {
    "generator": {"driver": "keysight-mxg", "resource": "virtual"},
    "analyser": {"driver": "keysight-xseries", "resource": "virtual"},
}
ACTIVE = {"amplifiers": {"driver": "controller"}}
CLOCKED = {"clocks_surface": True}
RNG = np.random.default_rng(0)
PATTERNS = Patterns.passive(RNG.integers(9, size=(7, 128)))
AMPLIFIED = Patterns(PATTERNS.states, RNG.random((7, 128)) < 0.5)


@pytest.fixture
def lab():
    """Start a surface and a VNA. Returns the bench file that reaches them, and the emulators."""
    with ExitStack() as stack:

        def start(vna=None, sections=None, **scene):
            values = {
                "surface": {"driver": "controller", "port": "virtual"},
                "vna": {"driver": "keysight-pna", "resource": "virtual", **(vna or {})},
                "virtual": scene,
            }
            config = toml_io.check(testbed.BenchConfig, values | (sections or {}), "the test")
            return stack.enter_context(testbed.emulate(config))

        yield start


def sweeping(bench, sweep=BAND, listener=None, control=None, **options):
    emit = listener or broadcast()
    return start_sweeps(bench, sweep, emit, control or testbed.Control(), **options)


def is_true(s21, served, patterns, sweep):
    true = served.truth.s21(patterns.states, patterns.amplifiers, sweep.frequencies_hz)
    return s21 == pytest.approx(true, rel=1e-5)


def failures(findings):
    return [finding.check for finding in findings if not finding.passed]


@pytest.mark.parametrize(
    ("vna", "sweep", "clocked"),
    [
        ({}, BAND, False),
        ({}, ONE, False),
        (CLOCKED, BAND, False),
        (CLOCKED, ONE, True),
        ({**CLOCKED, "driver": "rs-znb"}, replace(BAND, points=2), True),
        ({**CLOCKED, "driver": "copper-mountain"}, replace(BAND, points=3), True),
    ],
)
def test_each_row_belongs_to_its_pattern(lab, vna, sweep, clocked):
    (bench, served), seen = lab(vna, ACTIVE, table_size=3, **QUIET), []
    with sweeping(bench, sweep, seen.append, amplified=True) as sweeps:
        assert bool(sweeps.clocked) == clocked
        assert is_true(sweeps.measure(AMPLIFIED), served, AMPLIFIED, sweep)
        assert is_true(sweeps.measure(AMPLIFIED[:3]), served, AMPLIFIED[:3], sweep)
        assert served.truth.states.tolist() == AMPLIFIED.states[2].tolist()
    assert seen[-2:] == [Calibrating(10, 10 * sweep.points), PowerChanged(False, False)]
    assert served.truth.switchings[-4:] == [
        *("amplifiers on", "vna rf on", "vna rf off", "amplifiers off")
    ]


@pytest.mark.parametrize("driver", ["keysight-pna", "keysight-ena", "rs-znb"])
def test_the_next_pattern_waits_for_the_end_of_the_sweep(lab, driver):
    bench, served = lab({"driver": driver}, real_time=True, **QUIET)
    with sweeping(bench) as sweeps:
        assert is_true(sweeps.measure(PATTERNS), served, PATTERNS, BAND)


def test_a_pattern_that_is_set_during_a_sweep_spoils_it(lab):
    bench, served = lab(real_time=True, **QUIET)
    slow = replace(BAND, if_bandwidth_hz=1)
    with sweeping(bench, slow) as sweeps:
        sweeps.bench.surface.set_pattern(PATTERNS.states[0])
        sweeps.bench.vna.set_rf(True)
        emulator = served.devices["vna"]
        emulator.start()
        emulator._running.start_s -= 1.5
        sweeps.bench.surface.set_pattern(PATTERNS.states[1])
        served.truth.change(real_time=False)
        assert not emulator.sweeping()
        s21 = emulator.trace_data().view(complex)
    true = served.truth.s21(PATTERNS.states, PATTERNS.amplifiers, slow.frequencies_hz)
    assert s21[[0, -1]] == pytest.approx([true[0, 0], true[1, -1]])


def test_a_sweep_that_lost_an_edge_is_taken_again(lab):
    (bench, served), seen = lab(CLOCKED, **QUIET), []
    served.faults.inject("vna", "edge")
    with sweeping(bench, ONE, seen.append) as sweeps:
        assert is_true(sweeps.measure(PATTERNS), served, PATTERNS, ONE)
    assert ["6 of 7 edges" in each.text for each in seen if isinstance(each, Warned)] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("driver", ["keysight-pna", "copper-mountain"])
@pytest.mark.parametrize(
    ("role", "fault"), [("vna", "corrupt"), ("vna", "drop"), ("surface", "reset")]
)
def test_a_fault_at_any_moment_never_gives_a_wrong_row(lab, driver, role, fault):
    bench, served = lab({"driver": driver, "timeout_s": 1.0}, **QUIET)
    with sweeping(bench) as sweeps:
        for after in range(3 if fault == "drop" else 5):
            served.faults.inject(role, fault, after=after)
            assert is_true(sweeps.measure(PATTERNS), served, PATTERNS, BAND)
            assert served.faults.occurred[fault] == after + 1


@pytest.mark.parametrize("how", ["stop", "off", "front panel", "interrupt"])
def test_every_way_out_leaves_rf_off_and_keeps_the_good_rows(lab, how):
    (bench, served), control = lab(**QUIET), testbed.Control()
    out = np.zeros((len(PATTERNS), BAND.points), np.complex64)

    def listen(event):
        if not isinstance(event, Calibrating):
            return
        if how == "interrupt":
            raise KeyboardInterrupt
        press = served.devices["vna"].accept_client()
        ways = {"stop": control.stop, "off": sweeps.bench.power.off}
        ways.get(how, lambda: press(b"OUTP OFF\n"))()

    with (
        pytest.raises((testbed.Stopped, KeyboardInterrupt)),
        sweeping(bench, BAND, listen, control) as sweeps,
    ):
        sweeps.measure(PATTERNS, out)
    assert (sweeps.done, served.truth.rf_on, out[1:].any()) == (1, False, False)
    assert is_true(out[:1], served, PATTERNS[:1], BAND)


def test_a_pause_switches_off_and_undoes_what_was_changed_meanwhile(lab):
    (bench, served), control, rf_on = lab(**QUIET), testbed.Control(), []

    def listen(event):
        if event == Calibrating(1, BAND.points):
            control.pause()
        if event == PowerChanged(False, False) and control.paused:
            rf_on.append(served.truth.rf_on)
            served.devices["vna"].accept_client()(b"SENS:FREQ:STAR 5.3e9;:SOUR:POW 13\n")
            control.resume()

    with sweeping(bench, BAND, listen, control) as sweeps:
        assert is_true(sweeps.measure(PATTERNS), served, PATTERNS, BAND)
        assert (rf_on, served.devices["vna"].values["power_dbm"]) == ([False], 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stop_hz": 5.9e9}, "5.9 GHz is outside limits.frequency_hz"),
        ({"start_hz": 5.1e9}, "5.1 GHz is outside limits.frequency_hz"),
        ({"power_dbm": 0.1}, "above limits.generator_dbm"),
        ({"power_dbm": np.nan}, "finite numbers"),
        ({"stop_hz": 5.15e9}, "at or below its last frequency"),
        ({}, "above limits.amplifiers_on"),
    ],
)
def test_a_limit_is_kept_before_rf_comes_on(lab, change, message):
    limits = {"generator_dbm": 0.0, "amplifiers_on": 8, "frequency_hz": [5.15e9, 5.875e9]}
    bench, served = lab(sections={"limits": limits, **ACTIVE})
    with (
        pytest.raises(testbed.InputError, match=message),
        sweeping(bench, replace(BAND, **change), amplified=True) as sweeps,
    ):
        sweeps.measure(AMPLIFIED)
    assert served.truth.switchings.count("vna rf on") == 1  # It was found switched on.


@pytest.mark.slow
@pytest.mark.parametrize("allowed", [False, True])
def test_port_2_is_driven_only_if_the_bench_file_allows_it(lab, allowed):
    bench, served = lab({"allow_reverse_sweep": allowed}, vna_correction="two-port", **ROOM)
    assert failures(testbed.check(bench=bench)) == ([] if allowed else ["port 2"])
    assert bool(served.devices["vna"].reverse_sweeps) == allowed


def test_a_range_beyond_the_labs_calibration_draws_a_warning(lab):
    (bench, served), seen = lab(vna_correction="response"), []
    with sweeping(bench, replace(BAND, stop_hz=6.5e9), seen.append) as sweeps:
        assert sweeps.correction == "off"
    assert sum(isinstance(each, Warned) for each in seen) == 1
    assert served.devices["vna"].values["corrected"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vna", "scene", "failed"),
    [
        (CLOCKED, {}, []),
        ({}, {"unplugged": ["antenna"]}, ["level"]),
        ({}, {"unplugged": ["surface"], "vna_drift_deg": 5.0, "noise": False}, ["surface"]),
        ({}, {"unplugged": ["surface"], "static_share": 1.0}, ["surface"]),
        (CLOCKED, {"unplugged": ["marker"]}, ["marker cable"]),
        (CLOCKED, {"pattern_delay_s": 1e-3}, ["settling"]),
    ],
)
def test_the_check_names_what_is_wrong(lab, vna, scene, failed):
    bench, served = lab(vna, **ROOM | scene)
    assert failures(testbed.check(bench=bench)) == failed
    assert not served.truth.rf_on


@pytest.mark.slow
def test_the_template_checks_and_says_why_it_cannot_run(ris):
    ris("init", "--template", "vna")
    words = ("campaign.toml", "--bench", "bench.toml")
    assert ris("check", *words, "--json").json["passed"]
    assert ris("check", *words[1:], "--json").json["passed"]
    refused = ris("run", *words)
    assert (refused.status, "cannot send symbols" in refused.err) == (2, True)


@pytest.mark.parametrize(("sections", "names"), [({}, ["RF"]), (LINK, ["RF", "VNA RF"])])
def test_off_covers_every_source(lab, sections, names):
    bench, served = lab(sections=sections)
    if sections:
        served.devices["generator"].accept_client()(b":OUTP ON\n")
    assert served.truth.rf_on
    assert testbed.switch_off(bench) == names
    assert not served.truth.rf_on


@pytest.mark.slow
def test_a_silent_vna_is_named_and_keeps_no_generator_on(lab):
    bench, served = lab({"timeout_s": 0.3}, LINK)
    served.faults.inject("vna", "drop", times=1000)
    for work in (testbed.switch_off, lambda bench: testbed.connect(bench).__enter__()):
        served.devices["generator"].accept_client()(b":OUTP ON\n")
        with pytest.raises(testbed.DeviceError, match="VNA"):
            work(bench)
        assert served.truth.switchings[-1] == "rf off"


@pytest.mark.slow
def test_a_link_beside_a_vna_sees_the_same_channel_at_its_carrier(lab, campaign):
    findings = testbed.check(campaign(frequency_hz=5.7e9), lab(sections=LINK)[0])
    assert not failures(findings)
    assert {"VNA surface", "marker cable"} <= {finding.check for finding in findings}
    bench, served = lab(sections=LINK, **QUIET)
    with testbed.connect(bench) as devices:
        devices.surface.set_pattern(PATTERNS.states[0])
        devices.generator.configure(5.7e9)
        devices.generator.set_level(10)
        served.devices["generator"].accept_client()(b":OUTP:MOD OFF;:POW:ALC ON;:OUTP ON\n")
        devices.analyser.configure(5.7e9, 1e5, -10)
        devices.analyser.arm(0.005, triggered=False)
        level = abs(devices.analyser.fetch().samples.mean()) / 10**0.5
    there, centre = (
        abs(served.truth.field(PATTERNS.states, PATTERNS.amplifiers, f)[0]) for f in (5.7e9, 5.5e9)
    )
    assert level == pytest.approx(there, rel=0.01)
    assert level != pytest.approx(centre, rel=0.1)


OWN = """
import numpy as np
from drivers.protocols import Identity

class Ours:
    identity, on = Identity("Our lab", "VNA", "1", "1"), False
    def __init__(self, resource, s21): self.s21 = s21
    def configure(self, sweep): self.points = sweep.points; return sweep
    def drives_port_2(self): return False
    def set_rf(self, on): self.on = on
    def is_rf_on(self): return self.on
    def sweep(self): assert self.on
    def fetch(self): return np.full(self.points, self.s21, np.complex64)
    def settings(self): return {}
    def close(self): pass
"""


def test_a_labs_own_driver_works_and_is_told_what_it_lacks(lab):
    Path("ours.py").write_text(OWN)
    Path("half.py").write_text(OWN.replace("def drives_port_2", "def other"))
    vna = {"driver": "ours.py:Ours", "resource": "bench-3", "options": {"s21": 0.25}}
    bench = testbed.changed(lab()[0], {"vna": vna})
    with sweeping(bench) as sweeps:
        assert (sweeps.measure(PATTERNS) == 0.25).all()
    assert (sweeps.correction, sweeps.bench.vna.on) == ("unknown", False)
    for change, message in (
        ({"driver": "half.py:Ours"}, "drives_port_2"),
        (CLOCKED, "clock_points"),
    ):
        changed = testbed.changed(bench, {"vna": change})
        with pytest.raises(testbed.InputError, match=message), sweeping(changed):
            pass
