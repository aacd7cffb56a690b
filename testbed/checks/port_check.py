"""Test that every transmit port reaches the surface, and that the ports keep their phases."""

from collections.abc import Iterator

import numpy as np

from calibration.model import Patterns
from sim.common.units import to_db
from testbed.backends.hardware import HardwareBackend
from testbed.calibrating.link_meter import LinkMeter
from testbed.events import broadcast

_PATTERNS, _REPEATS = 16, 64
# A port that is this much weaker than the strongest adds under 0.15 dB to a beam.
_WEAK_DB = 15.0
_STEADY_RAD, _SIGMAS = np.radians(10.0), 4.0


def check_each_port(
    backend: HardwareBackend, reference: Patterns
) -> Iterator[tuple[str, bool, str, str]]:
    """Yield each finding's name, whether it passed, its detail and its fix."""
    panel, meter = backend.bench.surface.panel, LinkMeter(backend, broadcast())
    rng = np.random.default_rng(backend.campaign.seed)
    patterns = Patterns.passive(rng.integers(panel.states, size=(_PATTERNS, panel.elements)))
    passes = [meter.port_fields(patterns, reference, _REPEATS) for _ in range(2)]
    first, second = (np.array([port.fields for port in each]) for each in passes)
    noise = np.mean([[port.variance.mean() for port in each] for each in passes], axis=0)

    # Only what changes with the pattern has come by way of the surface.
    powers = np.maximum(np.var(first, axis=1, ddof=1) - noise, noise / _PATTERNS)
    below_db = [to_db(float(power / powers.max())) for power in powers]
    levels = ", ".join(f"{db:z.0f}" for db in below_db)
    weak = [str(port) for port, db in enumerate(below_db) if db < -_WEAK_DB]
    fix = f"Check the cable and the antenna of port {' and '.join(weak)}." * bool(weak)
    yield "ports", not weak, f"they light the surface with {levels} dB of the strongest", fix
    if weak:
        return

    agreement = np.sum(first.conj() * second, axis=1)
    moved_rad = np.abs(np.angle(agreement * agreement[0].conjugate()))
    variance = noise / np.abs(agreement)
    steady = bool((moved_rad < _STEADY_RAD + _SIGMAS * np.sqrt(variance + variance[0])).all())
    detail = f"they moved by at most {np.degrees(moved_rad.max()):.0f}° between two recordings"
    fix = "The ports must share one oscillator or reference, and start together."
    yield "port phases", steady, detail, fix * (not steady)
