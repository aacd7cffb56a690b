"""A lab's own drivers, in every role."""

import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import testbed
from testbed.bench.driver_file import load_driver_file
from testbed.bench.driver_registry import driver_class
from testbed.config.toml_io import render
from testbed.sequencer.resume import _recorded_bench

RADIO = Path(__file__).parents[3] / "examples/own_radio.py"
# One box in all five roles, which is slow to open and cannot be used once any role has closed it.
BOX = """
from __future__ import annotations
import time
from dataclasses import dataclass, field
from drivers.protocols import Generator, Identity, Panel

OPEN_S = 0.0
boxes, built = {}, []

@dataclass
class Box:
    on: dict[str, bool] = field(default_factory=dict)
    closed: bool = False

class Role:
    identity = Identity("Lab", "Box", "1", "1")
    def __init__(self, address, *channel, colour=None):
        if address not in boxes:
            time.sleep(OPEN_S)
            boxes[address] = Box()
        self.box = boxes[address]
        self.box.closed = False
        built.append((type(self).__name__, *channel, colour))
    def switch(self, on):
        assert not self.box.closed
        self.box.on[type(self).__name__] = on
    def state(self): return self.box.on[type(self).__name__]
    def nothing(self, *_): ...
    def close(self): self.box.closed = True
    settings = configure = nothing

class Board(Role):
    panel = Panel(2, 2, 2, None)
    set_pattern = read_pattern = Role.nothing
class Rail(Role):
    set_power, is_powered = Role.switch, Role.state
class Amps(Rail):
    groups, select = (0, 0, 1, 1), Role.nothing
class Half(Role):
    set_rf, is_rf_on = Role.switch, Role.state
class Source(Half):
    load = set_level = trigger = Role.nothing
class Sink(Role):
    arm = fetch = reference_locked = Role.nothing

class Whole:
    def __init__(self, address):
        time.sleep(OPEN_S)
        built.append("opened")
        self.address = address
    def as_surface(self, colour): return Board(self.address, colour=colour)
    def as_supply(self, channel, colour): return Rail(self.address, channel, colour=colour)
    def as_amplifiers(self, colour): return Amps(self.address, colour=colour)
    def as_generator(self, colour): return Source(self.address, colour=colour)
    def as_analyser(self, colour): return Sink(self.address, colour=colour)
    def close(self): built.append(("closed", dict(boxes[self.address].on)))

class Hollow(Half, Generator): ...
class Short(Amps):
    groups = (0,)
class Nameless(Source):
    identity = "a box"
class Released(Source):
    def __init__(self, resource, *, visa_library, timeout_s):
        super().__init__(resource, colour=(visa_library, timeout_s))
class Broken:
    def __init__(self, resource):
        raise OSError("no such device")
"""
BENCH = """
[surface]
driver = "box.py:Board"
port = "{address}"
options = {{ colour = 1 }}
[amplifiers]
driver = "box.py:Amps"
port = "{address}"
options = {{ colour = 2 }}
[amplifiers.supply]
driver = "box.py:Rail"
resource = "{address}"
channel = 3
volts = 5
amps = 1
options = {{ colour = 3 }}
[generator]
driver = "box.py:Source"
resource = "{address}"
options = {{ colour = 4 }}
[analyser]
driver = "box.py:Sink"
resource = "{address}"
options = {{ colour = 5 }}
"""
ALL_OFF = {"Source": False, "Amps": False, "Rail": False}


@pytest.fixture
def lab(tmp_path):
    """The bench, which lies in another folder than the working one, and its drivers' module."""
    Path("lab").mkdir()
    Path("lab/box.py").write_text(BOX)
    Path("lab/bench.toml").write_text(BENCH.format(address=tmp_path.as_posix()))
    return testbed.load_bench("lab/bench.toml"), load_driver_file("lab/box.py")


def with_driver(config, role, name, **more):
    return testbed.changed(config, {role: {"driver": f"lab/box.py:{name}", "options": None} | more})


