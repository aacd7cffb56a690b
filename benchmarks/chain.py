"""Accuracy through the whole chain: real drivers, emulators, receiver and comparison.

The loss here is against the calibrated channel. That against the true one is held to the same
0.3 dB in the tests, since only they may read it.
"""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import testbed
from benchmarks.figure import Figure
from testbed.records import Status

_M64 = {"rings": "8+24+32", "psk": 8}


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        names = (Path(folder, f"{number}.h5") for number in itertools.count())

        def run(
            power_dbm: list[float],
            symbols: int,
            bench: dict[str, Any] | None = None,
            calibration: testbed.Calibration | None = None,
            **changes: Any,
        ) -> testbed.Comparison:
            sweep = {"power_dbm": power_dbm, "max_symbols": symbols, "min_errors": 0}
            changes["sweep"] = sweep | changes.get("sweep", {})
            campaign = testbed.changed(testbed.load_campaign(), changes)
            config = testbed.changed(testbed.load_bench(), bench or {})
            return testbed.run(campaign, config, calibration=calibration, out=next(names))

        for what, power_dbm, modulation in (
            ("16 points, passive", 6, {}),
            ("64 points, active", -6, _M64 | {"mode": "active"}),
        ):
            loss = run([power_dbm], 200_000, modulation=modulation).loss
            beside = f"95 %: {loss.low_db:.2f} to {loss.high_db:.2f}"
            yield Figure(f"Implementation loss, {what}", loss.db, "dB", None, 0.3, beside)

        verdicts = [
            run([3, 6], 16_000, {"virtual": {"seed": n}}, seed=n).verdict for n in range(20)
        ]
        beside = f"{verdicts.count('match')} match"
        yield Figure(
            "Mismatches of 20 healthy benches", verdicts.count("mismatch"), "", None, 1, beside
        )

        calibration, levels_dbm = testbed.calibrate(), []
        for pair in itertools.product(("keysight-mxg", "rs-smw"), ("keysight-xseries", "rs-fsw")):
            bench = {"generator": {"driver": pair[0]}, "analyser": {"driver": pair[1]}}
            with testbed.Capture(run([9], 30_000, bench, calibration).file) as capture:
                levels_dbm.append(20 * np.log10(capture.rows["gain"].mean()))
        yield Figure("Spread of level over the four pairings", np.ptp(levels_dbm), "dB", None, 0.1)

        panel = {
            "surface": {"driver": "open-source-ris"},
            "amplifiers": {"driver": "none"},
            "virtual": {"noise_dbm_hz": -130.0, "static_share": 0.3},
        }
        stepped = {"signal": {"symbol_rate_hz": 50e3}, "modulation": _M64 | {"synthesis": "total"}}
        result = run([7, 13], 50_000, panel, **stepped)
        what = "SER of 64 points on a one-bit 16×16 panel, stepped"
        beside = f"13 dBm; verdict {result.verdict.value}"
        yield Figure(what, result.points[1].measured.ser.overall, "", None, 1e-3, beside)

        faults = ["lost", "corrupt", "late", "split", "drop", "trigger", "edge", "overload"]
        faulty = {
            "generator": {"timeout_s": 0.2},
            "analyser": {"timeout_s": 0.2},
            "virtual": {"faults": faults, "fault_rate": 0.005, "late_s": 0.3},
        }
        settings = {"sweep": {"block_symbols": 64}, "capture": {"retries": 10}}
        with testbed.Capture(run([20], 64_000, faulty, calibration, **settings).file) as capture:
            good = [block for block in capture.blocks() if block.status is Status.OK]
            beside = f"{len(good):,} blocks stored, {len(capture.rows) - len(good)} tries rejected"
        wrong = sum(block.errors > 0 for block in good)
        yield Figure("Wrong blocks in a soak of random faults", wrong, "", None, 0, beside)
