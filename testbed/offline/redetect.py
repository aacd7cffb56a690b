"""Detect a capture's symbols again, offline. The capture is never changed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sim.detectors import DETECTORS, Detector, detect_lc, detect_likelihood, detect_ml
from testbed.analysis.tally import Tally
from testbed.common.display import ShownInNotebooks
from testbed.common.levels import INSTRUMENTS, Levels
from testbed.common.quantities import TypedLevel
from testbed.errors import FileError, InputError
from testbed.files.calibration_file import load_calibration
from testbed.files.capture.reader import Capture
from testbed.offline.points import KnownSlots, recalibrated
from testbed.records import SYMBOL, Block, Calibration, Codebook, Origin, Status
from testbed.sequencer.payload import Payload


@dataclass(frozen=True)
class DetectionInputs:
    """Where the detectors get their constellation points and their received symbols."""

    calibration: Calibration | str | Path | None = None
    """Take the constellation points from this calibration, in place of the stored one."""
    learn: bool = False
    """Take the constellation points from the probe slots."""
    receive: bool = False
    """Take the symbols from the raw IQ."""

    def __post_init__(self) -> None:
        if self.learn and self.calibration is not None:
            raise InputError("points come from another calibration or from the probes, not both")

    @property
    def points_from(self) -> str:
        return "pilots" if self.learn else "stored" if self.calibration is None else "calibration"

    def loaded(self) -> "DetectionInputs":
        """Return a copy in which a calibration's path is replaced by the calibration itself."""
        if isinstance(self.calibration, str | Path):
            return replace(self, calibration=load_calibration(self.calibration))
        return self


POINT_SOURCES = {
    "stored": "the capture",
    "calibration": "another calibration",
    "pilots": "the probes",
}
"""Each value of `Redetection.points_from`, in words."""


@dataclass(frozen=True)
class Redetection(ShownInNotebooks):
    """The result of detecting one capture again with one detector.

    Attributes:
        file: The capture.
        origin: Whether its data came from real devices, the virtual bench or the simulator.
        complete: Whether its run reached the end.
        detector: "ml", "lc" or "likelihood".
        candidates: The I that the "lc" detector used; None for the other detectors.
        changed: How many decisions differ from the stored ones.
        points: The error statistics of each sweep point that has blocks.
        points_from: Where the constellation points came from: "stored", "calibration" (another one)
            or "pilots" (the probe slots).
        received_again: Whether the receiver was run again on the raw IQ.
        warnings: Sentences on any damaged parts of the capture, which were left out.
        levels: The units of the capture's levels.
    """

    file: Path
    origin: Origin
    complete: bool
    detector: str
    candidates: int | None
    changed: int
    points: tuple[Tally, ...]
    points_from: str = "stored"
    received_again: bool = False
    warnings: tuple[str, ...] = ()
    levels: Levels = INSTRUMENTS

    def as_dict(self) -> dict[str, Any]:
        """Return the result as plain data, with the attributes' names as keys."""
        return {
            "file": str(self.file),
            "origin": self.origin.value,
            "complete": self.complete,
            "levels": self.levels.as_dict(),
            "warnings": list(self.warnings),
            "points_from": self.points_from,
            "received_again": self.received_again,
            "detector": self.detector,
            "candidates": self.candidates,
            "changed": self.changed,
            "points": [point.as_dict() for point in self.points],
        }


def choose_detectors(names: Iterable[str], candidates: Iterable[int] = ()) -> list[Detector]:
    """Return a detector for each name, and for "lc" one for each number of candidates."""
    names, counts = list(dict.fromkeys(names)), list(dict.fromkeys(candidates))
    for name in names or [""]:
        if name not in DETECTORS:
            raise InputError(f"there is no detector {name!r}; choose from {', '.join(DETECTORS)}")
    if counts and "lc" not in names:
        raise InputError("only the lc detector takes candidates")
    return [
        Detector(name, count)
        for name in names
        for count in (counts if counts and name == "lc" else [None])
    ]


