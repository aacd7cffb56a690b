"""Focusing and nulling on the virtual bench, judged by its hidden channel.

*The best that the channel allows* is found here from the true field alone. Without coupling, each
element's true responses are read off one by one, and every phase at which some element changes its
best state is tried, which is exact. With coupling, those patterns are the starts of a search by
single changes on the true field, until no change helps; that is a good pattern, but no proof.

*The element-by-element search* is what labs usually do: try each state of one element, keep the
one with the most power, and go on to the next. It is really run, on the true field with the bench's
own noise, and is given every advantage: its readings are averaged coherently, it needs no pilots
and no time to switch, and the reading of an element's present state is free. It is tuned
afterwards, over the symbols of a reading, the number of passes, and how much longer each pass
averages than the last. Its time is that of the quickest tuning that comes within 0.2 dB of the best
on average, on the same channels. The time of `focus` includes its calibration, pilots and checks.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import testbed
from benchmarks.figure import Figure

_SEEDS = range(1, 5)
_NULL_SEEDS = range(1, 7)
_TRIALS = 4
_ONE_BIT = {"rows": 16, "columns": 16, "phase_states": 2, "off_state": False}
_CASES: dict[str, dict[str, Any]] = {
    "8×16, 8 states and OFF": {},
    "16×16, 1 bit": _ONE_BIT,
    "16×16, 1 bit, 15 dB less noise": _ONE_BIT | {"noise_dbm_hz": -135.0},
    "16×16, 1 bit, 30 dB less noise": _ONE_BIT | {"noise_dbm_hz": -150.0},
}
Field = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Run:
    """One result, and the truth that judges it."""

    result: Any
    field: Field
    left: np.ndarray
    states: int
    noise: float
    """The variance of a field that is read from one symbol."""

    def decibels(self, states: np.ndarray) -> float:
        return float(20 * np.log10(abs(self.field(states[None])[0])))


def run(scene: dict[str, Any], null: bool = False) -> Run:
    campaign = testbed.load_campaign()
    with testbed.emulate(testbed.changed(testbed.load_bench(), {"virtual": scene})) as (
        live,
        bench,
    ):
        with testbed.connect(live) as devices:
            states = devices.surface.panel.states
            result = testbed.focus(campaign, devices, null=null)
        truth, left = bench.truth, bench.truth.states
    noise_mw = truth.noise_mw_hz(left[None], np.zeros((1, len(left)), bool))[0]
    noise = noise_mw * campaign.signal.symbol_rate_hz / 10 ** (campaign.calibration_power_dbm / 10)
    return Run(result, lambda s: truth.field(s, np.zeros(s.shape, bool)), left, states, noise)


def single_changes(field: Field, pattern: np.ndarray, states: int) -> np.ndarray:
    """Return the field with each element in each state and the rest as they are."""
    changed = np.tile(pattern, (len(pattern), states, 1))
    changed[np.arange(len(pattern)), :, np.arange(len(pattern))] = np.arange(states)
    return field(changed.reshape(-1, len(pattern))).reshape(-1, states)


def linear(each: Run) -> tuple[complex, np.ndarray]:
    zeros = np.zeros(len(each.left), np.uint8)
    base = each.field(zeros[None])[0]
    return base, single_changes(each.field, zeros, each.states) - base


def best_pattern(each: Run, coupled: bool) -> np.ndarray:
    _, moves = linear(each)
    first, second = np.triu_indices(each.states, 1)
    edges = np.angle(moves[:, first] - moves[:, second]).ravel()
    edges = np.sort(np.concatenate([edges + np.pi / 2, edges - np.pi / 2]) % (2 * np.pi))
    phases = edges + np.diff(edges, append=edges[0] + 2 * np.pi) / 2
    tried = np.array([(moves * np.exp(-1j * p)).real.argmax(axis=1) for p in phases], np.uint8)
    best = tried[np.abs(each.field(tried)).argmax()]
    if not coupled:
        return best
    starts = (best, each.left, *tried[:: len(tried) // 3])
    return max((_climbed(each, start.copy()) for start in starts), key=each.decibels)


def _climbed(each: Run, pattern: np.ndarray) -> np.ndarray:
    while True:
        level, before = abs(each.field(pattern[None])[0]), pattern.copy()
        levels = np.abs(single_changes(each.field, pattern, each.states))
        for element in np.flatnonzero(levels.max(axis=1) > level * (1 + 1e-9)):
            other = pattern.copy()
            other[element] = levels[element].argmax()
            if (new := abs(each.field(other[None])[0])) > level:
                pattern, level = other, new
        if np.array_equal(pattern, before):
            return pattern


def element_search(runs: list[Run], best_db: np.ndarray) -> tuple[float, str]:
    """Return the fewest symbols with which the search loses at most 0.2 dB, and its tuning."""
    rng, bases, tables = np.random.default_rng(0), *zip(*map(linear, runs), strict=True)
    tunings = list(itertools.product(np.unique(np.round(2 ** np.arange(0, 15, 0.25))), (1, 2, 4)))
    repeats, growth = (
        np.array(column, float)[:, None, None] for column in zip(*tunings, strict=True)
    )
    moves, channel = np.array(tables), np.arange(len(runs))[:, None]
    _, count, states = moves.shape
    shape = len(tunings), len(runs), _TRIALS
    pattern = rng.integers(states, size=(*shape, count))
    field = np.array(bases)[:, None] + moves[channel[..., None], np.arange(count), pattern].sum(-1)
    spent, found = np.zeros(len(tunings)), []
    for passes in range(1, 9):
        symbols = repeats * growth ** (passes - 1)
        sigma = np.sqrt(runs[0].noise / symbols / 2)[..., None]
        for element in range(count):
            now = moves[channel, element, pattern[..., element]]
            options = (field - now)[..., None] + moves[:, None, element]
            noise = rng.normal(size=(*options.shape, 2)) @ [1, 1j] * sigma
            pattern[..., element] = np.abs(options + noise).argmax(axis=-1)
            field += moves[channel, element, pattern[..., element]] - now
        spent = spent + count * (states - 1) * symbols.ravel()
        loss_db = (best_db[:, None] - 20 * np.log10(np.abs(field))).mean(axis=(1, 2))
        found += [(*each, passes) for each in zip(spent, loss_db, tunings, strict=True)]
    symbols, _, (first, grows), passes = min(each for each in found if each[1] <= 0.2)
    longer = f", each {grows} times longer" * (grows > 1)
    return symbols, f"{passes} passes from {first:.0f} symbols a reading{longer}"


def figures() -> Iterator[Figure]:
    rate_hz = testbed.load_campaign().signal.symbol_rate_hz
    for name, scene in _CASES.items():
        runs = [run(scene | {"seed": seed}) for seed in _SEEDS]
        best_db = np.array([each.decibels(best_pattern(each, False)) for each in runs])
        loss_db = best_db - [each.decibels(each.left) for each in runs]
        error_db = max(abs(each.result.level_db - each.decibels(each.left)) for each in runs)
        beside = f"mean {loss_db.mean():.3f} dB; level_db within {error_db:.2f} dB of the truth"
        yield Figure(f"{name}: most loss", float(loss_db.max()), "dB", None, 0.2, beside)
        air_s = float(np.mean([each.result.air_s for each in runs]))
        same, tuning = element_search(runs, best_db)
        beside = f"{air_s:.2g} s against {same / rate_hz:.3g} s: {tuning}"
        what = f"{name}: air time over the search's"
        yield Figure(what, air_s * rate_hz / same, "×", None, 0.1, beside)

    coupled = _ONE_BIT | {"coupling": 0.1}
    runs = [run(coupled | {"seed": seed}) for seed in _SEEDS]
    loss_db = np.array([e.decibels(best_pattern(e, True)) - e.decibels(e.left) for e in runs])
    beside = f"mean {loss_db.mean():.3f} dB, in {np.mean([e.result.air_s for e in runs]):.2g} s"
    yield Figure("16×16, 1 bit, coupling -20 dB: most loss", max(loss_db), "dB", None, 0.2, beside)

    for noise_dbm_hz in (-120.0, -140.0):
        runs = [run(coupled | {"seed": s, "noise_dbm_hz": noise_dbm_hz}, True) for s in _NULL_SEEDS]
        depths_db = [e.decibels(best_pattern(e, False)) - e.decibels(e.left) for e in runs]
        beside = "; ".join(
            f"{depth_db:.0f} dB, {each.result.limited_by}, {each.result.air_s:.2g} s"
            for depth_db, each in zip(depths_db, runs, strict=True)
        )
        what = f"Null, 16×16, 1 bit, coupling -20 dB, noise {noise_dbm_hz:g} dBm/Hz: least depth"
        yield Figure(what, min(depths_db), "dB", 55, None, beside)
