"""Choose the patterns that carry a campaign's bits, from a calibration."""

import math
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np

from calibration import synthesis
from calibration.adapted import Adaptation
from calibration.antennas.beam import choose_beam, focusing_beam
from calibration.antennas.model import Antennas, MultiportModel, first_port
from calibration.antennas.relaxation import relaxed_beam
from calibration.estimate import Estimate
from calibration.model import Board, CalibrationError, Patterns, SurfaceModel
from calibration.placement.criterion import Criterion
from sim import schemes
from sim.channels import Geometry
from sim.common.arrays import Complex
from sim.common.units import to_db
from sim.constellation import parse_rings
from testbed.analysis import summaries
from testbed.calibrating.ports import steered, with_antennas
from testbed.common.levels import Levels
from testbed.config.campaign import Campaign, Modulation
from testbed.errors import InputError
from testbed.records import Calibration, Codebook

Model = TypeVar("Model")

# This far above the power for an SER of 1e-3 there are no errors, and this far below little else.
_ABOVE_DB, _BELOW_DB = 3.0, 12.0
# A smaller gain is within what the calibration's own errors can take back.
_WORTH_SAYING_DB = 1.0


def choose_codebook(calibration: Calibration, campaign: Campaign) -> Codebook:
    """Synthesise the campaign's constellation. Raise `InputError` if the board cannot make it."""
    modulation, calibration = campaign.modulation, with_antennas(calibration, campaign.antennas)
    try:
        if calibration.antennas:
            calibration, chosen = _with_beam(calibration, calibration.antennas, modulation)
        else:
            chosen = _synthesise(
                _adaptation(calibration, modulation), modulation, _rule(modulation)
            )
    except (CalibrationError, ValueError) as error:
        raise InputError(str(error)) from error
    chosen = (
        calibration.criterion(modulation.psk).labelled(chosen)
        if chosen.adapted
        else deepcopy(chosen)
    )
    chosen = replace(chosen, patterns=as_measured(calibration.estimate, chosen.patterns))
    return Codebook(calibration, chosen, modulation.psk)


def _with_beam(
    calibration: Calibration, antennas: Antennas, modulation: Modulation
) -> tuple[Calibration, synthesis.PatternSet]:
    """Return the calibration for the best beam, and the patterns that were chosen with it."""
    ports, criterion = antennas.model, calibration.criterion(modulation.psk)
    key = _ByValue(ports, (ports.board, ports.static.tobytes(), ports.response.tobytes()))
    beam, chosen, gain_db = _beam(key, modulation, criterion)
    return steered(calibration, replace(antennas, beam=beam, gain_db=gain_db)), chosen


@lru_cache(maxsize=4)
def _beam(
    key: "_ByValue[MultiportModel]", modulation: Modulation, criterion: Criterion
) -> tuple[Complex, synthesis.PatternSet, float]:
    """Return the beam, its patterns, and the power that they save over port 0 alone."""
    ports, rule = key.model, _rule(modulation)

    def patterns(model: SurfaceModel) -> synthesis.PatternSet:
        return _synthesise(_adapted_to(model, modulation, criterion), modulation, rule)

    if modulation.beamforming == "relaxation":
        model = ports.beamformed(focusing_beam(ports))
        wanted, gain = _wanted(model, modulation, "paper")
        beam, turns = relaxed_beam(ports, wanted.weights * np.where(wanted.amplified, gain or 1, 1))
        model = ports.beamformed(beam)
        if rule == "paper":
            chosen = synthesis.realise(model, wanted.weights * turns, wanted.amplified)
        else:
            chosen = patterns(model)
    else:
        beam, chosen = choose_beam(ports, patterns, None if rule == "paper" else criterion)
    try:
        alone = criterion.score_of(patterns(ports.beamformed(first_port(ports.count))))
    except CalibrationError:
        return beam, chosen, math.nan
    return beam, chosen, alone.power_db - criterion.score_of(chosen).power_db


def as_measured(estimate: Estimate, patterns: Patterns) -> Patterns:
    """Keep each element that never switched in a measurement table in the one state it had."""
    certain = estimate.uncertainty[..., 0] == 0
    held = ~estimate.model.response.any(axis=(1, 2)) & (certain.sum(axis=1) == 1)
    states = np.where(held, certain.argmax(axis=1), patterns.states).astype(np.uint8)
    return Patterns(states, patterns.amplifiers)


def min_distances(calibration: Calibration, campaign: Campaign) -> dict[str, float | None]:
    """Return the minimum distance of each rule's points, or None if the board cannot use it."""
    return {
        rule: synthesis.min_distance(chosen, campaign.modulation.psk) if chosen else None
        for rule, chosen in _by_rule(calibration, campaign.modulation).items()
    }


def remarks(codebook: Codebook, campaign: Campaign, levels: Levels) -> list[str]:
    """Return what a user should know of how the patterns were chosen, and of better choices."""
    distances = min_distances(codebook.calibration, campaign)
    # A calibration from other radios, or at other gains, gives no level on this bench.
    same = codebook.calibration.levels == levels
    return [
        *filter(None, [" ".join(summaries.beam(codebook.calibration))]),
        *[summaries.distances(distances, campaign, levels)] * same,
        *advice(codebook.calibration, campaign),
        *_sweep_advice(codebook, campaign) * (same or codebook.correction is not None),
    ]


