"""Calibration across a band: error against the Cramér-Rao bound, computing time and memory.

The surface is the virtual OpenSourceRIS, with 256 one-bit elements, measured through the emulated
VNA with its noise and drift. A reading is y = m + Σᵢ ±dᵢ + w, where w has the variance σ² that the
scene's noise density, the IF bandwidth and the power give. The Fisher information on the phase of
dᵢ is 2·|dᵢ|²/σ² in each reading, whatever the patterns are, so after n sweeps its variance is at
least σ²/(2n|dᵢ|²). Here n counts every sweep that the VNA took, the references and checks too. The
true dᵢ come from the scene. Errors and bounds are averaged with the weight |dᵢ|², and one phase
that all the elements share at a frequency is taken out, since no receiver needs it.

The time is that of everything but measuring, for one pass. The memory is the peak resident size of
a whole `ris calibrate` process, with the emulators inside it; it is measured on Linux only.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import testbed
from benchmarks.figure import Figure, best_time_s
from calibration.band.survey import BandSurvey
from calibration.model import Board, Patterns
from sim.common.units import from_db
from testbed.events import Calibrating

_NOISE_DBM_HZ, _POWER_DBM = -130.0, 0.0
_BENCH = f"""
[surface]
driver = "{{surface}}"
port = "virtual"
[vna]
driver = "keysight-pna"
resource = "virtual"
[virtual]
tx_to_ris_m = 1.5
ris_to_rx_m = 2.0
direct_m = 3.0
vna_noise_dbm_hz = {_NOISE_DBM_HZ}
{{more}}
"""
_PEAK = """
import sys
from pathlib import Path
from testbed.cli import main
assert main(sys.argv[1:]) == 0
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _accuracy(Path(folder), "one pass", if_bandwidth_hz=10e3)
        yield from _accuracy(Path(folder), "several passes", if_bandwidth_hz=1e6)
        time_s = min(_computing_s() for _ in range(3))
        yield Figure("Computing, 256 one-bit elements at 201 frequencies", time_s, "s", at_most=2)
        if sys.platform == "linux":
            yield _memory(Path(folder))


def _accuracy(folder: Path, name: str, if_bandwidth_hz: float) -> Iterator[Figure]:
    (file := folder / "bench.toml").write_text(_BENCH.format(surface="open-source-ris", more=""))
    settings = {"points": 41, "if_bandwidth_hz": if_bandwidth_hz, "power_dbm": _POWER_DBM}
    campaign = testbed.changed(
        testbed.load_campaign(), {"calibration": settings | {"accuracy_deg": 3}}
    )
    events: list[testbed.events.Event] = []
    with testbed.emulate(testbed.load_bench(file)) as (live, served):
        band = testbed.calibrate(campaign, live, listeners=[events.append]).band
        assert band
        states = np.vstack([np.zeros(256, int), np.eye(256, dtype=int)])
        s21 = served.truth.s21(states, np.zeros(states.shape, bool), band.frequencies_hz)
    sweeps = max(event.captures for event in events if isinstance(event, Calibrating))
    true, found = (s21[1:] - s21[0]).T / 2, band.response[:, :, 1, 0]
    true = true * np.exp(1j * np.angle(np.sum(true.conj() * found, axis=1, keepdims=True)))
    weighted = np.mean(np.abs(true) ** 2 * np.angle(found / true) ** 2)
    variance = from_db(_NOISE_DBM_HZ - _POWER_DBM) * if_bandwidth_hz
    error_deg = np.degrees(np.sqrt(weighted / np.mean(np.abs(true) ** 2)))
    yield Figure(
        f"Phase error with a VNA over the Cramér-Rao bound, N = 256, {name}",
        float(np.sqrt(weighted / (variance / (2 * sweeps)))),
        "×",
        at_most=1.15,
        beside=f"{sweeps:,} sweeps of 41 points, {error_deg:.2f}°",
    )
    inside = np.abs(found - true) < np.sqrt(-np.log(0.05)) * band.uncertainty[:, :, 1, 0]
    what = f"Truth inside the 95 % intervals, {name}"
    yield Figure(what, 100 * float(inside.mean()), "%", at_least=93, at_most=97)


def _computing_s() -> float:
    rng, measuring_s = np.random.default_rng(0), 0.0
    swings, delays_s = np.exp(2j * np.pi * rng.random(256)), rng.uniform(20e-9, 21e-9, 256)

    def measure(patterns: Patterns, frequencies_hz: np.ndarray) -> np.ndarray:
        nonlocal measuring_s
        start = time.process_time()
        paths = swings[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz))
        s21: np.ndarray = (1 - 2.0 * patterns.states) @ paths
        s21 += rng.normal(0, 0.1, (*s21.shape, 2)) @ [1, 1j]
        measuring_s += time.process_time() - start
        return s21

    survey = BandSurvey(measure, Board(16, 16, 2), np.linspace(5e9, 6e9, 201), 5.5e9, rng)
    return best_time_s(lambda: survey.run(1.5, 1).usable_hz, repeats=1) - measuring_s


def _memory(folder: Path) -> Figure:
    board = "rows = 32\ncolumns = 32\nphase_states = 4\noff_state = false"
    (bench := folder / "large.toml").write_text(_BENCH.format(surface="controller", more=board))
    out = folder / "large.h5"
    words = ["calibrate", "--bench", str(bench), "--points", "1601", "--out", str(out)]
    done = subprocess.run(
        [sys.executable, "-c", _PEAK, *words], capture_output=True, text=True, check=True
    )
    return Figure(
        "Peak memory, 1,024 elements with 4 states at 1,601 frequencies",
        int(done.stdout.split()[-1]) * 1024 / 1e6,
        "MB",
        at_most=1000,
        beside=f"a file of {out.stat().st_size / 1e6:.0f} MB",
    )
