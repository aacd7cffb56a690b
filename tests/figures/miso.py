"""Several antennas, judged by the hidden channel.

On a bench: 20 seeded rooms of the miso template go through the real calibration and choice, with a
meter that reads the scene at the bench's SNR in place of the radio. The results are scored on the
hidden channel, against a random search of it. Two rooms also go through the whole bench.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import testbed
from benchmarks.figure import Figure
from tests.testbed.calibrating import scene_meter as hidden


def figures() -> Iterator[Figure]:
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
