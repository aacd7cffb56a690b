"""Tell apart the ways in which a run renews its codebook, and put its corrections into words."""

from collections.abc import Iterator, Sequence
from enum import StrEnum

import numpy as np

from testbed.analysis import summaries
from testbed.analysis.measured_points import MeasuredPoints
from testbed.common.quantities import counted
from testbed.records import Calibration, Codebook


class Renewal(StrEnum):
    CALIBRATED = "calibrated again"
    CORRECTED = "corrected again"
    STEERED = "ports measured again"


def renewals(codebooks: Sequence[Codebook]) -> dict[int, Renewal]:
    """Return what is new in each later codebook, by its index. An unchanged one is left out."""
    found = {}
    for index in range(1, len(codebooks)):
        before, now = codebooks[index - 1], codebooks[index]
        old, new = before.calibration, now.calibration
        if old.created == new.created and _ports_moved(old, new):
            found[index] = Renewal.STEERED
        elif old.created != new.created or not np.array_equal(
            old.estimate.model.response, new.estimate.model.response
        ):
            found[index] = Renewal.CALIBRATED
        elif not np.array_equal(before.pattern_set.fields, now.pattern_set.fields):
            found[index] = Renewal.CORRECTED
    return found


def _ports_moved(old: Calibration, new: Calibration) -> bool:
    before, now = old.antennas, new.antennas
    return bool(
        before and now and now.moved_rad.any() and (now.moved_rad != before.moved_rad).any()
    )


def correction_lines(corrections: Sequence[MeasuredPoints]) -> Iterator[str]:
    """Yield a line on a run's first correction, and one on any later ones."""
    if corrections:
        yield summaries.correction(corrections[0])
    if later := corrections[1:]:
        yield (
            f"They were measured {counted(len(later), 'more time')} during the run, and in the end "
            f"needed {against_design(later[-1].shortfall_db)}."
        )


def against_design(shortfall_db: float) -> str:
    """Put a shortfall into words, such as "0.25 dB more power than designed"."""
    side = "less" if shortfall_db < 0 else "more"
    return f"{abs(shortfall_db):.2f} dB {side} power than designed"
