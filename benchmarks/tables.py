"""Calibrations from real measurements, checked on others of the same panel.

The 245 powers of a one-bit 16×16 panel are from github.com/Rycyl/Python_RIS_Sensing, and the two
sets of a 10×10 panel with 7 states from github.com/marcantonio14/RIS-Power-Measurements-Dataset.
This project does not carry them: RIS_SAMPLES names the folder that holds calibration/NAME_fit.csv
and calibration/NAME_check.csv.
"""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import testbed
from benchmarks.figure import Figure, best_time_s

_LEAST_R2 = {"poznan": 0.96, "nec_bf100": 0.95, "nec_tx20_rx-24": 0.93}
_SEEDS = range(1, 6)
"""The first is the default, and gives the figure."""


def figures() -> Iterator[Figure]:
    if not os.environ.get("RIS_SAMPLES"):
        print("Skipped: RIS_SAMPLES does not name a folder of sample files.", file=sys.stderr)
        return
    folder = Path(os.environ["RIS_SAMPLES"], "calibration")
    for name, least_r2 in _LEAST_R2.items():
        fit = partial(
            testbed.calibrate_from_table,
            folder / f"{name}_fit.csv",
            check=folder / f"{name}_check.csv",
        )
        estimates = [fit(seed=seed).estimate for seed in _SEEDS]
        checks = [estimate.check for estimate in estimates if estimate.check]
        r2 = [check.r2 for check in checks]
        spread = f"{min(r2):.3f} to {max(r2):.3f} over {len(r2)} seeds"
        yield Figure(f"{name}, R²", r2[0], at_least=least_r2, beside=spread)
        beside = f"{checks[0].patterns} patterns that were not fitted"
        yield Figure(f"{name}, RMS error", checks[0].rms_db, "dB", beside=beside)
        named = sum(len(estimate.dead) for estimate in estimates)
        yield Figure(f"{name}, elements called dead", named, at_most=0, beside="over all seeds")

        one_s = best_time_s(fit, repeats=1)
        with threadpool_limits(2, "blas"):
            two_s = best_time_s(fit, repeats=1)
        yield Figure(f"{name}, processor time", one_s, "s", at_most=10)
        yield Figure(f"{name}, the same with two BLAS threads", two_s / one_s, "×")
