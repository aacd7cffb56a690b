"""The fast beamformer against Algorithm 1 through cvxpy and SCS.

N = 128, the passive 4+12 patterns and the paper's geometry, in processor time on one core. Both
solvers get the same channel for the objective; the fast one is timed on a batch. Imports and
compilation are left out. Algorithm 1 is timed over all its rounds.
"""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.figure import Figure, best_time_s
from sim.channels import Geometry
from sim.miso import beamform, beamformed_fields, draw_miso_channels, mean_power
from sim.miso_relaxation import beamform_by_relaxation
from sim.schemes import build


def figures() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    patterns = build("apsk", (4, 12), 4, 128)
    weights = patterns.weights
    beamform_by_relaxation(draw_miso_channels(Geometry(), 2, 2, 1, rng), weights[:, :2])
    one, batch = (draw_miso_channels(Geometry(), 128, 2, count, rng) for count in (1, 5000))
    fast = beamform(one, weights)
    fast_s = best_time_s(lambda: beamform(batch, weights)) / len(batch.f)
    start = time.process_time()
    relaxed = beamform_by_relaxation(one, weights)
    relaxed_s = time.process_time() - start
    yield Figure(
        "MISO beamforming, N = 128, two antennas",
        relaxed_s / fast_s,
        "× cvxpy",
        at_least=10_000,
        beside=f"{fast_s * 1e6:.1f} µs a channel; cvxpy with SCS {relaxed_s:.1f} s",
    )
    share = float(mean_power(one, weights, fast)[0] / mean_power(one, weights, relaxed)[0])
    yield Figure("Its objective", 100 * share, "% of cvxpy's", 99.99, beside=f"ratio {share:.8f}")

    def work(antennas: int, rician_k: float) -> object:
        geometry = Geometry(rician_k=rician_k)
        return beamformed_fields(
            geometry, weights, patterns.amplified, None, antennas, 100_000, rng
        )

    for antennas, rician_k in ((2, 8), (4, 8), (4, 0)):
        yield Figure(
            f"1e5 channels drawn and beamformed, {antennas} antennas, K = {rician_k}",
            best_time_s(partial(work, antennas, rician_k), repeats=1),
            "s",
        )
    tracemalloc.start()
    work(4, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure(
        "Peak memory for 1e5 channels, 4 antennas", peak / 1e6, "MB", beside="with results"
    )
