"""The fast beamformer against Algorithm 1 through cvxpy and SCS.

N = 128, the passive 4+12 patterns and the paper's geometry, in processor time on one core. Both
solvers get the same channel for the objective; the fast one is timed on a batch. Imports and
compilation are left out. Algorithm 1 is timed over all its rounds.

On a bench: 20 seeded rooms of the miso template go through the real calibration and choice, with a
meter that reads the scene at the bench's SNR in place of the radio. The results are scored on the
hidden channel, against a random search of it. Two rooms also go through the whole bench.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import testbed
from benchmarks.figure import Figure, best_time_s
from sim.channels import Geometry
from sim.miso import beamform, beamformed_fields, draw_miso_channels, mean_power
from sim.miso_relaxation import beamform_by_relaxation
from sim.schemes import build
from tests.testbed.calibrating import scene_meter as hidden


def figures() -> Iterator[Figure]:
    yield from _solvers()
    yield from _on_scenes()
    yield from _on_benches()


def _on_scenes() -> Iterator[Figure]:
    needed_db, short_db = np.empty((2, 20, 3))
    for seed, column in np.ndindex(needed_db.shape):
        (scene, board), count = hidden.scene_of(seed), 2**column
        codebook = hidden.chosen(hidden.calibrated(scene, board, count))
        fields, chosen = hidden.true_fields(scene, codebook), codebook.pattern_set
        best_db = hidden.best_mean_power_db(scene, board, count, chosen.lit, chosen.psi)
        needed_db[seed, column] = hidden.needed_db(fields)
        short_db[seed, column] = best_db - hidden.mean_power_db(fields)
    for count, saved_db in zip((2, 4), -np.diff(needed_db).T, strict=True):
        spread = f"{saved_db.min():.2f} to {saved_db.max():.2f} dB"
        yield Figure(f"Saved by doubling to {count}", saved_db.mean(), "dB", 2.7, 3.3, spread)
    yield Figure("Most below the best mean power", short_db[:, 1:].max(), "dB", at_most=0.3)
    calibration = hidden.calibrated(*hidden.scene_of(1), 2)
    for name in ("alternating", "relaxation"):
        start_s = time.process_time()
        fields = hidden.true_fields(
            hidden.scene_of(1)[0], hidden.chosen(calibration, beamforming=name)
        )
        beside = f"mean power {hidden.mean_power_db(fields):.2f} dB"
        yield Figure(
            f"Choosing the beam, {name}", time.process_time() - start_s, "s", beside=beside
        )


def _on_benches() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        bench, campaign = testbed.init(folder, "miso")
        for seed, count in np.ndindex(2, 3):
            config = testbed.changed(testbed.load_bench(bench), {"virtual.seed": 1 + seed})
            asked = testbed.changed(testbed.load_campaign(campaign), {"antennas": 2**count})
            with testbed.emulate(config) as (live, served):
                result = testbed.run(asked, live, out=Path(folder, f"{seed}-{count}.h5"))
            with testbed.Capture(result.file) as capture:
                fields = hidden.true_fields(served.truth, capture.codebooks[-1])
            beside = f"{result.verdict}, loss {result.loss.db:+.2f} dB"
            what = f"Power over noise for an SER of 1e-3, room {1 + seed}, {2**count} antennas"
            yield Figure(what, hidden.needed_db(fields), "dB", beside=beside)


def _solvers() -> Iterator[Figure]:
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
