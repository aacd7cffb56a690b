"""Compare a run with its prediction, as it happens or from its capture."""

from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from sim.theory.exact_rates import ExactRates
from testbed.analysis.diagnosis.diagnosis import Diagnosis, Findings
from testbed.analysis.loss import Loss, Verdict, estimate_loss
from testbed.analysis.measured_points import MeasuredPoints, measured_points
from testbed.analysis.noise_floor import add_quiet, input_range
from testbed.analysis.prediction import Prediction, mix, predict
from testbed.analysis.results import Comparison, Point
from testbed.analysis.tally import Tally
from testbed.common.paths import user_path
from testbed.events import BlockDone, CodebookChosen, Event, Finished, Started, Warned
from testbed.files.capture.reader import Capture
from testbed.radio.estimators.noise import NoiseMeter
from testbed.records import Block, Codebook, Header, Status

# What a block's prediction depends on: the index of its codebook, and the analyser's input range.
Conditions = tuple[int, float | None]

_MOST_WARNINGS = 20
_IMPORTED = "This was recorded by another tool, so an overload would go unnoticed here."
_SCALED = " Its level is taken from the pilots, so a loss of gain cannot show."


def compare(path: str | Path) -> Comparison:
    """Compare the errors in a capture with the prediction for its own channel.

    The decisions stored in the capture are used; `redetect` makes new ones. Damaged blocks are left
    out, and named in the result's `warnings`.

    Args:
        path: The capture. It may be that of an unfinished run.

    Returns:
        The measured and predicted error rates, the implementation loss, the verdict and the likely
        causes of any fault.

    Raises:
        InputError: There is no such file, or it is not a capture.
        FileError: The file is too damaged to read.

    Example:
        >>> import testbed
        >>> run = testbed.run(backend="sim", out="simulated.h5")
        >>> result = testbed.compare("simulated.h5")
        >>> result.verdict == run.verdict, result.tolerance_db
        (True, 0.5)
    """
    comparator = Comparator(user_path(path))
    with Capture(path) as capture:
        for event in capture.events():
            comparator(event)
    return comparator.comparison()


class Comparator:
    """A listener that builds a `Comparison` from the events of a run."""

    header: Header
    _diagnosis: Diagnosis

    def __init__(self, file: Path) -> None:
        self._file, self._complete = file, False
        self._codebooks: list[tuple[Codebook, ExactRates]] = []
        self._tallies: dict[int, Tally] = {}
        self._symbols: defaultdict[int, Counter[Conditions]] = defaultdict(Counter)
        self._noise: defaultdict[float | None, NoiseMeter] = defaultdict(NoiseMeter)
        self._corrections: list[MeasuredPoints] = []
        self._warnings: list[str] = []
        self._unlisted = 0

    def __call__(self, event: Event) -> None:
        match event:
            case Started(header):
                self.header = header
                # A resumed run starts twice.
                if not self._tallies:
                    self._diagnosis = Diagnosis.of_run(header)
                if header.imported:
                    self(Warned(_IMPORTED + _SCALED * header.level_from_pilots))
            case CodebookChosen(codebook):
                self._codebooks.append((codebook, ExactRates(codebook.points, codebook.patterns)))
                if points := measured_points(codebook):
                    self._corrections.append(points)
                estimate = codebook.calibration.estimate
                if estimate.check and not estimate.check.linear:
                    for note in estimate.notes:
                        self(Warned(note))
            case BlockDone(block):
                self._add(block)
            case Warned(text) if text not in self._warnings:
                if len(self._warnings) < _MOST_WARNINGS:
                    self._warnings.append(text)
                else:
                    self._unlisted += 1
            case Finished():
                self._complete = True

    def comparison(self) -> Comparison:
        """Return the comparison so far, as a copy that later events do not change."""
        predicted = {index: self._predict(index) for index in sorted(self._symbols)}
        errors = {n: self._tallies[n].counts.symbol_errors.overall for n in predicted}
        symbols = {n: self._tallies[n].symbols for n in predicted}
        # The diagnosis weights each sweep point by its errors. Where none are seen or expected, a
        # fault does no harm.
        weights = {n: max(errors[n], p.ser.overall * symbols[n]) for n, p in predicted.items()}
        findings = self._diagnosis.findings(weights)
        points = tuple(self._point(n, predicted.get(n), findings) for n in sorted(self._tallies))
        loss = Loss()
        if predicted:
            pooled = mix(list(predicted.values()), list(symbols.values()))
            evidence = sum(errors.values()), sum(symbols.values())
            loss = estimate_loss(*evidence, pooled.ser_by_loss, pooled.error_db)
        loss, verdict = self._judged(loss, findings)
        if any(point.verdict is Verdict.MISMATCH for point in points):
            verdict = Verdict.MISMATCH
        elif verdict is Verdict.MATCH and len(predicted) < len(points):
            verdict = Verdict.INCONCLUSIVE
        more = [f"And {self._unlisted:,} more."] if self._unlisted else []
        return Comparison(
            self._file,
            self.header.origin,
            self._complete,
            self.header.tolerance_db,
            points,
            loss,
            verdict,
            findings.causes,
            (*self._warnings, *more),
            replace(findings.health, unit=self.header.levels.receive),
            tuple(self._corrections),
            self.header.levels,
        )

    def _judged(self, loss: Loss, findings: Findings) -> tuple[Loss, Verdict]:
        """Widen the loss's interval by what the diagnosis found, and give the verdict.

        A match must mean a healthy bench, and not only one that agrees with its prediction.
        """
        tolerance_db = self.header.tolerance_db
        loss = loss.widened(findings.uncertainty_db, findings.uncertainty_db)
        if loss.verdict(tolerance_db) is not Verdict.MISMATCH:
            loss = loss.widened(0, findings.shared_loss_db)
        verdict = loss.verdict(tolerance_db)
        withheld = verdict is Verdict.MATCH and findings.withholds_match
        return loss, Verdict.INCONCLUSIVE if withheld else verdict

    def _add(self, block: Block) -> None:
        codebook, _ = self._codebooks[block.calibration]
        empty = Tally(self.header.power_dbm[block.point], levels=self.header.levels)
        self._tallies.setdefault(block.point, empty).add(block, codebook)
        if block.status is Status.OK:
            self._symbols[block.point][block.calibration, input_range(block)] += len(block.symbols)
            add_quiet(self._noise[input_range(block)], block, codebook)
        self._diagnosis.add(block, codebook)

    def _point(self, index: int, predicted: Prediction | None, findings: Findings) -> Point:
        measured = deepcopy(self._tallies[index])
        if predicted is None:
            return Point(measured, None, Loss(), Verdict.INCONCLUSIVE)
        evidence = (
            measured.counts.symbol_errors.overall,
            measured.symbols,
            predicted.ser_by_loss,
            predicted.error_db,
        )
        loss, verdict = self._judged(estimate_loss(*evidence), findings)
        if verdict is Verdict.MISMATCH:
            # One mismatched sweep point makes the run a mismatch. So that long sweeps give no more
            # false alarms, the 5 % is divided among them (the Bonferroni correction).
            strict = estimate_loss(*evidence, confidence=1 - 0.05 / len(self.header.power_dbm))
            verdict = self._judged(strict, findings)[1]
        return Point(measured, predicted, loss, verdict)

    def _predict(self, index: int) -> Prediction:
        symbols = self._symbols[index]
        parts = [
            predict(
                *self._codebooks[codebook], self._noise[range_dbm], self.header.power_dbm[index]
            )
            for codebook, range_dbm in symbols
        ]
        return mix(parts, list(symbols.values()))