def test_one_device_fills_every_role_and_is_off_after_a_failure(lab):
    config, module = lab

    def fail_on_air():
        with testbed.connect(config) as bench:
            for switch in (bench.supply, bench.amplifiers, bench.generator):
                switch.switch(True)
            raise KeyError

    with pytest.raises(KeyError):
        fail_on_air()
    assert module.built == [("Board", 1), ("Rail", 3, 3), ("Amps", 2), ("Source", 4), ("Sink", 5)]
    assert list(module.boxes.values()) == [module.Box(ALL_OFF, closed=True)]


@pytest.mark.slow
def test_off_opens_a_slow_shared_device_once(lab, ris):
    _, module = lab
    module.OPEN_S = 0.7
    result = ris("off", "--bench", "lab/bench.toml", "--json")
    assert result.json == {"off": ["RF", "amplifiers", "supply"]}
    assert list(module.boxes.values()) == [module.Box(ALL_OFF, closed=True)]


@pytest.mark.slow
@pytest.mark.parametrize("only_off", [False, True])
def test_a_class_with_several_roles_is_built_once_and_closed_last(lab, only_off):
    config, module = lab
    module.OPEN_S = 0.7 * only_off
    roles = ("surface", "amplifiers", "amplifiers.supply", "generator", "analyser")
    config = testbed.changed(config, {f"{role}.driver": "lab/box.py:Whole" for role in roles})
    if only_off:
        testbed.switch_off(config)
    else:
        with testbed.connect(config) as bench:
            bench.generator.switch(True)
    first, *between, last = module.built
    assert (first, last) == ("opened", ("closed", ALL_OFF))
    others = set() if only_off else {("Board", 1), ("Sink", 5)}
    assert sorted(between) == sorted({("Rail", 3, 3), ("Amps", 2), ("Source", 4)} | others)


def test_off_goes_as_far_as_faulty_drivers_allow(lab):
    config, module = lab
    config = with_driver(with_driver(config, "generator", "Half"), "amplifiers", "Broken")
    with pytest.raises(testbed.DeviceError, match=r"(?s): AMPLIFIERS MAY STILL BE ON.*no such dev"):
        testbed.switch_off(config)
    assert [box.on for box in module.boxes.values()] == [{"Half": False, "Rail": False}]


def test_a_released_driver_still_gets_both_visa_settings(lab):
    config, module = lab
    with testbed.connect(with_driver(config, "generator", "Released", timeout_s=3)):
        assert ("Released", ("@py", 3.0)) in module.built


@pytest.mark.parametrize(
    ("role", "name", "more", "error", "cause"),
    [
        ("generator", "Half", {}, "InputError", "lacks load, set_level, trigger"),
        ("generator", "Hollow", {}, "InputError", "lacks load, set_level, trigger"),
        ("generator", "Nameless", {}, "InputError", "Identity, not a str"),
        ("generator", "OPEN_S", {}, "InputError", "has no class OPEN_S"),
        ("amplifiers", "Short", {}, "InputError", "groups for 1 elements, but the surface has 4"),
        ("amplifiers", "Amps", {"port": None}, "InputError", "cannot be built from nothing"),
        ("analyser", "Sink", {"options": {"color": 1}}, "InputError", "'color'. It takes .*colour"),
        ("analyser", "Sink", {"timeout_s": 3}, "InputError", "from its resource, timeout_s"),
        ("analyser", "Whole", {"options": {"color": 1}}, "InputError", "It takes .colour"),
        ("analyser", "Broken", {}, "DeviceError", r"OSError: no such device, in .*box.py, line"),
    ],
)
def test_a_faulty_driver_is_explained(lab, role, name, more, error, cause):
    config = with_driver(lab[0], role, name, **more)
    with pytest.raises(getattr(testbed, error), match=cause), testbed.connect(config):
        pass


