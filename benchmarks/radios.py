"""Software radios, through their real drivers and the emulators of the templates.

The time to a verdict is that of the `pluto` template as it is written, with the emulators slowed to
the speed of the real wires. The transmitter counts as off when a second client, which asks the
emulated Pluto as any program could, reads that its oscillator is powered down. The soak sends short
blocks at full power, where a sound block has no error, while stream faults strike at random.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import testbed
from benchmarks.figure import Figure
from drivers.pluto import Pluto
from testbed.config.toml_io import render

_BLOCKS = {"pluto": 400, "usrp": 300, "gnuradio": 300}
_FAULTS = ["gap", "zeros", "overload", "underflow", "late_burst"]


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        files = {name: testbed.init(Path(folder, name), name)[:2] for name in _BLOCKS}
        yield _time_to_verdict(*files["pluto"])
        for ending in (signal.SIGTERM, getattr(signal, "SIGKILL", signal.SIGTERM)):
            what = f"Pluto's transmitter off after {ending.name}"
            yield Figure(what, _time_to_off(*files["pluto"], ending), "s", None, 2)
        for name, count in _BLOCKS.items():
            yield _soak(name, *files[name], count)


def _time_to_verdict(bench: Path, campaign: Path) -> Figure:
    config = testbed.changed(testbed.load_bench(bench), {"virtual.real_time": True})
    start_s = time.perf_counter()
    result = testbed.run(campaign, config, out=bench.with_name("timed.h5"))
    beside = f"{result.verdict.value}, loss {result.loss.db:.2f} dB, {len(result.points)} powers"
    what = "Pluto and one 16×16 panel, from connecting to a verdict"
    return Figure(what, time.perf_counter() - start_s, "s", None, 120, beside)


def _time_to_off(bench: Path, campaign: Path, ending: int) -> float:
    with testbed.emulate(bench) as (live, _), closing(Pluto(live.receiver.resource)) as watcher:
        reached, out = bench.with_name("live.toml"), bench.with_name(f"ended-{ending}.h5")
        reached.write_text(render(live), "utf-8")
        watcher.switch_transmitter(False)
        words = ["-m", "testbed", "run", campaign, "--bench", reached, "--out", out]
        with subprocess.Popen([sys.executable, *map(str, words)], stderr=subprocess.DEVNULL) as run:
            _wait_for(watcher, on=True)
            time.sleep(2)
            _wait_for(watcher, on=True)
            os.kill(run.pid, ending)
            return _wait_for(watcher, on=False)


def _wait_for(radio: Pluto, on: bool) -> float:
    start_s = time.perf_counter()
    while radio.is_transmitter_on() != on and time.perf_counter() < start_s + 30:
        time.sleep(0.002)
    return time.perf_counter() - start_s


def _soak(name: str, bench: Path, campaign: Path, count: int) -> Figure:
    scene = {"rows": 4, "columns": 4, "tx_to_ris_m": 0.5, "static_share": 0.1, "gap_samples": 201}
    sound = testbed.changed(
        testbed.load_bench(bench), {"surface.driver": "controller", "virtual": scene}
    )
    faulty = testbed.changed(sound, {"virtual": {"faults": _FAULTS, "fault_rate": 0.05}})
    sweep = {"power_dbm": [-3.0], "block_symbols": 64, "max_symbols": 64 * count, "min_errors": 0}
    chosen = testbed.changed(
        testbed.load_campaign(campaign), {"sweep": sweep, "capture.retries": 10}
    )
    # A calibration's recordings take seconds, and hardly any would be free of faults this frequent.
    calibration = testbed.calibrate(chosen, sound)
    result = testbed.run(chosen, faulty, calibration=calibration, out=bench.with_name("soak.h5"))
    with testbed.Capture(result.file) as capture:
        good = [block for block in capture.blocks() if block.status is testbed.Status.OK]
        beside = f"{len(good):,} blocks stored, {len(capture.rows) - len(good)} tries rejected"
    wrong = sum(block.errors > 0 for block in good) + count - len(good)
    return Figure(
        f"Wrong or missing blocks under stream faults, {name}", wrong, "", None, 0, beside
    )
