"""Measure a surface across a band: passes of fixed patterns, and then the held-out checks.

A *pass* is one code (`codes`) with the amplifiers off and, on an active board, one with them on and
one that switches their enable lines. Each pass draws its codes anew, so what coupling adds differs
from pass to pass and averages out like noise.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from calibration.band import holdout, interpolation
from calibration.band.codes import Average, Code, Traces, code_patterns
from calibration.band.drift import DriftTracker, sweeps_for
from calibration.band.fit import BandFit, fit
from calibration.band.result import Band
from calibration.coherent.survey import phase_errors
from calibration.common.dead_elements import dead_notes
from calibration.common.validation import check_board
from calibration.groups import board_of_groups, enable_lines, membership, spread_patterns
from calibration.model import Board, CalibrationError, Patterns
from sim.common.arrays import Complex, Real

MeasureSweeps = Callable[[Patterns, Real], Complex | Traces]
"""Sweeps each of K patterns over F evenly spaced frequencies, and returns S21, shape (K, F)."""

_CHECK_SHARE = 0.025
_CHECK_SWEEPS = 3 * holdout.MOST_PATTERNS // 2 + 2
_LONGER_IF_DOUBTFUL = 3
"""How many times longer to average before calling an element dead on weak evidence."""


class BandSurvey:
    """One calibration across a band. If `run` is cut short, `result` has the passes so far.

    Args:
        measure: The function that sweeps patterns.
        board: The surface, with its groups if it has any.
        frequencies_hz: The points of the sweep, rising evenly.
        wanted_hz: The frequency at which the accuracy is judged.
        rng: The source of the random patterns.
        shared: Whether to fit one state table for all elements, where the readings allow it.
    """

    def __init__(
        self,
        measure: MeasureSweeps,
        board: Board,
        frequencies_hz: Real,
        wanted_hz: float,
        rng: np.random.Generator,
        shared: bool = True,
    ) -> None:
        check_board(board)
        self._measure, self._board, self._units = measure, board, board_of_groups(board)
        self._frequencies_hz, self._rng, self._shared = frequencies_hz, rng, shared
        self._wanted = int(np.abs(frequencies_hz - wanted_hz).argmin())
        self._member, units = membership(board), self._units
        self._sizes = [(units.elements, units.states)] * units.layers
        if units.layers == 2:
            self._sizes.append((int(enable_lines(units).max()) + 1, 2))
        states = rng.integers(units.states, size=(1, units.elements), dtype=np.uint8)
        reference = Patterns(states, np.full(states.shape, units.layers == 2))
        self._tracker = DriftTracker(
            lambda patterns: self._sweep(patterns, frequencies_hz), reference
        )
        self._averages: list[Average] = []
        self._pass_sweeps = sum(sweeps_for(code_patterns(*size), size[1]) for size in self._sizes)
        self.sweeps = 0
        self.planned_sweeps = self._pass_sweeps + _CHECK_SWEEPS

    def run(self, accuracy_deg: float | None, max_sweeps: int) -> Band:
        """Repeat passes until the phase error is `accuracy_deg`, or `max_sweeps` would be exceeded.

        There is always one pass. With no accuracy, all the sweeps are spent.
        """
        for_check = max(_CHECK_SWEEPS, int(1.5 * _CHECK_SHARE * max_sweeps))
        most = max((max_sweeps - for_check) // self._pass_sweeps, 1)
        done, passes, least = 0, 1 if accuracy_deg else most, 0
        while done < passes:
            self.planned_sweeps = self.sweeps + (passes - done) * self._pass_sweeps + _CHECK_SWEEPS
            self._measure_pass()
            done += 1
            if done == passes:
                found = fit(self._units, self._averages, self._shared)
                error_deg = _phase_error_deg(found, self._wanted)
                if accuracy_deg and error_deg > accuracy_deg:
                    # A first estimate of a weak response is too high, so this may come round again.
                    passes = ceil(min(done * (error_deg / accuracy_deg) ** 2, most))
                elif found.dead_test.doubtful and not least:
                    passes = least = min(_LONGER_IF_DOUBTFUL * done, most)
        notes = []
        if accuracy_deg and error_deg > accuracy_deg:
            notes.append(
                f"At {self._frequencies_hz[self._wanted] / 1e9:.9g} GHz the phases are good to "
                f"{error_deg:.2g}°, not the {accuracy_deg:g}° asked for. Raise the power, narrow "
                "the IF bandwidth or allow more sweeps."
            )
        return self._checked(found, notes)

    def result(self) -> Band | None:
        """Return what the whole passes so far give, with no check, or None if there are none."""
        if not self._averages:
            return None
        note = "The calibration was cut short, so it was not checked on held-out patterns."
        return self._as_band(fit(self._units, self._averages, self._shared), [note])

    def _sweep(self, patterns: Patterns, frequencies_hz: Real) -> Traces:
        readings = self._measure(spread_patterns(patterns, self._member), frequencies_hz)
        self.sweeps += len(patterns)
        if (
            readings.shape != (len(patterns), len(frequencies_hz))
            or not np.isfinite(readings).all()
        ):
            raise CalibrationError(
                f"The measurement did not give {len(frequencies_hz)} finite values for each of "
                f"{len(patterns)} patterns."
            )
        return readings.astype(np.complex64)

    def _measure_pass(self) -> None:
        units, averages = self._units, []
        for stage, (switches, states) in enumerate(self._sizes):
            code = Code(switches, states, self._rng)
            if stage < units.layers:
                patterns = Patterns(code.states, np.full(code.states.shape, bool(stage)))
            else:
                enabled = code.states.take(enable_lines(units), axis=1).astype(bool)
                patterns = Patterns(np.full(enabled.shape, units.off_state or 0, np.uint8), enabled)
            new = code.decode(self._tracker.read(patterns, states))
            averages.append(self._averages[stage].joined(new) if self._averages else new)
        self._averages = averages

    def _checked(self, found: BandFit, notes: list[str]) -> Band:
        frequencies_hz, held = self._frequencies_hz, holdout.choose(found, self._wanted, self._rng)
        patterns = held.patterns
        repeats = max(1, int(_CHECK_SHARE * self.sweeps / len(patterns)))
        self.planned_sweeps = self.sweeps + repeats * _CHECK_SWEEPS
        readings = _mean(lambda: self._tracker.read(patterns), repeats)
        noise, freedom = self._tracker.noise()
        variance = holdout.reading_variance(readings, noise, repeats)
        checks = holdout.judge(found, held, readings, variance, freedom)
        band = replace(self._as_band(found, notes), checks=checks)
        if len(frequencies_hz) < 3:
            return band
        # Every other pattern is enough, and these include the fully focused ones.
        rows, held_hz = slice(1, None, 2), interpolation.between(frequencies_hz)
        delays_s, errors = interpolation.check_interpolation(
            frequencies_hz,
            found.static,
            band.delays_s,
            readings[rows],
            _mean(lambda: self._sweep(patterns[rows], held_hz), repeats),
            variance[rows],
            [held.is_random[rows], ~held.is_random[rows]],
        )
        return replace(band, delays_s=delays_s, interpolation_error=errors, sweeps=self.sweeps)

    def _as_band(self, found: BandFit, notes: list[str]) -> Band:
        frequencies_hz, member = self._frequencies_hz, self._member
        response, uncertainty = found.response, found.uncertainty
        if not response.any():
            raise CalibrationError("The elements' states make no difference to the readings.")
        if self._board.groups is not None:
            share = (1 / np.bincount(member)[member, None, None]).astype(np.float32)
            response, uncertainty = response[:, member] * share, uncertainty[:, member] * share
        return Band(
            self._board,
            frequencies_hz,
            found.static,
            response,
            uncertainty,
            np.array([_phase_error_deg(found, point) for point in range(len(frequencies_hz))]),
            delays_s=(
                interpolation.mean_delay_s(frequencies_hz, found.static),
                interpolation.mean_delay_s(frequencies_hz, found.response),
            ),
            interpolation_error=np.full(len(frequencies_hz) - 1, np.nan),
            sweeps=self.sweeps,
            # A group may show no response only because its elements cancel each other.
            dead=found.dead_test.dead if self._board.groups is None else (),
            notes=(*notes, *dead_notes(found.dead_test, self._board)),
        )


def _phase_error_deg(found: BandFit, point: int) -> float:
    if not found.response[point].any():
        return 180.0
    errors = phase_errors(found.model(point), found.uncertainty[point].astype(float))
    return float(np.degrees(errors.max()))


def _mean(read: Callable[[], Traces], repeats: int) -> Traces:
    return np.asarray(sum(read() for _ in range(repeats)) / np.float32(repeats))
