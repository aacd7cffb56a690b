"""Calibration across a band: its error against the Cramér-Rao bound.

The surface is the virtual OpenSourceRIS, with 256 one-bit elements, measured through the emulated
VNA with its noise and drift. A reading is y = m + Σᵢ ±dᵢ + w, where w has the variance σ² that the
scene's noise density, the IF bandwidth and the power give. The Fisher information on the phase of
dᵢ is 2·|dᵢ|²/σ² in each reading, whatever the patterns are, so after n sweeps its variance is at
least σ²/(2n|dᵢ|²). Here n counts every sweep that the VNA took, the references and checks too. The
true dᵢ come from the scene. Errors and bounds are averaged with the weight |dᵢ|², and one phase
that all the elements share at a frequency is taken out, since no receiver needs it.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import testbed
from benchmarks.band import BENCH, NOISE_DBM_HZ
from benchmarks.figure import Figure
from sim.common.units import from_db
from testbed.events import Calibrating

_POWER_DBM = 0.0


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _accuracy(Path(folder), "one pass", if_bandwidth_hz=10e3)
        yield from _accuracy(Path(folder), "several passes", if_bandwidth_hz=1e6)


def _accuracy(folder: Path, name: str, if_bandwidth_hz: float) -> Iterator[Figure]:
    (file := folder / "bench.toml").write_text(BENCH.format(surface="open-source-ris", more=""))
    settings = {"points": 41, "if_bandwidth_hz": if_bandwidth_hz, "power_dbm": _POWER_DBM}
    campaign = testbed.changed(
        testbed.load_campaign(), {"calibration": settings | {"accuracy_deg": 3}}
    )
    events: list[testbed.events.Event] = []
    with testbed.emulate(testbed.load_bench(file)) as (live, served):
        band = testbed.calibrate(campaign, live, listeners=[events.append]).band
        assert band
        states = np.vstack([np.zeros(256, int), np.eye(256, dtype=int)])
        s21 = served.truth.s21(states, np.zeros(states.shape, bool), band.frequencies_hz)
    sweeps = max(event.captures for event in events if isinstance(event, Calibrating))
    true, found = (s21[1:] - s21[0]).T / 2, band.response[:, :, 1, 0]
    true = true * np.exp(1j * np.angle(np.sum(true.conj() * found, axis=1, keepdims=True)))
    weighted = np.mean(np.abs(true) ** 2 * np.angle(found / true) ** 2)
    variance = from_db(NOISE_DBM_HZ - _POWER_DBM) * if_bandwidth_hz
    error_deg = np.degrees(np.sqrt(weighted / np.mean(np.abs(true) ** 2)))
    yield Figure(
        f"Phase error with a VNA over the Cramér-Rao bound, N = 256, {name}",
        float(np.sqrt(weighted / (variance / (2 * sweeps)))),
        "×",
        at_most=1.15,
        beside=f"{sweeps:,} sweeps of 41 points, {error_deg:.2f}°",
    )
    inside = np.abs(found - true) < np.sqrt(-np.log(0.05)) * band.uncertainty[:, :, 1, 0]
    what = f"Truth inside the 95 % intervals, {name}"
    yield Figure(what, 100 * float(inside.mean()), "%", at_least=93, at_most=97)