def redetect(
    path: str | Path,
    detector: str = "ml",
    candidates: int | None = None,
    *,
    calibration: Calibration | str | Path | None = None,
    learn: bool = False,
    receive: bool = False,
) -> Redetection:
    """Detect the symbols of a capture again, and count the errors. The capture is not changed.

    Args:
        path: The capture.
        detector: "ml" picks the nearest constellation point, as a run does. "lc" is the paper's
            low-complexity detector. "likelihood" also allows for noise that differs between
            patterns, as it does on an active surface.
        candidates: The number I of PSK symbols that "lc" tries, from 1 to the PSK order A. The
            default is 2, or A if that is less.
        calibration: Another calibration of the same surface, or its file, from which to take the
            constellation points. By default they are those stored in the capture.
        learn: Take the constellation points from the probe slots of each sweep point. This cannot
            be combined with `calibration`.
        receive: Run the receiver again on the raw IQ, which is stored only if the campaign set
            `capture.keep_iq`.

    Returns:
        The error statistics at each sweep point, and how many decisions have changed.

    Raises:
        InputError: A file is missing or of another kind, the detector or `candidates` is not valid,
            the calibration is of another surface or frequency, both `calibration` and `learn` are
            given, or `receive` is asked of a capture without raw IQ.
        FileError: A file is too damaged to read.

    Example:
        >>> import testbed
        >>> run = testbed.run(backend="sim", out="simulated.h5")
        >>> testbed.redetect("simulated.h5").changed
        0
        >>> testbed.redetect("simulated.h5", "lc").candidates
        2
    """
    inputs = DetectionInputs(calibration, learn, receive)
    return redetect_with_each(path, _one_detector(detector, candidates), inputs)[0]


def redetect_with_each(
    path: str | Path, detectors: Sequence[Detector], inputs: DetectionInputs
) -> list[Redetection]:
    """Return the result of each detector on the same symbols, reading the capture once for all."""
    tallies: list[dict[int, Tally]] = [{} for _ in detectors]
    changed = [0] * len(detectors)
    with Capture(path) as capture:
        header, detectors = capture.header, _with_candidates(capture, detectors)
        for index, stored, block, codebook in _decide(capture, detectors, inputs):
            if stored.status is block.status:
                differ = stored.symbols["decided"] != block.symbols["decided"]
                changed[index] += int(np.count_nonzero(differ))
            if block.point not in tallies[index]:
                tallies[index][block.point] = Tally(
                    header.power_dbm[block.point], levels=header.levels
                )
            tallies[index][block.point].add(block, codebook)
    return [
        Redetection(
            capture.path,
            header.origin,
            capture.complete,
            detector.name,
            detector.candidates,
            count,
            tuple(points[point] for point in sorted(points)),
            inputs.points_from,
            inputs.receive,
            capture.warnings,
            header.levels,
        )
        for detector, count, points in zip(detectors, changed, tallies, strict=True)
    ]


