"""Measure every transmit port in the same recordings, against one reference.

The reference pattern is always sent from port 0, and each measured pattern from every port in turn.
Port 0's readings steer an ordinary calibration, which finds the state table. An element's states
do not depend on where its wave comes from, so the other ports differ only by one gain an element::

    field of pattern k from port a = gₐ + Σᵢ γₐᵢ·tᵢ(sₖᵢ)

Here tᵢ is element i's response from port 0, scaled to an rms of 1. The gₐ and γₐᵢ are linear in the
readings, and are fitted by weighted least squares. An amplified element has a second γ.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from calibration.antennas.model import MultiportModel
from calibration.estimate import Estimate
from calibration.groups import membership, model_of_groups
from calibration.measure import Measure, Readings
from calibration.model import Patterns, SurfaceModel
from sim.common.arrays import Complex, Real

MeasurePorts = Callable[[Patterns, Patterns, int], Sequence[Readings]]
"""A `Measure` that returns the readings of each port, all with the phase zero of port 0."""

# The prior on a gain is this many times the power that the readings suggest. It only has to hold
# what the readings leave open, such as a dead element.
_PRIOR = 10.0
# The receiver's phase errors make a strong reading uncertain by about this share of itself.
_READING_ERROR = 0.005
# A port that is this much weaker than the strongest adds under 0.05 dB to a beam.
_WEAK_DB = 20.0


class PortSurvey:
    """Is the `Measure` of port 0 for a calibration, and keeps what every port read meanwhile."""

    def __init__(self, measure: MeasurePorts) -> None:
        self._measure = measure
        self._log: list[tuple[Patterns, bytes, Sequence[Readings]]] = []

    def __call__(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        readings = self._measure(patterns, reference, repeats)
        name = reference.states.tobytes() + reference.amplifiers.tobytes()
        self._log.append((patterns, name, readings))
        return readings[0]

    def fit(self, estimate: Estimate) -> MultiportModel:
        """Return the model of all ports, given the calibration of port 0."""
        model, (patterns, fields, variance) = estimate.model, self._readings(estimate.model)
        member, shapes = membership(model.board), model_of_groups(model).response
        size = np.sqrt(np.mean(np.abs(shapes) ** 2, axis=1, keepdims=True))
        shapes = shapes / np.where(size > 0, size, 1)
        units, _, layers = shapes.shape
        leaders, unit = np.unique(member, return_index=True)[1], np.arange(units)
        states, layer = patterns.states[:, leaders], 1 * patterns.amplifiers[:, leaders]
        design = np.zeros((len(patterns), units * layers + 1), np.complex128)
        np.put_along_axis(design, unit * layers + layer, shapes[unit, states, layer], axis=1)
        design[:, -1] = 1

        # Each port's own noise differs little, so one set of weights serves them all.
        power = np.abs(fields[:, 1:]) ** 2
        weights = 1 / (variance[:, 1:].mean(axis=1) + _READING_ERROR**2 * power.mean(axis=1))
        normal = (design.conj().T * weights) @ design
        typical = max(float(np.median(power, axis=0).max()) / units, float(np.mean(size**2)))
        priors = _PRIOR * np.append(np.full(units * layers, typical), power.max())
        covariance = np.linalg.inv(normal + np.diag(1 / priors))
        values = (covariance @ (design.conj().T * weights) @ fields[:, 1:]).T

        share = shapes[member] / np.bincount(member)[member, None, None]
        gains = values[:, :-1].reshape(-1, units, 1, layers)[:, member]
        errors = np.sqrt(covariance.diagonal()[:-1].real).reshape(units, 1, layers)[member]
        return MultiportModel(
            model.board,
            np.append(model.static, values[:, -1]),
            np.array([model.response, *(gains * share)]),
            np.array([estimate.uncertainty, *[errors * np.abs(share)] * len(gains)]),
        )

    def _readings(self, model: SurfaceModel) -> tuple[Patterns, Complex, Real]:
        """Return all patterns, and their fields and variances (K, T) with the model's phase 0."""
        patterns = Patterns.join(*(each for each, _, _ in self._log))
        fields, variance = (
            np.vstack(
                [np.column_stack([getattr(r, name) for r in ports]) for *_, ports in self._log]
            )
            for name in ("fields", "variance")
        )
        references = [name for _, name, _ in self._log]
        labels = np.repeat(
            [references.index(name) for name in references], [len(each[0]) for each in self._log]
        )
        variance = np.maximum(variance, 1e-12 * np.mean(np.abs(fields) ** 2))
        agreement = model.field(patterns) * fields[:, 0].conj() / variance[:, 0]
        for label in np.unique(labels):
            fields[labels == label] *= np.exp(1j * np.angle(agreement[labels == label].sum()))
        return patterns, fields, variance


def calibrate_ports(
    measure: MeasurePorts, calibrate: Callable[[Measure], Estimate]
) -> tuple[Estimate, MultiportModel]:
    """Return the estimate that `calibrate` makes of port 0, and the model of every port."""
    survey = PortSurvey(measure)
    estimate = calibrate(survey)
    model = survey.fit(estimate)
    power = np.sum(np.abs(model.response) ** 2, axis=(1, 2, 3))
    noise = np.sum(model.uncertainty**2, axis=(1, 2, 3))
    weak = power - 1.5 * noise < power.max() * 10 ** (-_WEAK_DB / 10)
    notes = [
        f"The surface is hardly lit from port {port}. Check its cable, and aim its antenna."
        for port in np.flatnonzero(weak)
    ]
    symbols = estimate.symbols * model.count
    return replace(estimate, notes=(*estimate.notes, *notes), symbols=symbols), model


def moved_phases(
    model: MultiportModel, patterns: Patterns, readings: Sequence[Readings]
) -> tuple[Real, Real]:
    """Return how far each port's phase is from the model's, against port 0, and its standard error.

    Both are in radians, of shape (T,). The error includes the model's own.
    """
    modelled = model.fields(patterns).T
    agreement = np.array([np.vdot(m, r.fields) for m, r in zip(modelled, readings, strict=True)])
    elements, power = np.arange(model.board.elements), np.abs(modelled) ** 2
    unknown = model.uncertainty[:, elements, patterns.states, 1 * patterns.amplifiers] ** 2
    # Patterns share their elements' errors, so those do not average out.
    variance = np.sum(power * [r.variance for r in readings], axis=1) / np.maximum(
        np.abs(agreement) ** 2, 1e-300
    ) + unknown.sum(axis=(1, 2)) / np.maximum(power.sum(axis=1), 1e-300)
    errors = np.sqrt((variance + variance[0]) / 2)
    return np.angle(agreement * agreement[0].conjugate()), errors
