"""The search for a focus or a null, on computed readings."""

import itertools

import numpy as np
import pytest

from calibration.focus import by_power, coherent
from calibration.focus.local_model import LocalModel
from calibration.measure import Readings
from calibration.model import Board, Patterns, SurfaceModel


def surface(rng, rows, columns, table, static=1.0):
    gains = np.exp(2j * np.pi * rng.random(rows * columns)) * rng.uniform(0.5, 1.5, rows * columns)
    return SurfaceModel(Board(rows, columns, len(table)), static, np.outer(gains, table)[..., None])


def turned(model, rng, rms_rad):
    turns = np.exp(1j * rng.normal(0, rms_rad, (model.board.elements, 1, 1)))
    return SurfaceModel(model.board, model.static, model.response * turns)


def local(known, truth, rng, noise=1.0, faintest=0.0):
    def measure(patterns, reference, repeats):
        [zero], variance = truth.field(reference), np.full(len(patterns), noise / repeats)
        fields = truth.field(patterns) * abs(zero) / zero
        fields += rng.normal(size=(len(patterns), 2)) @ [1, 1j] * np.sqrt(variance / 2)
        return Readings(np.where(np.abs(fields) ** 2 < faintest, 0, fields), variance, abs(zero))

    return LocalModel(measure, known, False, rng, 10**7, 1)


def decibels(model, states):
    return 20 * np.log10(np.abs(model.field(Patterns.passive(states))))


@pytest.mark.parametrize("seed", range(5))
def test_the_strongest_pattern_is_that_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    model = surface(rng, 2, 3, [1, 0.6 * np.exp(2j), 0.8 * np.exp(-2.5j), 0], static=seed)
    every = decibels(model, np.array(list(itertools.product(range(4), repeat=6))))
    assert decibels(model, local(model, model, rng).strongest()) == pytest.approx(every.max())


def test_measuring_wins_back_what_a_wrong_model_loses():
    rng = np.random.default_rng(0)
    truth = surface(rng, 8, 8, 1j ** np.arange(4))
    best_db = decibels(truth, local(truth, truth, rng).strongest())
    model = local(turned(truth, rng, 0.6), truth, rng)
    first = coherent.measured_focus(model)
    found = coherent.improved_focus(model, first)
    assert best_db - decibels(truth, first.states) > 1
    assert best_db - decibels(truth, found.states) < 0.2


@pytest.mark.parametrize("faintest", [0.0, 4.0])
def test_a_null_is_found_even_below_what_the_meter_can_find(faintest):
    rng = np.random.default_rng(1)
    truth = surface(rng, 16, 16, [1, -1])
    model = local(turned(truth, rng, 0.2), truth, rng, faintest=faintest)
    focus = coherent.measured_focus(model)
    found = coherent.improved_null(model, coherent.weakest(model), focus, faintest)
    assert decibels(truth, focus.states) - decibels(truth, found.states) > 55


def deepened_by_powers_db(seed):
    rng = np.random.default_rng(seed)
    truth = surface(rng, 8, 8, [1, -1])
    model = local(turned(truth, rng, 0.2), truth, rng)

    def gains(patterns):
        return np.abs(truth.field(patterns) + rng.normal(0, 0.003, len(patterns))) ** 2

    first, focus = coherent.weakest(model), by_power.measured(gains, model, model.reference)
    found = by_power.improved_null(gains, model, first, focus)
    return decibels(truth, first) - decibels(truth, found.states)


@pytest.mark.slow
def test_powers_alone_deepen_a_null():
    deepened_db = [deepened_by_powers_db(seed) for seed in range(6)]
    assert min(deepened_db) > 10
    assert np.mean(deepened_db) > 20
