"""Fit the radios' linear faults to the known slots, by least squares.

With the carrier's phase θ taken off, a slot with the symbol x on a pattern of field F holds::

    y = F·(x + μ·x* + ℓ) + c + Σₖ (aₖ + bₖ·t)·exp(2πj·fₖ·t − jθ) + ν·m + noise

- μ is the generator's IQ image, and ℓ its carrier leakage by way of the surface.
- c is the leakage that reaches the analyser directly.
- The tones are the analyser's DC offset and the spurs. bₖ makes up for a small error in fₖ.
- ν is the analyser's IQ image, and m the matched filter's output for the conjugated recording.

Once each F has been estimated, the model is linear in the unknowns v. With a column of H for each
term, the noise power σ², and a Gaussian prior of variance Pᵢ on each unknown::

    covariance = (HᴴH/σ² + diag(1/Pᵢ))⁻¹,    v = covariance·Hᴴy/σ²

The pairs (ℓ, c) and (μ, ν) are used only if they explain clearly more than noise would. The
receiver does not know the F of a payload symbol, so it cannot take μ and ℓ out. It reports them,
and the next waveform cancels them.

The model is derived here. The estimator is that of the Bayesian linear model in Kay, Fundamentals
of Statistical Signal Processing: Estimation Theory.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.common.units import to_db
from testbed.radio.estimators.matched_filter import MatchedFilter, rotation
from testbed.radio.estimators.outliers import inliers
from testbed.radio.estimators.tones import Tone
from testbed.radio.reception import Impairments, ModulatorError
from testbed.radio.transmit.frame import Frame

# The index of each unknown: ℓ, μ, c, ν and a₀. After them come aₖ and bₖ of each spur.
_LEAKAGE, _GENERATOR_IMAGE, _DIRECT, _ANALYSER_IMAGE, _DC = range(5)
# A pair of terms is kept when it explains k = 14 times the noise power. Noise alone does so with
# probability (1 + k)·exp(−k), or once in 80,000 recordings. Leaving out a weaker pair costs under
# 0.05 dB.
_SIGNIFICANT = 14.0
# The prior variance of ℓ and μ, which is -20 dB; a design choice. It is tighter than that of c and
# ν, so that what either could explain goes to the term that the receiver can take out.
_MODULATOR_PRIOR = 0.1**2
# For speed, the known and the quiet slots are each thinned to roughly this many.
_MOST_SLOTS = 1024


@dataclass(frozen=True)
class LocatedSlots:
    """Where the slots of a recording were found, and the phase that has been taken off each."""

    matched: MatchedFilter
    tones: Sequence[Tone]
    frequency: float
    times: NDArray[np.float64]
    derotation: NDArray[np.complex64]
    """exp(−jθ) for each slot."""
    image_free: bool = False
    """Whether ν is known to be 0. With no carrier offset, little else tells it from μ."""

    def term(self, index: int, at: NDArray[np.intp] | slice) -> NDArray[np.complex64]:
        """Return the model's term `index` in the slots `at`; only for terms that need no F."""
        times, derotation = self.times[at], self.derotation[at]
        if index == _DIRECT:
            return np.ones(len(times), np.complex64)
        if index == _ANALYSER_IMAGE:
            return self.matched.at_rotating(times, -self.frequency).conj() * derotation
        if index == _DC:
            return derotation
        spur, sloped = divmod(index - _DC + 1, 2)
        wave = rotation(2 * np.pi * self.tones[spur].frequency * times) * derotation
        begin, end = self.times[0], self.times[-1]
        return wave * ((times - begin) / (end - begin) - 0.5).astype(np.float32) if sloped else wave


@dataclass(frozen=True)
class FaultFit:
    """The result of the fit: what to subtract, what that leaves, and the size of each fault."""

    removable: NDArray[np.complex64]
    """What to subtract from each slot."""
    left: NDArray[np.complex128]
    """ℓ, μ and a constant. The subtraction leaves F·(ℓ + μ·x*) plus that constant in a slot."""
    modulator: ModulatorError
    impairments: Impairments
    noise_mw: float
    """The power of the quiet slots, without the faults."""


