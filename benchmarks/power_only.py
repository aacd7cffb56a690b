"""Calibration from powers alone, against the bound for a receiver that also reads the phase.

Seeded surfaces have four uneven states in no order, which the calibration is not told, and no OFF
state. A reading is |field + noise|² of one symbol, with the noise 20 dB under the power that the
elements of a random pattern add up to. The static path is given against that same power.

The error is the rms phase error of the elements, after the common phase and the mirror image are
taken out. The bound is the Cramér–Rao bound for as many complex readings with the same noise, a
known state table and the two states that lie furthest apart: σ²/(2·K·|cᵢ·(tₐ - t_b)/2|²) for
element i. The time is processor time, less that of the simulated readings.
"""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from benchmarks.figure import Figure
from calibration.model import Board, Patterns, SurfaceModel
from calibration.power_only import calibrate

_SNR_DB = 20


def _trial(elements: int, static_db: float, seed: int) -> tuple[float, float]:
    """The squared error over its bound, and the time taken."""
    rng = np.random.default_rng([elements, seed])
    steps = (np.arange(4) + rng.uniform(-0.15, 0.15, 4)) / 4
    table = rng.permutation(rng.uniform(0.85, 1, 4) * np.exp(2j * np.pi * steps))
    table -= table.mean()
    gains = 1e-5 * rng.lognormal(0, 0.25, elements) * np.exp(2j * np.pi * rng.random(elements))
    response = np.outer(gains, table)
    power = np.sum(np.abs(response) ** 2) / 4
    static = complex(np.sqrt(power * 10 ** (static_db / 10)))
    truth = SurfaceModel(Board(1, elements, 4), static, response[:, :, None])
    noise = power / 10 ** (_SNR_DB / 10)
    measuring_s = 0.0

    def measure(patterns: Patterns) -> NDArray[np.float64]:
        nonlocal measuring_s
        begun = time.process_time()
        added = rng.normal(0, np.sqrt(noise / 2), 2 * len(patterns)).view(np.complex128)
        powers = np.abs(truth.field(patterns) + added) ** 2
        measuring_s += time.process_time() - begun
        return np.asarray(powers)

    start = time.process_time()
    estimate = calibrate(measure, truth.board, rng, readings=8 * elements)
    time_s = time.process_time() - start - measuring_s

    found = estimate.model.response[:, :, 0]
    overlaps = [np.sum(image * response.conj(), axis=1) for image in (found, found.conj())]
    overlap = max(overlaps, key=lambda values: abs(values.sum()))
    error = np.mean(np.angle(overlap / overlap.sum()) ** 2)
    swing = np.abs(table[:, None] - table).max() / 2
    bound = np.mean(noise / (2 * estimate.symbols * np.abs(gains * swing) ** 2))
    return float(error / bound), time_s


def figures() -> Iterator[Figure]:
    for static_db in (-10, 0, 10, 20):
        squares = [_trial(128, static_db, seed)[0] for seed in range(8)]
        yield Figure(
            f"Power only, N = 128, 8N readings, static path at {static_db:+} dB: phase error",
            float(np.sqrt(np.mean(squares))),
            "× coherent bound",
            at_most=2,
            beside=f"four unknown states, {_SNR_DB} dB a reading, 8 surfaces",
        )
    square, time_s = _trial(1024, 0, 0)
    yield Figure("Power only, N = 1024: phase error", square**0.5, "× coherent bound", at_most=2)
    yield Figure("Power only, N = 1024: computing time", time_s, "s", at_most=20)
