"""The linear model near one pattern, which is measured again where the surface does not obey it.

Coupling makes an element's response depend on the states of its neighbours. While those are held,
though, the field is again almost linear in the states of the others. So the elements are divided
into classes in which no two are neighbours, and one class at a time is measured by a code block
(see `coherent.codes`) while the rest keep the pattern. The method is our own.
"""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from calibration.coherent.codes import code_length, measure_code
from calibration.measure import Measure, Readings
from calibration.model import Patterns, SurfaceModel
from sim.common.arrays import Complex

States = NDArray[np.uint8]
_PHASES = 360


class LocalModel:
    """One layer of a surface's model, and a budget of symbols for measuring near a pattern.

    Attributes:
        options: Each element's response in each state, shape (N, states).
        reference: The pattern whose phase is 0.
        noise: The variance of a reading of one symbol, as last seen.
        left: The symbols that may still be spent.
    """

    def __init__(
        self,
        measure: Measure,
        model: SurfaceModel,
        amplified: bool,
        rng: np.random.Generator,
        max_symbols: int,
        least_repeats: int,
    ) -> None:
        self._measure, self._amplified, self._least = measure, amplified, least_repeats
        self.board, self.rng, self.left, self.noise = model.board, rng, max_symbols, 0.0
        self.static, self.options = model.static, model.response[..., int(amplified)].copy()
        self.reference = self.strongest()
        turn = np.exp(-1j * np.angle(self.field(self.reference)))
        self.static, self.options = self.static * turn, self.options * turn

    def patterns(self, states: States) -> Patterns:
        states = np.atleast_2d(states).astype(np.uint8)
        return Patterns(states, np.full(states.shape, self._amplified))

    def field(self, states: States) -> Complex:
        """Predict the field of one pattern, shape (N,), or of several, shape (K, N)."""
        chosen = self.options[np.arange(len(self.options)), states]
        return np.asarray(self.static + chosen.sum(axis=-1))

    def moves(self, states: States) -> Complex:
        """Return how the field changes if one element takes another state, shape (N, states)."""
        return np.asarray(self.options - self.options[np.arange(len(states)), states, None])

    def strongest(
        self, states: States | None = None, free: NDArray[np.bool_] | None = None
    ) -> States:
        """Return the strongest pattern of the model, or the best that changes only the `free`.

        In the best pattern, each element has the state that reaches furthest along the phase of
        the whole field. Trying every phase therefore finds it.
        """
        tried = np.array(
            [
                (self.options * turn).real.argmax(axis=1)
                for turn in np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
            ],
            np.uint8,
        )
        if states is not None and free is not None:
            tried = np.vstack([states, np.where(free, tried, states)])
        return np.array(tried[np.abs(self.field(tried)).argmax()])

    def classes(self, diagonals_apart: bool) -> list[NDArray[np.bool_]]:
        """Divide the elements like a chessboard, or into four so that no corners touch either."""
        row, column = np.divmod(np.arange(self.board.elements), self.board.columns)
        label = 2 * (row % 2) + column % 2 if diagonals_apart else (row + column) % 2
        return [label == each for each in np.unique(label)]

    def read(self, states: States, variance: float = np.inf, share: float = 1.0) -> Readings:
        """Measure patterns until each has `variance`, with at most `share` of what is left."""
        patterns = self.patterns(states)
        return self._read(patterns, self._repeats(len(patterns), variance, share))

    def anchor(self, states: States, field: complex) -> None:
        """Make the model agree with the measured `field` of a pattern."""
        self.static += field - complex(self.field(states))

    def remeasure(
        self, states: States, free: NDArray[np.bool_], variance: float, share: float
    ) -> None:
        """Measure the `free` elements near `states`, until half of a move has `variance`."""
        elements = np.flatnonzero(free)
        moves = self.moves(states)[elements]
        other = np.abs(moves).argmax(axis=1)
        modelled = moves[np.arange(len(elements)), other]

        def patterns(code: NDArray[np.bool_]) -> Patterns:
            coded = np.tile(states, (len(code), 1))
            coded[:, elements] = np.where(code, other, states[elements])
            return self.patterns(coded)

        length = code_length(len(elements))
        swings, _, noise = measure_code(
            lambda patterns, reference, repeats: self._read(patterns, repeats),
            self.patterns(self.reference),
            patterns,
            len(elements),
            self._repeats(length, length * variance, share),
            False,
            self.rng,
        )
        # What noise explains of the differences from the model is not believed.
        surprise = 2 * swings - modelled
        weight = max(1 - 4 * noise / (np.mean(np.abs(surprise) ** 2) + 1e-300), 0)
        factor = 1 + weight * np.divide(surprise, modelled, where=modelled != 0, out=0 * surprise)
        self.options[elements] += moves * (factor[:, None] - 1)

    def _repeats(self, patterns: int, variance: float, share: float) -> int:
        wanted = min(self.noise / max(variance, 1e-300), share * self.left / patterns)
        return max(ceil(wanted), self._least)

    def _read(self, patterns: Patterns, repeats: int) -> Readings:
        readings = self._measure(patterns, self.patterns(self.reference), repeats)
        self.left -= len(patterns) * repeats
        self.noise = float(np.median(readings.variance)) * repeats
        return readings
