"""Dead elements in drawn fits of tables and of powers: how many are found, and how many wrongly.

The surface is 6×6 with four uneven states. Each element's reflection is changed by `coupling` times
the sum of its four neighbours' reflections, which the fitted model knows nothing of.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from benchmarks.figure import Figure
from calibration import power_only, table
from calibration.estimate import Estimate
from calibration.model import Board
from sim.channels import Geometry, draw_channels
from sim.common.arrays import Complex

BOARD = Board(6, 6, 4)
METHODS = ("fields", "powers", "beams", "over the air")
"""Tables of random patterns, a table of the powers of steered beams, and `power_only`."""
_ROWS = 360


def drawn_fit(
    method: str, rician_k: float, coupling: float, stuck: int, rng: np.random.Generator
) -> tuple[Estimate, set[int]]:
    """Calibrate a drawn surface, at an SNR of -5 to 15 dB an element. Return its dead ones too."""
    places = np.array(np.divmod(np.arange(BOARD.elements), BOARD.columns))
    channel = draw_channels(Geometry(rician_k), BOARD.elements, 1, rng)
    gains = (channel.h * channel.f)[0] * np.exp(2j * np.pi * rng.random(2) @ places)
    gains /= np.sqrt(np.mean(np.abs(gains) ** 2))
    dead = rng.choice(BOARD.elements, stuck, replace=False)
    reflection = 1j ** np.arange(4) * np.exp(0.1j * rng.normal(size=4))
    neighbours = np.abs(places[:, :, None] - places[:, None, :]).sum(axis=0) == 1
    mutual = coupling * np.exp(2j * np.pi * rng.random()) * neighbours
    noise = 10 ** (-rng.uniform(-5, 15) / 20) / np.sqrt(2)

    def fields(states: NDArray[np.uint8]) -> Complex:
        own = reflection[states]
        own[:, dead] = reflection[0]
        clean = 6 + own * (1 + own @ mutual) @ gains
        return np.asarray(clean + rng.normal(0, noise, 2 * len(states)).view(complex))

    if method == "over the air":
        found = power_only.calibrate(lambda given: np.abs(fields(given.states)) ** 2, BOARD, rng)
    else:
        states = rng.integers(4, size=(_ROWS, BOARD.elements), dtype=np.uint8)
        if method == "beams":
            states = (np.round(rng.uniform(-2, 2, (_ROWS, 2)) @ places) % 4).astype(np.uint8)
        readings = fields(states) if method == "fields" else np.abs(fields(states)) ** 2
        found = table.calibrate((states, readings), BOARD, rng)
    return found, set(dead.tolist())


def figures() -> Iterator[Figure]:
    for rician_k, coupling in product((100, 8, 0), (0, 0.1)):
        rng = np.random.default_rng([rician_k, round(100 * coupling)])
        cases = product(METHODS, (0, 1, 3), range(3))
        fits = [drawn_fit(method, rician_k, coupling, stuck, rng) for method, stuck, _ in cases]
        dead = sum(len(truth) for _, truth in fits)
        found = sum(len(truth & set(fit.dead)) for fit, truth in fits)
        wrong = sum(len(set(fit.dead) - truth) for fit, truth in fits)
        where = f"K = {rician_k}, coupling {coupling:g}"
        yield Figure(f"Dead elements found, {where}", found, beside=f"of {dead}")
        healthy = len(fits) * BOARD.elements - dead
        yield Figure(f"Healthy ones named, {where}", wrong, at_most=2, beside=f"of {healthy:,}")