def recover_file(
    path: str | Path,
    stream: str,
    *,
    power_dbm: float | None = None,
    detector: str = "ml",
    candidates: int | None = None,
    calibration: Calibration | str | Path | None = None,
    learn: bool = False,
    receive: bool = False,
) -> bytes:
    """Return a file that a campaign sent, as it was received, with any bit errors in it.

    Args:
        path: The capture.
        stream: "active" for the file on the transmitter's stream, or "backscatter" for that on the
            surface's stream.
        power_dbm: The transmit power of the sweep point to read; by default the highest.
        detector: The detector, as for `redetect`.
        candidates: The "lc" detector's I, as for `redetect`.
        calibration: Another calibration to take the constellation points from, as for `redetect`.
        learn: Take the constellation points from the probe slots, as for `redetect`.
        receive: Run the receiver again on the raw IQ, as for `redetect`.

    Returns:
        As many bytes as the file that was sent.

    Raises:
        InputError: The stream carried no file, there is no sweep point at this power, or the sweep
            point ended before the file did. Also as for `redetect`.
        FileError: The capture cannot be read, or a block in the middle of the file is lost.
    """
    with Capture(path) as capture:
        header, codebook = capture.header, capture.codebooks[0]
        if stream not in header.payload:
            raise InputError(f"{path} carried no {stream} file, only random bits")
        power_dbm = max(header.power_dbm) if power_dbm is None else power_dbm
        power = header.levels.sent(power_dbm)
        if isinstance(power_dbm, TypedLevel) and power_dbm.unit != header.levels.transmit:
            raise InputError(f"{path} has its powers in {header.levels.transmit}")
        if power_dbm not in header.power_dbm:
            known = ", ".join(f"{power:g}" for power in header.power_dbm)
            raise InputError(f"{path} has no point at {power}; it has {known}")
        point, inputs = (
            header.power_dbm.index(power_dbm),
            DetectionInputs(calibration, learn, receive),
        )
        decided = _decide(
            capture, _with_candidates(capture, _one_detector(detector, candidates)), inputs
        )
        blocks = (b for _, _, b, _ in decided if b.point == point and b.status is Status.OK)
        return Payload(header.seed, codebook.psk, codebook.patterns, header.payload).recover(
            stream, _consecutive(blocks, f"{path} at {power}")
        )


def _consecutive(blocks: Iterable[Block], source: str) -> Iterator[Block]:
    """Yield each block number once, in order, and raise `FileError` if one is missing.

    After a gap, every byte of the file would land in the wrong place.
    """
    due = 0
    for block in blocks:
        if block.number > due:
            raise FileError(f"block {due} of {source} cannot be read; try another power")
        if block.number == due:
            yield block
            due += 1


def _one_detector(name: str, candidates: int | None) -> list[Detector]:
    return choose_detectors([name], [] if candidates is None else [candidates])


def _with_candidates(capture: Capture, detectors: Sequence[Detector]) -> list[Detector]:
    """Return the detectors with the default I filled in, and check each I against the capture."""
    psk = capture.codebooks[0].psk
    try:
        return [Detector("lc", d.tried(psk)) if d.name == "lc" else d for d in detectors]
    except ValueError as error:
        raise InputError(f"{capture.path}: {error}") from error


def _decide(
    capture: Capture, detectors: Sequence[Detector], inputs: DetectionInputs
) -> Iterator[tuple[int, Block, Block, Codebook]]:
    """Detect every block with every detector.

    Yields the detector's index, the block as stored, the block with its new decisions, and the
    codebook that was used.
    """
    codebooks, other = capture.codebooks, inputs.loaded().calibration
    if isinstance(other, Calibration):
        codebooks = [recalibrated(other, codebook, str(capture.path)) for codebook in codebooks]
    # The pass over the known slots is made only if it is needed.
    pilots = cache(lambda: KnownSlots(capture))
    learnt = cache(lambda calibration, point: pilots().learnt(calibration, point))
    if inputs.receive:
        from testbed.offline.iq import received_again

        pairs = received_again(capture)
    else:
        pairs = ((block, block) for block in capture.blocks())
    for stored, block in pairs:
        codebook = learnt(block.calibration, block.point) if inputs.learn else None
        codebook = codebook or codebooks[block.calibration]
        received, points = block.symbols["received"].copy(), block.gain * codebook.points
        for index, detector in enumerate(detectors):
            # As bytes, since numpy copies records field by field.
            symbols = block.symbols.view(np.uint8).copy().view(SYMBOL)
            if not len(symbols):
                pass
            elif detector.name == "lc":
                tried = detector.tried(codebook.psk)
                symbols["decided"] = detect_lc(received, points, codebook.psk, tried)
            elif detector.name == "likelihood":
                symbols["decided"] = detect_likelihood(received, points, pilots().noise_mw(block))
            else:
                symbols["decided"] = detect_ml(received, points)
            yield index, stored, replace(block, symbols=symbols), codebook