def fit_corrections(
    slots: LocatedSlots,
    received: NDArray[np.complex64],
    frame: Frame,
    known: NDArray[np.intp],
    quiet: NDArray[np.intp],
    gain: float,
    symbol_rate_hz: float,
) -> FaultFit:
    """Fit the model to the slots `known`, which hold known symbols, and `quiet`, which hold none.

    `gain` is the amplitude of the reference pattern.
    """
    from testbed.radio.kernels.pattern_sums import sums_by_pattern

    # An odd stride does not fall in step with the patterns.
    known, quiet = (each[:: len(each) // _MOST_SLOTS | 1] for each in (known, quiet))
    at, count = np.concatenate([known, quiet]), _DC + 2 * len(slots.tones) - 1
    observed, sent, rows = received[at], frame.symbols[at], frame.rows[at].astype(np.intp)
    error = observed - sent * _fields(observed, sent, rows, gain)[rows]
    kept = np.concatenate([inliers(error[: len(known)]), inliers(error[len(known) :])])
    at, observed, sent, rows = at[kept], observed[kept], sent[kept], rows[kept]
    is_quiet, fields = sent == 0, _fields(observed, sent, rows, gain)[rows]

    terms = np.array(
        [
            fields,
            fields * sent.conj(),
            *(slots.term(k, at) for k in range(_DIRECT, count)),
            observed,
        ],
        np.complex128,
    )
    # Each pattern's F is an unknown too. It is eliminated by projecting x out of every term,
    # pattern by pattern. The last row and column belong to y.
    counts = np.maximum(np.bincount(rows, ~is_quiet), 1)
    sums = sums_by_pattern(terms, sent, rows)
    products = terms.conj() @ terms.T - (sums.conj() / counts) @ sums.T
    priors = np.full(count, 100 * gain**2)
    priors[[_LEAKAGE, _GENERATOR_IMAGE, _ANALYSER_IMAGE]] = _MODULATOR_PRIOR, _MODULATOR_PRIOR, 1
    if slots.image_free:
        priors[_ANALYSER_IMAGE] = 1e-30
    freedom = max(len(at) - count - len(counts), 1)

    def solve(noise: float) -> tuple[NDArray[np.complex128], ...]:
        covariance = np.linalg.inv(products[:-1, :-1] / noise + np.diag(1 / priors))
        return covariance @ products[:-1, -1] / noise, covariance

    # A first solution, with almost no prior, gives the noise power for the second.
    least = 1e-9 * gain**2
    weights = np.append(-solve(least + 1e-3 * products[-1, -1].real / freedom)[0], 1)
    noise = least + max(float(np.vdot(weights, products @ weights).real), 0) / freedom
    values, covariance = solve(noise)
    modulator = ModulatorError(values[:2], covariance.diagonal()[:2].real)
    used = np.ones(count, bool)
    for one, other in ((_LEAKAGE, _DIRECT), (_GENERATOR_IMAGE, _ANALYSER_IMAGE)):
        # This is vᴴ·covariance⁻¹·v for the pair, written out.
        slope = covariance[other, one] / covariance[one, one]
        explained = abs(values[one]) ** 2 / covariance[one, one] + abs(
            values[other] - slope * values[one]
        ) ** 2 / (covariance[other, other] - slope * covariance[one, other])
        used[one] = used[other] = explained.real > _SIGNIFICANT
    used[_ANALYSER_IMAGE] &= not slots.image_free
    priors[~used] = 1e-30
    values = solve(noise)[0] * used
    silence = (np.append(-values, 1) @ terms)[is_quiet]

    # The patterns share a mean field, and that much of the leakage is the same in every slot.
    shared = values[_LEAKAGE] * fields[is_quiet].mean()
    removable = np.full(len(received), np.complex64(shared))
    for index in np.flatnonzero(used[_DIRECT:]) + _DIRECT:
        removable += np.complex64(values[index]) * slots.term(int(index), slice(None))
    return FaultFit(
        removable,
        np.append(values[:2], -shared),
        modulator,
        _impairments(slots, values, terms[_DC], noise / len(at), gain, symbol_rate_hz),
        float(np.vdot(silence, silence).real) / len(silence),
    )


def _fields(
    observed: NDArray[np.complex64],
    sent: NDArray[np.complex64],
    rows: NDArray[np.intp],
    gain: float,
) -> NDArray[np.complex128]:
    """Estimate the F of each pattern. One with few or noisy slots is shrunk towards 0."""
    from testbed.radio.kernels.pattern_sums import sums_by_pattern

    has_symbol = sent != 0
    silence = observed[~has_symbol]
    noise = float(np.vdot(silence, silence).real) / len(silence)
    sums = sums_by_pattern(observed[None].astype(np.complex128), sent, rows)[0]
    return np.asarray(sums / (np.bincount(rows, has_symbol) + noise / gain**2 + 1e-9))


def _impairments(
    slots: LocatedSlots,
    values: NDArray[np.complex128],
    derotation: NDArray[np.complex128],
    variance: float,
    gain: float,
    symbol_rate_hz: float,
) -> Impairments:
    """Return the levels of all that was taken out, by `tones` and by this fit together."""

    def dbc(power: float) -> float:
        return to_db(power / gain**2) if power > 2 * _SIGNIFICANT * variance else math.nan

    fitted = [values[_DC], *values[_DC + 1 :: 2]]
    whole = [
        tone.amplitude * slots.matched.response(tone.frequency - slots.frequency) + more
        for tone, more in zip(slots.tones, fitted, strict=True)
    ]
    dc_dbc = dbc(float(np.mean(np.abs(whole[0] * derotation + values[_DIRECT]) ** 2)))
    spur_dbc = spur_hz = math.nan
    if len(whole) > 1:
        strongest = 1 + int(np.abs(whole[1:]).argmax())
        offset = slots.tones[strongest].frequency - slots.frequency
        if not math.isnan(spur_dbc := dbc(abs(whole[strongest]) ** 2)):
            spur_hz = offset * symbol_rate_hz
    image = abs(values[_ANALYSER_IMAGE])
    return Impairments(dc_dbc, spur_dbc, spur_hz, 2 * to_db(float(image)) if image else math.nan)
