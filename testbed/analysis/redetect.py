"""Detect a capture's symbols again, offline. The capture is never changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sim.detectors import detect_lc, detect_ml
from testbed.analysis.tally import Tally
from testbed.errors import InputError
from testbed.files.capture import Capture
from testbed.records import Block, Origin, Status
from testbed.sequencer.payload import Payload

DETECTORS = ("ml", "lc")


@dataclass(frozen=True)
class Redetection:
    file: Path
    origin: Origin
    complete: bool
    detector: str
    candidates: int | None
    changed: int
    """How many decisions differ from the stored ones."""
    points: tuple[Tally, ...]

    def as_dict(self) -> dict[str, Any]:
        return {
            "file": str(self.file),
            "origin": self.origin.value,
            "complete": self.complete,
            "detector": self.detector,
            "candidates": self.candidates,
            "changed": self.changed,
            "points": [point.as_dict() for point in self.points],
        }


def redetect(path: str | Path, detector: str = "ml", candidates: int | None = None) -> Redetection:
    """`candidates` is the LC detector's I: 2 unless given, or A if that is less."""
    tallies: dict[int, Tally] = {}
    changed = 0
    with Capture(path) as capture:
        candidates = _candidates(capture, detector, candidates)
        for stored, block in _decide(capture, candidates):
            changed += int(np.count_nonzero(stored.symbols["decided"] != block.symbols["decided"]))
            tally = tallies.setdefault(block.point, Tally(capture.header.power_dbm[block.point]))
            tally.add(block, capture.schemes[block.calibration])
    points = tuple(tallies[index] for index in sorted(tallies))
    return Redetection(
        capture.path, capture.header.origin, capture.complete, detector, candidates, changed, points
    )


def recover_file(
    path: str | Path,
    stream: str,
    *,
    power_dbm: float | None = None,
    detector: str = "ml",
    candidates: int | None = None,
) -> bytes:
    """The user's "active" or "backscatter" file as received, by default at the highest power."""
    with Capture(path) as capture:
        header, scheme = capture.header, capture.schemes[0]
        if stream not in header.payload:
            raise InputError(f"{path} carried no {stream} file, only random bits")
        power_dbm = max(header.power_dbm) if power_dbm is None else power_dbm
        if power_dbm not in header.power_dbm:
            known = ", ".join(f"{power:g}" for power in header.power_dbm)
            raise InputError(f"{path} has no point at {power_dbm:g} dBm; it has {known}")
        point = header.power_dbm.index(power_dbm)
        decided = _decide(capture, _candidates(capture, detector, candidates))
        return Payload(header.seed, scheme.psk, scheme.patterns, header.payload).recover(
            stream, (b for _, b in decided if b.point == point and b.status is Status.OK)
        )


def _candidates(capture: Capture, detector: str, candidates: int | None) -> int | None:
    psk = capture.schemes[0].psk
    if detector not in DETECTORS:
        raise InputError(f"there is no detector {detector!r}; choose {' or '.join(DETECTORS)}")
    if detector != "lc":
        if candidates is not None:
            raise InputError("only the lc detector takes candidates")
        return None
    if candidates is not None and not 1 <= candidates <= psk:
        raise InputError(f"candidates must be from 1 to {psk}, the PSK order of {capture.path}")
    return min(2, psk) if candidates is None else candidates


def _decide(capture: Capture, candidates: int | None) -> Iterator[tuple[Block, Block]]:
    """Each block as stored, and with the new decisions."""
    for block in capture.blocks():
        symbols, scheme = block.symbols.copy(), capture.schemes[block.calibration]
        if len(symbols):
            points = block.gain * scheme.points
            if candidates is None:
                symbols["decided"] = detect_ml(symbols["received"], points)
            else:
                symbols["decided"] = detect_lc(symbols["received"], points, scheme.psk, candidates)
        yield block, replace(block, symbols=symbols)