def _sweep_advice(codebook: Codebook, campaign: Campaign) -> list[str]:
    """Say if every power of the sweep will give too few errors to count, or mostly errors."""
    calibration, powers = codebook.calibration, campaign.sweep.power_dbm
    noise_mw = calibration.noise_per_hz.floor_mw * campaign.signal.symbol_rate_hz
    if not noise_mw or campaign.simulator.noise_dbm is not None:
        return []
    needed_dbm = calibration.criterion(codebook.psk).power_db(codebook.pattern_set) + to_db(
        noise_mw
    )
    if (
        not math.isfinite(needed_dbm)
        or min(powers) - _ABOVE_DB < needed_dbm < max(powers) + _BELOW_DB
    ):
        return []
    change_db, way = abs(max(powers) - needed_dbm), "lower" if needed_dbm < min(powers) else "raise"
    return [
        f"For a curve that ends at an SER of 1e-3, {way} the sweep's powers by {change_db:.0f} dB."
    ]


def advice(calibration: Calibration, campaign: Campaign) -> list[str]:
    """Say if the total rule had to take adapted points, or if they would be clearly better."""
    modulation = campaign.modulation
    by_rule, criterion = _by_rule(calibration, modulation), calibration.criterion(modulation.psk)
    used, adapted = by_rule[_rule(modulation)], by_rule["adapted"]
    if modulation.scheme == "adapted" or not used or not adapted:
        return []
    if used.adapted:
        return [
            "The rings are out of reach for this surface beside its static path, so the total rule "
            'takes adapted points instead, as modulation.scheme = "adapted" does.'
        ]
    setting = 'modulation.scheme = "adapted"'
    used_db, adapted_db = criterion.power_db(used), criterion.power_db(adapted)
    if math.isfinite(used_db):
        gain_db = used_db - adapted_db
        saying = f"{setting} would need {gain_db:.1f} dB less power for an SER of 1e-3."
        return [saying] if gain_db > _WORTH_SAYING_DB else []
    if math.isfinite(adapted_db):
        return [f"No power would give these points an SER of 1e-3, but {setting} can reach it."]
    floor, lower = criterion.floor(used), criterion.floor(adapted)
    saying = (
        f"Phase noise keeps the SER above about {min(floor, 1):.1e} at any power. "
        f"{setting} would lower that to {lower:.1e}."
    )
    return [saying] if lower < min(floor, 1) / 2 else []


def _rule(modulation: Modulation) -> str:
    return "adapted" if modulation.scheme == "adapted" else modulation.synthesis


def _by_rule(
    calibration: Calibration, modulation: Modulation
) -> dict[str, synthesis.PatternSet | None]:
    found: dict[str, synthesis.PatternSet | None] = {}
    for rule in ("paper", "total", "adapted"):
        try:
            found[rule] = _synthesise(_adaptation(calibration, modulation), modulation, rule)
        except (CalibrationError, ValueError):
            found[rule] = None
    return found


def _synthesise(adaptation: Adaptation, modulation: Modulation, rule: str) -> synthesis.PatternSet:
    if rule == "adapted":
        return adaptation.best
    model, psk, mode = adaptation.model, modulation.psk, modulation.mode
    name, rings, labelling = modulation.scheme, parse_rings(modulation.rings), modulation.labelling
    if name == "adapted":
        # The other rules are then shown for the rings that it improves on.
        name, labelling = "apsk", "table"
    if rule == "paper" and (name, labelling) == ("apsk", "table"):
        return synthesis.paper_rule(model, modulation.apsk, mode)
    if rule == "total" and name in schemes.PLACED:
        return adaptation.total(schemes.placed_points(name, rings, psk, labelling))
    wanted, gain = _wanted(model, modulation, rule)
    if rule == "total":
        return adaptation.total(wanted.points(gain))
    return synthesis.realise(model, wanted.weights, wanted.amplified)


def _wanted(
    model: SurfaceModel, modulation: Modulation, rule: str
) -> tuple[schemes.PatternWeights, float | None]:
    """Return the reflections that the scheme asks for, and the amplifiers' gain."""
    name, labelling = modulation.scheme, modulation.labelling
    if name == "adapted":
        name, labelling = "apsk", "table"
    gain = synthesis.amplifier_gain(model) if modulation.amplified else None
    # The total rule takes the static path out, so then there is none to tune for.
    geometry, elements = _like(model) if rule == "paper" else None, model.board.elements
    rings, psk, off = parse_rings(modulation.rings), modulation.psk, modulation.mode == "active-off"
    return schemes.build(name, rings, psk, elements, gain, off, geometry, labelling=labelling), gain


@dataclass(frozen=True)
class _ByValue(Generic[Model]):
    """A model as the key of a cache."""

    model: Model = field(compare=False)
    values: tuple[Board, complex | bytes, bytes]


def _adaptation(calibration: Calibration, modulation: Modulation) -> Adaptation:
    return _adapted_to(
        calibration.estimate.model, modulation, calibration.criterion(modulation.psk)
    )


def _adapted_to(model: SurfaceModel, modulation: Modulation, criterion: Criterion) -> Adaptation:
    key = _ByValue(model, (model.board, model.static, model.response.tobytes()))
    return _cached(key, parse_rings(modulation.rings), modulation.mode, criterion)


@lru_cache(maxsize=8)
def _cached(
    key: _ByValue[SurfaceModel], rings: tuple[int, ...], mode: synthesis.Mode, criterion: Criterion
) -> Adaptation:
    """A plan, its run and its remarks all ask for the same patterns."""
    return Adaptation(deepcopy(key.model), rings, mode, criterion)


def _like(model: SurfaceModel) -> Geometry:
    """Return a link without fading whose direct path is as strong as the model's static path."""
    ratio = abs(model.static) / np.abs(model.response[..., 0]).max(axis=1).mean()
    return Geometry(
        rician_k=np.inf,
        tx_to_ris_m=1,
        ris_to_rx_m=1,
        direct_m=1 / max(float(ratio), 1e-6),
        direct_exponent=2,
        reference_gain_db=0,
    )