def test_a_file_is_loaded_again_only_when_it_has_changed(lab):
    _, module = lab
    file = Path("lab/box.py")
    file.touch()
    assert driver_class("generator", "lab/../lab/box.py:Source") is module.Source
    assert pickle.loads(pickle.dumps(module.Box({"a": True}))) == module.Box({"a": True})
    file.write_text(BOX + "1 / 0")
    with pytest.raises(testbed.InputError, match="ZeroDivisionError"):
        driver_class("generator", "lab/box.py:Source")
    file.write_text(BOX.replace("OPEN_S = 0.0", "OPEN_S = 0.1"))
    assert load_driver_file("lab/box.py").OPEN_S == 0.1


def test_a_script_that_imports_the_file_shares_its_module(monkeypatch, tmp_path):
    Path("shared_box.py").write_text(BOX)
    Path("json.py").write_text(BOX)
    monkeypatch.syspath_prepend(tmp_path)
    by_file = driver_class("amplifiers", "shared_box.py:Amps")
    assert by_file is driver_class("amplifiers", "shared_box:Amps")
    del sys.modules["shared_box"]
    assert load_driver_file("json.py") is not importlib.import_module("json")


def test_amplifiers_may_be_an_entry_point(lab, monkeypatch, tmp_path):
    Path("lab-1.dist-info").mkdir()
    Path("lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    Path("lab-1.dist-info/entry_points.txt").write_text(
        f"[ris_testbed.amplifiers]\nlab-amps = {lab[1].__name__}:Amps\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with testbed.connect(testbed.changed(lab[0], {"amplifiers.driver": "lab-amps"})) as bench:
        assert isinstance(bench.amplifiers, lab[1].Amps)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"generator.driver": "rs-smw", "analyser.driver": "rs-fsw"}, "two devices have"),
        ({"surface": {"port": None, "panels": [[{"port": "a"}] * 2]}}, "two devices have"),
        ({"amplifiers.lines": [1]}, "lines go with the numato driver"),
        ({"amplifiers.driver": "Supply"}, "takes no port and no options"),
        ({"generator.options": {"visa_library": "x"}}, "a key of its own"),
    ],
)
def test_a_bench_that_cannot_be_is_refused(lab, changes, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.changed(lab[0], changes)


def test_a_virtual_bench_has_no_emulator_for_a_labs_amplifiers(lab):
    with pytest.raises(testbed.InputError, match="no emulator for the amplifiers"):
        testbed.check(bench=with_driver(testbed.load_bench(), "amplifiers", "Amps", port="virtual"))


@pytest.mark.parametrize(
    "changes",
    [
        {"amplifiers": {"driver": "lab/box.py:Amps", "port": "virtual"}},
        {"generator": {"driver": "controller"}},
        {"analyser": {"options": {"library": "x"}}},
    ],
)
def test_a_capture_never_chooses_code_to_load(changes):
    bench = testbed.changed(testbed.load_bench(), changes)
    header = testbed.plan().header(testbed.Origin.REAL, {}, bench=bench)
    with pytest.raises(testbed.InputError, match="name the bench with --bench"):
        _recorded_bench(header, Path("c.h5"))


def test_the_example_radio_keeps_the_contract():
    said = subprocess.check_output([sys.executable, RADIO], text=True, timeout=60)
    assert "keep the contract" in said


def test_the_example_radio_receives_itself_on_a_bench(start_bench, ris):
    half = {"driver": f"{RADIO}:OwnRadio", "resource": "usb:1", "options": {"full_scale_dbm": 20}}
    radio = {"generator": half, "analyser": half}
    Path("b.toml").write_text(render(testbed.changed(start_bench()[0], radio)), encoding="utf-8")
    checks = {c["check"]: c for c in ris("check", "--bench", "b.toml", "--json").json["checks"]}
    assert checks["level"]["detail"].startswith("-40.0 dBm received")
    assert ris("off", "--bench", "b.toml").status == 0
    assert load_driver_file(str(RADIO)).Radio._claimed == set()
