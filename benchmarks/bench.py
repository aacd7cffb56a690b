"""The bench, in wall time: the built-in campaign, the host's overhead, and switching off.

Overhead is a campaign's wall time on the virtual bench with `real_time` set, over the time that
its exchanges and captures take there.
Clocked, that is the whole built-in campaign; stepped, two powers with a calibration at hand.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import testbed
from benchmarks.figure import Figure, best_time_s
from testbed import events
from testbed.bench.emulation import emulate


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for words, what, most_s in (("--help", "`ris --help`", 0.3), ("run", "`ris run`", 15)):
            command = [sys.executable, "-m", "testbed", words]
            wall_s = best_time_s(
                lambda command=command: subprocess.run(
                    command, cwd=folder, capture_output=True, check=True, timeout=300
                ),
                repeats=2,
                clock=time.perf_counter,
            )
            yield Figure(what, wall_s, "s", at_most=most_s)

        yield _overhead("clocked", {}, None, Path(folder))
        calibration = testbed.calibrate()
        yield _overhead("stepped", {"sweep": {"power_dbm": [3, 7]}}, calibration, Path(folder))
        yield _switch_off(Path(folder), silent=False)
        yield _switch_off(Path(folder), silent=True)


def _overhead(
    timing: str, changes: dict[str, Any], calibration: testbed.Calibration | None, folder: Path
) -> Figure:
    campaign = testbed.changed(testbed.load_campaign(), changes)
    paced = {"virtual": {"real_time": True}, "surface": {"timing": timing}}
    with emulate(testbed.changed(testbed.load_bench(), paced)) as (bench, served):
        start_s = time.perf_counter()
        testbed.run(campaign, bench, calibration=calibration, out=folder / f"{timing}.h5")
        wall_s, ideal_s = time.perf_counter() - start_s, served.wire_and_air_s
    beside = f"{wall_s:.1f} s against {ideal_s:.1f} s"
    return Figure(
        f"Wall over wire and air time, {timing}", wall_s / ideal_s, "×", None, 1.15, beside
    )


def _switch_off(folder: Path, *, silent: bool) -> Figure:
    """From Ctrl-C in an active run until every device has confirmed, or has been given up on."""
    campaign = testbed.changed(testbed.load_campaign(), {"modulation": {"mode": "active"}})
    rail = {"driver": "rs-hmp", "resource": "virtual", "channel": 1, "volts": 5.0, "amps": 1.0}
    paced = {"virtual": {"real_time": True, "late_s": 3.0}, "amplifiers": {"supply": rail}}
    times_s = []
    with emulate(testbed.changed(testbed.load_bench(), paced)) as (bench, served):

        def listen(event: events.Event) -> None:
            if isinstance(event, events.Calibrating):
                served.faults.inject("generator", "late", times=int(silent))
                times_s.append(time.perf_counter())
                raise KeyboardInterrupt
            if isinstance(event, events.PowerChanged) and times_s:
                times_s.append(time.perf_counter())

        try:
            testbed.run(campaign, bench, out=folder / "interrupted.h5", listeners=[listen])
        except (KeyboardInterrupt, testbed.DeviceError):
            what = "Switching off" + (", the generator silent" if silent else "")
            return Figure(what, times_s[1] - times_s[0], "s", at_most=2)
    raise RuntimeError("the run was not interrupted")
