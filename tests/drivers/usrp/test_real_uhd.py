"""The fake UHD and the child's script against Debian's real bindings. No device is ever built."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from drivers.usrp import child, interpreter
from sim.bench.devices.usrp import FAKE_UHD

pytestmark = pytest.mark.slow

# The child names each of UHD's objects after its class.
CLASS_OF = {
    "usrp": "usrp.MultiUSRP",
    "rx_streamer": "usrp.RXStreamer",
    "tx_streamer": "usrp.TXStreamer",
    "stream_args": "usrp.StreamArgs",
    "stream_cmd": "types.StreamCMD",
    "rx_metadata": "types.RXMetadata",
    "tx_metadata": "types.TXMetadata",
    "async_metadata": "types.TXAsyncMetadata",
    "time_spec": "types.TimeSpec",
    "TimeSpec": "types.TimeSpec",
    "tune_result": "types.TuneResult",
    "meta_range": "types.MetaRange",
    "sensor": "types.SensorValue",
    "StreamMode": "types.StreamMode",
    "errors": "types.RXMetadataErrorCode",
    "RXMetadataErrorCode": "types.RXMetadataErrorCode",
    "events": "types.TXMetadataEventCode",
}
# Put at the end of the fake, so that the child builds the real value types, which are stricter.
REAL_TYPES = """
import glob, importlib.util
_path = glob.glob("/usr/lib/python3/dist-packages/uhd/libpyuhd*.so")[0]
_real = importlib.util.module_from_spec(importlib.util.spec_from_file_location("libpyuhd", _path))
types.TimeSpec, types.TuneRequest = _real.types.time_spec, _real.types.tune_request
types.TXMetadata, types.MetaRange = _real.types.tx_metadata, _real.types.meta_range_t
types.SensorValue, usrp.StreamArgs = _real.types.sensor_value, _real.usrp.stream_args
"""


def described(python, *folders):
    script = Path(__file__).with_name("describe_uhd.py")
    return json.loads(subprocess.check_output([python, "-I", script, *folders], timeout=60))


@pytest.fixture(scope="module")
def real(uhd_python):
    return described(uhd_python)


def test_the_fake_has_only_real_names_values_and_signatures(real):
    fake = described(sys.executable, FAKE_UHD)
    assert (fake["emulated"], real["emulated"]) == (True, False)
    assert fake["values"] == real["values"]
    assert len(fake["classes"]["usrp.MultiUSRP"]) > 40
    for kind, members in fake["classes"].items():
        for name, member in members.items():
            original = real["classes"][kind][name]
            same = member[0] in original if isinstance(member, list) else member == original
            assert same, f"{kind}.{name} is {member}, and really {original}"


def test_every_name_that_the_child_uses_is_real(real):
    used = set()
    for node in ast.walk(ast.parse(Path(child.__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute):
            path = ast.unparse(node.value)
            owner = path.split(".")[-1].lstrip("_")
            if owner == "types" or path.endswith("uhd.usrp"):
                assert f"{owner}.{node.attr}" in real["classes"]
            elif owner in CLASS_OF:
                assert node.attr in real["classes"][CLASS_OF[owner]], ast.unparse(node)
                used.add(owner)
    assert used == set(CLASS_OF)


def test_what_runs_under_uhds_interpreter_stands_alone_on_python_3_8():
    for file in (Path(child.__file__), *FAKE_UHD.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"), feature_version=(3, 8))):
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert {name.split(".")[0] for name in names} <= {*sys.stdlib_module_names, "numpy"}


def test_the_real_bindings_are_found(uhd_python):
    assert interpreter.find_python("USRP", []) == uhd_python


def test_the_child_works_under_uhds_interpreter_with_its_value_types(
    uhd_python, usrp_bench, tmp_path
):
    shutil.copytree(FAKE_UHD / "uhd", tmp_path / "uhd")
    with (tmp_path / "uhd/__init__.py").open("a") as package:
        package.write(REAL_TYPES)
    bench = usrp_bench()
    radio = bench.open(python=uhd_python, uhd_path=str(tmp_path), clock_source="external")
    radio.tune_transmitter(5.5e9, 60)
    radio.load_burst(np.full(10_000, 0.5, np.complex64))
    radio.switch_transmitter(True)
    analyser = radio.as_analyser(55)
    analyser.configure(5.5e9, radio.sample_rate_hz, 0)
    analyser.arm(0.05, triggered=False)
    radio.last_burst_s = radio.send_burst()
    start = round(radio.last_burst_s * radio.sample_rate_hz)
    stream = analyser.fetch().samples
    level = abs(stream - stream[:100].mean())
    assert np.flatnonzero(level > level.max() / 2)[[0, -1]] - start == pytest.approx(
        [20, 10_019], abs=1
    )
    radio.close()
    assert bench.truth.switchings == ["rf on", "rf off"]
