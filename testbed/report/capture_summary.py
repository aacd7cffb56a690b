"""Collect what a report needs from a capture, in one pass and with little memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed.analysis.comparator import Comparator
from testbed.analysis.drift import Drift, drift_of
from testbed.analysis.results import Comparison
from testbed.events import BlockDone, CodebookChosen, Event
from testbed.files.capture.reader import Capture
from testbed.radio.transmit.frame import SlotKind
from testbed.records import SYMBOL, Block, Codebook, Header, Status

# These limits keep the figures readable and the page small.
SHOWN_POWERS = 4
SHOWN_SYMBOLS = 3000
SHOWN_BLOCKS = 500

T = TypeVar("T")


class Thinned(Generic[T]):
    """Keeps every `stride`-th item, and doubles the stride when it has over `SHOWN_BLOCKS`."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self.stride, self._seen = 1, 0

    def add(self, item: T) -> None:
        if self._seen % self.stride == 0:
            self.items.append(item)
        self._seen += 1
        if len(self.items) > SHOWN_BLOCKS:
            self.items, self.stride = self.items[::2], 2 * self.stride


@dataclass(frozen=True)
class BlockTime:
    """A block's number and time, both counted from the first block of the capture."""

    block: int
    time_s: float


@dataclass
class ConstellationSample:
    """The first symbols at one power, scaled so that the reference pattern is at 1."""

    codebook: Codebook
    symbols: NDArray[np.void] = field(default_factory=lambda: np.empty(0, SYMBOL))


@dataclass
class Excerpts:
    """A listener that keeps what the figures draw."""

    powers_dbm: tuple[float, ...]
    codebooks: list[Codebook] = field(default_factory=list)
    samples: dict[int, ConstellationSample] = field(default_factory=dict)
    confusion: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 0), np.int64))
    """The number of symbols, by the word sent (row) and the word decided, over all powers."""
    drift: Thinned[tuple[BlockTime, Drift]] = field(default_factory=Thinned)
    rejected: Thinned[BlockTime] = field(default_factory=Thinned)
    renewed: dict[int, BlockTime] = field(default_factory=dict)
    """The first block of each later codebook, by that codebook's index."""
    first_used: int = 0
    """The index of the first block's codebook. A stale one may be replaced before any block."""
    _start_s: float = 0.0
    _blocks: int = 0

    def __call__(self, event: Event) -> None:
        match event:
            case CodebookChosen(codebook):
                self.codebooks.append(codebook)
            case BlockDone(block):
                self._add(block)

    def _add(self, block: Block) -> None:
        if not self._blocks:
            self._start_s, self.first_used = block.time_s, block.calibration
        block_time = BlockTime(self._blocks, block.time_s - self._start_s)
        self._blocks += 1
        codebook = self.codebooks[block.calibration]
        if block.calibration:
            self.renewed.setdefault(block.calibration, block_time)
        if block.status is not Status.OK:
            self.rejected.add(block_time)
            return
        if (block.pilots["kind"] == SlotKind.PROBE).any():
            self.drift.add(
                (block_time, drift_of(block.pilots, codebook, self.powers_dbm[block.point]))
            )
        if not self.confusion.size:
            self.confusion = np.zeros((len(codebook.points),) * 2, np.int64)
        np.add.at(self.confusion, (block.symbols["sent"], block.symbols["decided"]), 1)
        sample = self.samples.setdefault(block.point, ConstellationSample(codebook))
        if sample.codebook is codebook:
            more = block.symbols[: SHOWN_SYMBOLS - len(sample.symbols)].copy()
            more["received"] /= block.gain
            sample.symbols = np.concatenate([sample.symbols, more])

    @property
    def measured(self) -> bool:
        """Whether the prediction rests on points that were measured over the air."""
        return any(codebook.correction for codebook in self.codebooks)

    def shown_samples(self) -> list[tuple[float, ConstellationSample]]:
        """Return a few powers, from the lowest to the highest, each with its symbols."""
        points = sorted(self.samples, key=self.powers_dbm.__getitem__)
        picks = np.linspace(0, len(points) - 1, min(len(points), SHOWN_POWERS)).round()
        chosen = [points[int(pick)] for pick in picks]
        return [(self.powers_dbm[point], self.samples[point]) for point in chosen]


@dataclass(frozen=True)
class CaptureSummary:
    label: str
    """The name of this capture on the page and in the figures."""
    header: Header
    comparison: Comparison
    excerpts: Excerpts


def summarise(path: Path, label: str) -> CaptureSummary:
    comparator = Comparator(path)
    with Capture(path) as capture:
        excerpts = Excerpts(capture.header.power_dbm)
        for event in capture.events():
            comparator(event)
            excerpts(event)
        return CaptureSummary(label, capture.header, comparator.comparison(), excerpts)
