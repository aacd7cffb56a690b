"""Calibrate the virtual bench's scene with no radio between, and search its hidden channel."""

import numpy as np
from scipy.optimize import brentq, minimize

import testbed
from calibration import coherent
from calibration.adapted import adapted_rule
from calibration.antennas.model import Antennas, first_port
from calibration.antennas.survey import calibrate_ports
from calibration.measure import Readings
from calibration.model import Board, SurfaceModel
from sim.bench.rf.signal_path import SignalPath
from testbed.calibrating.codebook import choose_codebook
from testbed.config.starter import bench_with_antennas
from testbed.radio.estimators.noise import Noise
from testbed.records import Calibration, Origin
from tests.independent.truth import error_rates

# The template calibrates with -17 dBm before its amplifiers, at 20,000 symbols/s.
POWER_MW, RATE_HZ = 10 ** (-17 / 10), 20e3


def scene_of(seed, **changes):
    """The room of the miso template, with each port at a phase of its own."""
    settings = bench_with_antennas().virtual.model_copy(update={"seed": seed, **changes})
    scene = SignalPath(settings).scene
    scene.retune()
    return scene, Board(
        settings.rows,
        settings.columns,
        scene.states,
        scene.states - 1 if settings.off_state else None,
    )


def port_fields(scene, states, amplifiers, count):
    return np.column_stack([scene.field(states, amplifiers, antenna=k) for k in range(count)])


def calibrated(scene, board, count, seed=0, **options):
    """Calibrate as briefly as a run does, with readings as noisy as the bench's."""
    rng = np.random.default_rng(seed)
    idle = np.zeros((1, board.elements), np.uint8)
    noise_mw_hz = float(scene.noise_mw_hz(idle, idle > 0)[0])

    def measure(patterns, reference, repeats):
        [zero] = scene.field(reference.states, reference.amplifiers)
        fields = port_fields(scene, patterns.states, patterns.amplifiers, count) * abs(zero) / zero
        variance = np.full(len(patterns), noise_mw_hz * RATE_HZ / POWER_MW / repeats)
        fields += rng.normal(0, np.sqrt(variance[0] / 2), (*fields.shape, 2)) @ [1, 1j]
        return [Readings(column, variance, abs(zero)) for column in fields.T]

    def calibrate(one_port):
        return coherent.calibrate(one_port, board, rng, accuracy_deg=None, **options)

    antennas = None
    if count == 1:
        estimate = calibrate(lambda *asked: measure(*asked)[0])
    else:
        estimate, model = calibrate_ports(measure, calibrate)
        antennas = Antennas(model, first_port(count), np.zeros(count))
    return Calibration(
        estimate, Noise(noise_mw_hz), 5.5e9, "", Origin.VIRTUAL, "", antennas=antennas
    )


def chosen(calibration, **modulation):
    changes = {"antennas": calibration.ports, "modulation": modulation}
    return choose_codebook(calibration, testbed.changed(testbed.load_campaign(), changes))


def true_fields(scene, codebook):
    patterns, antennas = codebook.pattern_set.patterns, codebook.calibration.antennas
    beam = antennas.beam / np.linalg.norm(antennas.beam) if antennas else np.ones(1)
    return port_fields(scene, patterns.states, patterns.amplifiers, len(beam)) @ beam


def mean_power_db(fields):
    return 10 * np.log10(np.mean(np.abs(fields) ** 2))


def needed_db(fields):
    """The transmit power over the noise at which these fields, with QPSK, have an SER of 1e-3."""
    points, level_db = np.outer(1j ** np.arange(4), fields).ravel(), mean_power_db(fields)
    return brentq(
        lambda db: error_rates(points, 10 ** (-db / 10)).mean() - 1e-3,
        -level_db,
        80 - level_db,
        xtol=1e-3,
    )


def hidden_model(scene, board, count):
    """Each port's static path (T,) and responses (N, states, T), for a board with an OFF state."""
    size, codes = board.elements, board.states
    probes = np.full((1 + size * codes, size), board.off_state, np.uint8)
    probes[1 + np.arange(size * codes), np.arange(size).repeat(codes)] = np.tile(range(codes), size)
    fields = port_fields(scene, probes, np.zeros(probes.shape, bool), count)
    return fields[0], (fields[1:] - fields[0]).reshape(size, codes, count)


def best_mean_power_db(scene, board, count, lit, psi):
    """Search the hidden channel for the paper's objective, with none of the product's code.

    Pattern k lights the first `lit[k]` elements, each in the state that reaches furthest towards
    `psi[k]`. The beam, with its common phase, is found by random search: draw many, keep the
    best, and draw again ever closer around it.
    """
    static, responses = hidden_model(scene, board, count)
    responses, rng = np.delete(responses, board.off_state, axis=1), np.random.default_rng(0)
    centre, spread, best = np.zeros(count, complex), 1.0, 0.0
    for _ in range(20):
        beams = centre + spread * (rng.normal(size=(100, count, 2)) @ [1, 1j])
        beams /= np.linalg.norm(beams, axis=1, keepdims=True)
        options, power = (responses @ beams.T).transpose(2, 0, 1), 0
        for shown, angle in zip(lit, psi, strict=True):
            states = (options[:, :shown] * np.exp(-1j * angle)).real.argmax(axis=2, keepdims=True)
            fields = beams @ static + np.take_along_axis(options[:, :shown], states, 2).sum((1, 2))
            power = power + np.abs(fields) ** 2 / len(lit)
        if power.max() > best:
            best, centre = power.max(), beams[power.argmax()]
        spread *= 0.8
    return 10 * np.log10(best)


def best_adapted_db(scene, board):
    """Search the hidden channel of two antennas for the beam whose adapted points need least."""
    static, responses = hidden_model(scene, board, 2)

    def cost_db(angles):
        beam = np.array([np.cos(angles[0]), np.sin(angles[0]) * np.exp(1j * angles[1])])
        model = SurfaceModel(board, static @ beam, (responses @ beam)[:, :, None])
        return needed_db(adapted_rule(model, (16,), 4, "passive").fields)

    start = min([(a, b) for a in (0.5, 1.05) for b in np.arange(5) * 2 * np.pi / 5], key=cost_db)
    options = {
        "maxfev": 16,
        "initial_simplex": np.array(start) + np.array([[0, 0], [0.2, 0], [0, 0.5]]),
    }
    return minimize(cost_db, start, method="Nelder-Mead", options=options).fun
