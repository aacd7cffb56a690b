"""The constellation points and noise levels for offline detection, found without the payload."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from testbed.analysis.drift import probed_fields
from testbed.analysis.noise_floor import add_quiet, input_range
from testbed.errors import InputError
from testbed.files.capture.reader import Capture
from testbed.radio.estimators.noise import NoiseMeter
from testbed.records import Block, Calibration, Codebook, Status

# Relative to the noisiest pattern. The fitted noise of a pattern can be 0, and the likelihood
# detector divides by it.
_LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class _RevisedCodebook(Codebook):
    """A codebook with new fields for the same patterns.

    Its reference pattern stays the row `sent_on`, which carried the pilots, even if another pattern
    is now the strongest.
    """

    sent_on: int = 0

    @property
    def reference_row(self) -> int:
        return self.sent_on


def recalibrated(calibration: Calibration, codebook: Codebook, source: str) -> Codebook:
    """Return `codebook` with the fields that another calibration of the same surface predicts.

    `source` names the capture in error messages.
    """
    our_hz = codebook.calibration.frequency_hz
    if calibration.band and np.isfinite(our_hz):
        calibration = calibration.at(our_hz)
    model, patterns = calibration.estimate.model, codebook.pattern_set.patterns
    theirs, ours = (
        f"{board.rows} × {board.columns} elements of {board.states} states"
        for board in (model.board, codebook.calibration.estimate.model.board)
    )
    if theirs != ours:
        raise InputError(f"the calibration is of {theirs}, but {source} has {ours}")
    if patterns.amplifiers.any() and model.board.amplifier_groups is None:
        raise InputError(f"{source} used amplifiers, which the calibration did not measure")
    their_hz = calibration.frequency_hz
    # A calibration from a measurement table may have NaN for its frequency, which passes this test.
    if abs(their_hz - our_hz) > 1e-6 * our_hz:
        raise InputError(
            f"the calibration is for {their_hz / 1e9:.9g} GHz, but {source} was made at "
            f"{our_hz / 1e9:.9g} GHz"
        )
    fields = model.field(patterns)
    if not abs(fields[codebook.reference_row]) > 0:
        raise InputError(f"the calibration gives no signal on the pilots' pattern of {source}")
    # A calibration from powers alone may be the conjugate of the truth, so take the nearer image.
    images = (fields, fields.conj()) if calibration.estimate.ambiguous_mirror else (fields,)
    moved = (_revised(codebook, image) for image in images)
    return min(moved, key=lambda image: float(np.linalg.norm(image.points - codebook.points)))


class KnownSlots:
    """The noise and the probes of a whole capture, collected in one pass over its blocks."""

    def __init__(self, capture: Capture) -> None:
        self._codebooks = capture.codebooks
        self._meters: defaultdict[float | None, NoiseMeter] = defaultdict(NoiseMeter)
        self._probes: dict[tuple[int, int], NDArray[np.complex128]] = {}
        for block in capture.blocks():
            if block.status is Status.OK:
                self._add(block)

    def learnt(self, calibration: int, point: int) -> Codebook:
        """Return a codebook whose fields are fitted to the probes of one sweep point.

        A probe holds y = g·f·x + noise, where g is its block's gain. So the least-squares field of
        a pattern is f = Σ g·y·x* / Σ g². A pattern that was never probed keeps its calibrated
        field.
        """
        codebook = self._codebooks[calibration]
        fields = codebook.points[: codebook.patterns].copy()
        if (calibration, point) in self._probes:
            sums, weights = self._probes[calibration, point]
            np.divide(sums, weights, out=fields, where=weights != 0)
            # The gain is measured on this pattern, by many more pilots than it has probes.
            fields[codebook.reference_row] = 1
        return _revised(codebook, fields * codebook.reference_field)

    def noise_mw(self, block: Block) -> NDArray[np.float64]:
        """Return each word's noise power, from all quiet slots at this block's input range."""
        codebook = self._codebooks[block.calibration]
        if input_range(block) not in self._meters:
            self._add(block)
        noise = self._meters[input_range(block)].noise.of(codebook.pattern_set.patterns)
        noise = noise.clip(_LEAST_NOISE * noise.max()) if noise.any() else np.ones(len(noise))
        return np.tile(noise, codebook.psk)

    def _add(self, block: Block) -> None:
        codebook, pilots = self._codebooks[block.calibration], block.pilots
        add_quiet(self._meters[input_range(block)], block, codebook)
        sums, counts = probed_fields(pilots, codebook.patterns)
        key, terms = (block.calibration, block.point), [sums, counts * block.gain]
        self._probes[key] = np.asarray(self._probes.get(key, 0) + block.gain * np.array(terms))


def _revised(codebook: Codebook, fields: NDArray[np.complex128]) -> Codebook:
    pattern_set = replace(codebook.pattern_set, fields=fields)
    return _RevisedCodebook(
        codebook.calibration, pattern_set, codebook.psk, None, codebook.reference_row
    )
