"""A network analyser's sweeps, in wall time on the virtual bench with `real_time` set.

The baseline is what no program could avoid: each sweep as the emulated VNA times it, and each
pattern on the board's wire. The data's way to the computer is not in it.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import testbed
from benchmarks.figure import Figure
from calibration.model import Patterns
from drivers.protocols import Sweep
from testbed.backends.sweeps import start_sweeps
from testbed.config import toml_io
from testbed.events import broadcast

_PATTERNS = 256


def figures(patterns: int = _PATTERNS) -> Iterator[Figure]:
    sweep = Sweep(5.15e9, 5.875e9, 201, if_bandwidth_hz=1e4, power_dbm=0)
    for surface, driver in (
        ("open-source-ris", "keysight-pna"),
        ("controller", "keysight-pna"),
        ("controller", "keysight-ena"),
        ("controller", "copper-mountain"),
        ("controller", "rs-znb"),
    ):
        wall_s, ideal_s = _times(surface, {"driver": driver}, sweep, patterns)
        yield Figure(
            f"256 one-bit elements at 201 frequencies: {surface}, {driver}",
            wall_s / ideal_s,
            "×",
            at_most=1.2,
            beside=f"{wall_s:.2f} s against {ideal_s:.2f} s for {patterns} patterns",
        )
    sweep = Sweep(5.5e9, 5.5e9, 1, 1e4, 0)
    stepped_s, clocked_s = (
        _times("controller", {"driver": "keysight-pna", "clocks_surface": on}, sweep, _PATTERNS)[0]
        for on in (False, True)
    )
    yield Figure(
        "One frequency: speed-up when the VNA clocks the controller",
        stepped_s / clocked_s,
        "×",
        at_least=1,
        beside=f"{clocked_s:.2f} s against {stepped_s:.2f} s for {_PATTERNS} patterns",
    )


def _times(surface: str, vna: dict[str, Any], sweep: Sweep, count: int) -> tuple[float, float]:
    """Return the wall time of measuring random patterns, and the baseline."""
    scene = {"rows": 16, "columns": 16, "phase_states": 2, "off_state": False, "real_time": True}
    sections = {
        "surface": {"driver": surface, "port": "virtual"},
        "vna": {"resource": "virtual", **vna},
        "virtual": scene,
    }
    config = toml_io.check(testbed.BenchConfig, sections, "the benchmark")
    patterns = Patterns.passive(np.random.default_rng(0).integers(2, size=(count, 256)))
    with (
        testbed.emulate(config) as (bench, served),
        start_sweeps(bench, sweep, broadcast(), testbed.Control()) as sweeps,
    ):
        sweeps.measure(patterns[:1])
        before_s = served.wire_and_air_s
        sweeps.bench.surface.set_pattern(patterns.states[1])
        pattern_s = served.wire_and_air_s - before_s
        emulated: Any = served.devices["vna"]
        ideal_s = count * (emulated.sweep_s + pattern_s)
        start_s = time.perf_counter()
        sweeps.measure(patterns)
        return time.perf_counter() - start_s, ideal_s
