"""Calibration across a band: computing time and memory.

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

from benchmarks.figure import Figure, best_time_s
from calibration.band.survey import BandSurvey
from calibration.model import Board, Patterns

NOISE_DBM_HZ = -130.0
BENCH = f"""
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
vna_noise_dbm_hz = {NOISE_DBM_HZ}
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
        time_s = min(_computing_s() for _ in range(3))
        yield Figure("Computing, 256 one-bit elements at 201 frequencies", time_s, "s", at_most=2)
        if sys.platform == "linux":
            yield _memory(Path(folder))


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
    (bench := folder / "large.toml").write_text(BENCH.format(surface="controller", more=board))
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
