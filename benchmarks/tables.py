"""A calibration from real measurements, checked on others of the same panel.

The 245 powers of a one-bit 16×16 panel are from github.com/Rycyl/Python_RIS_Sensing. This project
does not carry them: RIS_SAMPLES names the folder that holds calibration/poznan_fit.csv and
calibration/poznan_check.csv.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import testbed
from benchmarks.figure import Figure


def figures() -> Iterator[Figure]:
    if not os.environ.get("RIS_SAMPLES"):
        print("Skipped: RIS_SAMPLES does not name a folder of sample files.", file=sys.stderr)
        return
    folder = Path(os.environ["RIS_SAMPLES"], "calibration")
    fit, held_out = folder / "poznan_fit.csv", folder / "poznan_check.csv"
    check = testbed.calibrate_from_table(fit, check=held_out).estimate.check
    beside = f"{check.patterns} patterns that were not fitted"
    yield Figure("Real powers, R²", check.r2, at_least=0.96, beside=beside)
    yield Figure("Real powers, RMS error", check.rms_db, "dB", at_most=0.6, beside=beside)
