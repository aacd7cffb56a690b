"""The events that a run sends while it works.

A listener is a function that takes one event. The capture writer, the progress lines and the
terminal app are all listeners, and you can add your own. Listeners are called one after another on
the thread that measures, so a slow listener slows the run.

Example:
    >>> import testbed
    >>> seen = []
    >>> _ = testbed.run(backend="sim", out="simulated.h5", listeners=[seen.append])
    >>> type(seen[0]).__name__, type(seen[-1]).__name__
    ('Started', 'Finished')
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from drivers.protocols import Identity
from testbed.records import Block, Calibration, Codebook, Header, Origin

__all__ = [
    "BlockDone",
    "Calibrating",
    "CalibrationSaved",
    "CodebookChosen",
    "Connected",
    "Finished",
    "Fitting",
    "Note",
    "PointDone",
    "PointsMeasured",
    "PowerChanged",
    "Started",
    "Warned",
]


@dataclass(frozen=True)
class Connected:
    """The devices of the bench have answered.

    Attributes:
        origin: Whether the devices are real or emulated.
        identities: The maker, model and serial number of the device in each role.
    """

    origin: Origin
    identities: Mapping[str, Identity]


@dataclass(frozen=True)
class PowerChanged:
    """RF or the amplifiers are about to be switched on, or have been switched off.

    Attributes:
        rf: Whether RF may be on. It stays true until the generator has confirmed that it is off.
        amplifiers: The same for the amplifiers and their supply.
    """

    rf: bool
    amplifiers: bool


@dataclass(frozen=True)
class Calibrating:
    """A calibration has taken one more recording.

    Attributes:
        captures: The number of recordings that it has taken so far.
        symbols: The number of known symbols that it has sent so far.
        planned_sweeps: With a VNA, about how many sweeps it will take in all. `captures` then
            counts sweeps, and `symbols` their points. It is 0 without a VNA.
    """

    captures: int
    symbols: int
    planned_sweeps: int = 0

    def __str__(self) -> str:
        if self.planned_sweeps:
            more = self.planned_sweeps > self.captures
            return f"sweep {self.captures:,}" + f" of about {self.planned_sweeps:,}" * more
        return f"recording {self.captures}, {self.symbols:,} symbols"


@dataclass(frozen=True)
class Fitting:
    """The fit of a measurement table has made progress. As text, it is a progress bar.

    Attributes:
        fraction: The share of the work that is done, from 0 to 1. It jumps ahead when the best
            solution is found early.
    """

    fraction: float

    def __str__(self) -> str:
        return f"[{'#' * int(20 * self.fraction):-<20}] {self.fraction:.0%}"


@dataclass(frozen=True)
class CalibrationSaved:
    """The work ended early, and the calibration that it had measured is safe on disk.

    Attributes:
        calibration: The calibration.
        file: The file that holds it. This is the run's capture, or else a new calibration file.
    """

    calibration: Calibration
    file: Path


@dataclass(frozen=True)
class Started:
    """A run has begun.

    Attributes:
        header: What is known of the run before its first block.
        resumed: Whether an interrupted run is being continued.
    """

    header: Header
    resumed: bool = False


@dataclass(frozen=True)
class PointsMeasured:
    """The chosen patterns have been measured over the air, at first or after a round of correction.

    Attributes:
        codebook: The best patterns so far. Its `correction` holds the rounds up to this one.
    """

    codebook: Codebook


@dataclass(frozen=True)
class CodebookChosen:
    """The patterns for the following blocks have been chosen, or corrected again.

    Attributes:
        codebook: The patterns, with the calibration that they come from.
    """

    codebook: Codebook


@dataclass(frozen=True)
class BlockDone:
    """A block has been measured or rejected, and is already on disk.

    Attributes:
        block: The block.
    """

    block: Block


@dataclass(frozen=True)
class PointDone:
    """A sweep point has ended.

    Attributes:
        point: The index of the sweep point, counted from 0.
    """

    point: int


@dataclass(frozen=True)
class Note:
    """A remark that needs no action.

    Attributes:
        text: The remark, in whole sentences.
    """

    text: str


@dataclass(frozen=True)
class Warned:
    """A warning. The work goes on.

    Attributes:
        text: What is wrong and, where there is one, the remedy.
    """

    text: str


@dataclass(frozen=True)
class Finished:
    """The sweep has reached its end. A run that fails or is stopped never sends this."""


Event = (
    Connected
    | PowerChanged
    | Calibrating
    | Fitting
    | CalibrationSaved
    | Started
    | PointsMeasured
    | CodebookChosen
    | BlockDone
    | PointDone
    | Note
    | Warned
    | Finished
)
Listener = Callable[[Event], None]


def broadcast(*listeners: Listener) -> Listener:
    """Return one listener that passes each event to all of `listeners`, in their order."""

    def emit(event: Event) -> None:
        for listener in listeners:
            listener(event)

    return emit
