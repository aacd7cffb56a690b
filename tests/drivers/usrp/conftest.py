"""An emulated USRP in a quiet room, and Debian's real UHD."""

import os
import subprocess
from contextlib import ExitStack, closing

import pytest

from drivers.usrp import Usrp
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import DeviceSet, VirtualBench


@pytest.fixture
def usrp_bench():
    """Starts a bench. Its `open(**options)` connects a driver, whose lead suits a busy host."""
    with ExitStack() as stack:

        def start(role="radio", **scene):
            quiet = {"noise": False, "impairments": False, "static_share": 1.0}
            devices = DeviceSet(**{"generator": None, "analyser": None, role: "usrp"})
            bench = stack.enter_context(VirtualBench(VirtualSettings(**quiet | scene), devices))
            bench.address, bench.usrp = bench.addresses[role][0], bench.devices[role]
            usual = bench.options[role] | {"sample_rate_hz": 250e3, "lead_s": 0.2}
            bench.open = lambda **options: stack.enter_context(
                closing(Usrp(bench.address, **usual | options))
            )
            return bench

        yield start


@pytest.fixture(scope="session")
def uhd_python():
    """The interpreter of Debian's bindings. Importing them touches no radio and no network."""
    python = "/usr/bin/python3"
    if os.path.exists(python):
        probe = subprocess.run([python, "-I", "-c", "import uhd"], capture_output=True, timeout=60)
        if probe.returncode == 0:
            return python
    missing = pytest.fail if os.environ.get("RIS_PEERS") == "1" else pytest.skip
    missing("UHD is not installed: run .ci/peers, or apt install python3-uhd")
