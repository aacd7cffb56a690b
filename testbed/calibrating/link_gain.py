"""Carry a calibration over from the instruments that made it to those of this bench.

Other cables, radios or gains multiply every field by one complex factor. Its phase does not matter,
since a receiver takes all phases from the reference pattern. Its magnitude is fitted by least
squares to the codebook's own patterns, which are strong::

    gain = |Σₖ modelledₖ*·measuredₖ| / Σₖ |modelledₖ|²

If the channel has changed, though, every focused pattern is weaker by about the same factor, and
that loss would pass for a cable's. Random patterns keep their mean power but no longer follow the
model. If they show this, the gain is taken from their power, and the run then sees the loss.
"""

import math
from dataclasses import replace

import numpy as np

from calibration.estimate import Estimate
from calibration.groups import membership
from calibration.measure import Readings
from calibration.model import Patterns
from sim.common.arrays import Complex
from testbed.calibrating.codebook import as_measured
from testbed.calibrating.meter import Meter
from testbed.common.levels import Levels
from testbed.records import Calibration, Codebook

_FOCUSED, _RANDOM = 16, 32
_FIRST_REPEATS, _MOST_SYMBOLS = 32, 32_000
# With these, there are about the 4,000 quiet slots that a calibration's noise is taken to rest on.
_NOISE_RECORDINGS = 5
# The gain is measured to this share of itself, well inside the 1 % at which a run sees a change.
_WANTED_ERROR = 0.002
# Random patterns that stray by this share of their power mean a loss of 0.1 dB in focus.
_LEAST_STRAY = 0.02
# What they stray by must also be this many times what is expected, which chance does not reach.
_STRAY_FACTOR = 2.5


def needs_link_gain(calibration: Calibration, levels: Levels) -> bool:
    """Return whether the calibration's levels are those of other instruments than this bench's."""
    return calibration.levels != levels or not calibration.surface


def carried_over(meter: Meter, codebook: Codebook, levels: Levels, seed: int) -> Calibration:
    """Return the codebook's calibration with this bench's gain, noise and units."""
    calibration, patterns = codebook.calibration, codebook.pattern_set.patterns
    estimate, reference = calibration.estimate, patterns[codebook.reference_row]
    focused = patterns[:: -(-len(patterns) // _FOCUSED)]
    random = _random_patterns(estimate, patterns, np.random.default_rng(seed))
    scattered = meter.fields(random, reference, _FIRST_REPEATS)
    modelled, repeats = estimate.model.field(focused), max(_FIRST_REPEATS, meter.least_repeats)
    gain, error = _fitted(modelled, meter.fields(focused, reference, repeats))
    more = int(min(repeats * (error / _WANTED_ERROR) ** 2, _MOST_SYMBOLS / len(focused)))
    if more > 2 * repeats:
        gain, _ = _fitted(modelled, meter.fields(focused, reference, more))
    for _ in range(_NOISE_RECORDINGS):
        meter.fields(reference, reference, _FIRST_REPEATS)
    gain = _gain_if_changed(estimate, random, scattered) or gain
    if antennas := calibration.antennas:
        gains = np.full(antennas.model.count, gain, np.complex128)
        antennas = replace(antennas, model=antennas.model.scaled(gains))
    return replace(
        calibration,
        antennas=antennas,
        estimate=_scaled(estimate, gain),
        noise_per_hz=meter.noise_per_hz,
        phase_noise_rad=meter.phase_noise_rad,
        levels=levels,
        link_gain_db=20 * math.log10(gain),
    )


def _random_patterns(estimate: Estimate, chosen: Patterns, rng: np.random.Generator) -> Patterns:
    """Draw states at random, with the amplifiers of the chosen patterns, which the limits allow."""
    board = estimate.model.board
    member = membership(board)
    states = rng.integers(board.states, size=(_RANDOM, member.max() + 1), dtype=np.uint8)
    amplifiers = chosen.amplifiers[rng.integers(len(chosen), size=_RANDOM)]
    return as_measured(estimate, Patterns(states.take(member, axis=1), amplifiers))


def _fitted(modelled: Complex, readings: Readings) -> tuple[float, float]:
    """Return the gain, and its standard error as a share of it."""
    projection = abs(np.vdot(modelled, readings.fields)) + 1e-300
    error = math.sqrt(np.abs(modelled) ** 2 @ readings.variance / 2) / projection
    return float(projection / np.vdot(modelled, modelled).real), min(float(error), 1.0)


def _gain_if_changed(estimate: Estimate, patterns: Patterns, readings: Readings) -> float | None:
    """Return the gain from the power of random patterns, or None if they still follow the model."""
    fields = estimate.model.field(patterns)
    modelled, measured = fields - fields.mean(), readings.fields - readings.fields.mean()
    power, noise = float(np.var(modelled)), float(readings.variance.mean())
    seen = float(np.var(measured)) - noise
    if not (power > 0 and seen > 0):
        return None
    stray = np.var(measured - modelled * np.vdot(modelled, measured) / (power * len(modelled)))
    elements, layers = np.arange(estimate.model.board.elements), 1 * patterns.amplifiers
    known = np.sum(estimate.uncertainty[elements, patterns.states, layers] ** 2) / len(fields)
    if estimate.check:
        known += estimate.check.excess**2 * np.mean(np.abs(fields) ** 2)
    expected = noise + known * seen / power
    changed = stray > _STRAY_FACTOR * expected + _LEAST_STRAY * seen
    return math.sqrt(seen / power) if changed else None


def _scaled(estimate: Estimate, gain: float) -> Estimate:
    model, check = estimate.model, estimate.check
    if check and check.field_error is not None:
        check = replace(check, field_error=gain * check.field_error)
    model = replace(model, static=gain * model.static, response=gain * model.response)
    return replace(estimate, model=model, uncertainty=gain * estimate.uncertainty, check=check)
