"""Judge the measured constellation of a codebook against the one that was designed.

The *miss* is the RMS distance of the patterns, as first measured, from the fields that the model
gives them, with the noise taken off. The *shortfall* is the extra transmit power that the measured
points need for a union bound of 1e-3 (`calibration.placement.criterion`).
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sim.common.mapping import points_distance
from testbed.records import Codebook

# The model is out of date if the patterns miss it by this many times the error of its held-out
# check, plus this share of the field. The two use different patterns, so they differ anyway.
_CHANGE_FACTOR, _LEAST_CHANGE = 2.0, 0.01
# Where only the error of random patterns is known, strong ones are taken to miss by at most this.
_MOST_EXCESS = 0.1


@dataclass(frozen=True)
class MeasuredPoints:
    """What measuring and correcting the patterns of one codebook found.

    Attributes:
        symbols: The number of known symbols that it took.
        miss_percent: How far the patterns were at first from the fields that the calibration gives
            them. It is an RMS distance, in percent of their RMS magnitude.
        shortfalls_db: How much more power than designed the points needed for an SER of 1e-3, as
            first measured and after each round. The last is for the points that were used.
        distances_db: The minimum distance over the designed one, at the same moments.
        explained: Whether the model holds, and the calibration's noise explains the miss.
        stale: Whether the miss shows that the channel has changed since the calibration.
    """

    symbols: int
    miss_percent: float
    shortfalls_db: tuple[float, ...]
    distances_db: tuple[float, ...]
    explained: bool
    stale: bool

    @property
    def rounds(self) -> int:
        """The number of rounds of correction. The first and last measurement are not counted."""
        return max(len(self.shortfalls_db) - 2, 0)

    @property
    def shortfall_db(self) -> float:
        """The shortfall of the points that were used. It is negative if they beat the design."""
        return self.shortfalls_db[-1]

    def as_dict(self) -> dict[str, Any]:
        """Return it as plain data, with the keys that `ris compare --json` uses."""
        return {"rounds": self.rounds, "shortfall_db": self.shortfall_db, **asdict(self)}


def measured_points(codebook: Codebook) -> MeasuredPoints | None:
    """Summarise the codebook's correction, or return None if its patterns were not measured."""
    if (correction := codebook.correction) is None:
        return None
    calibration, first, psk = codebook.calibration, correction.rounds[0], codebook.psk
    designed, modelled = correction.designed, calibration.estimate.model.field(first.patterns)
    scale = np.exp(1j * np.angle(np.vdot(modelled, first.fields)))
    if not calibration.knows_the_link:
        # It was measured with other instruments, so its level says nothing about this bench.
        scale *= np.linalg.norm(first.fields) / np.linalg.norm(modelled)
    designed, modelled = scale * designed, scale * modelled
    missed = np.sum(np.abs(first.fields - modelled) ** 2) - first.variance.sum()
    whole = float(np.vdot(modelled, modelled).real) or math.inf
    miss, noise = math.sqrt(max(missed, 0) / whole), math.sqrt(first.variance.sum() / whole)
    changed, check = (
        miss > change_limit(codebook, modelled=True) + noise,
        calibration.estimate.check,
    )
    criterion, amplifiers = calibration.criterion(psk), first.patterns.amplifiers.sum(axis=1)
    design_db, distance = (
        criterion.score(designed, amplifiers).power_db,
        points_distance(designed, psk),
    )
    return MeasuredPoints(
        sum(each.symbols for each in correction.rounds),
        100 * miss,
        tuple(
            _limited(criterion.score(each.fields, amplifiers).power_db - design_db)
            for each in correction.rounds
        ),
        tuple(
            _limited(
                20 * math.log10((points_distance(each.fields, psk) + 1e-99) / (distance + 1e-99))
            )
            for each in correction.rounds
        ),
        explained=not changed and (check is None or check.linear),
        stale=changed and not correction.fresh,
    )


def change_limit(codebook: Codebook, modelled: bool) -> float:
    """Return the relative error of the fields beyond which the channel must have changed.

    The fields are the model's if `modelled`, and otherwise the measured ones.
    """
    estimate, chosen = codebook.calibration.estimate, codebook.pattern_set
    excess, check = 0.0, estimate.check
    if codebook.correction and not modelled:
        variance, fields = codebook.correction.rounds[-1].variance, chosen.fields
    else:
        states, layers = chosen.patterns.states, 1 * chosen.patterns.amplifiers
        variance = estimate.uncertainty[np.arange(states.shape[1]), states, layers] ** 2
        fields = estimate.model.field(chosen.patterns)
        if check and check.field_error is not None:
            # As a share of a weak random field, the check's error would excuse almost any change.
            excess = check.field_error / math.sqrt(np.mean(np.abs(fields) ** 2))
        elif check:
            excess = min(check.excess, _MOST_EXCESS)
    uncertainty = math.sqrt(np.sum(variance) / np.sum(np.abs(fields) ** 2))
    return _CHANGE_FACTOR * math.hypot(excess, uncertainty) + _LEAST_CHANGE


def _limited(value_db: float) -> float:
    """Points that coincide need infinite power, which JSON cannot hold."""
    return float(np.clip(np.nan_to_num(value_db), -99, 99))
