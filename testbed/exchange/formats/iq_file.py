"""An IQ recording of any format, read a piece at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.common.units import to_db
from testbed.common.quantities import counted
from testbed.errors import FileError, InputError

Samples = NDArray[np.complex64]
Reader = Callable[[int, int], Samples]

PIECE = 1 << 18
# In 50 Ω, one volt RMS is 20 mW and one volt peak is 10 mW.
_MW_PER_UNIT = {"V rms": 20.0, "V peak": 10.0, "sqrt(mW)": 1.0}


@dataclass(frozen=True)
class IqSegment:
    """A run of samples that was recorded with one tuning and without a break.

    Attributes:
        start: The index of its first sample in the file.
        samples: How many samples it has.
        frequency_hz: Its centre frequency; None if the file does not state it.
        missing_before: How many samples the recorder says that it lost just before this run.
    """

    start: int
    samples: int
    frequency_hz: float | None
    missing_before: int = 0


@dataclass(frozen=True)
class IqFile:
    """An IQ recording of any format, as `open_recording` returns it.

    Attributes:
        path: The file.
        format: The name of its format, such as "sigmf", "wav" or "cs16".
        samples: How many samples the file really holds.
        reader: The format's own function for reading samples (internal; use `read`).
        unit: "V rms" or "V peak" (in 50 Ω), or "sqrt(mW)"; None if there is no absolute unit.
        sample_rate_hz: The sample rate; None if the file does not state it.
        frequency_hz: The centre frequency; None if the file does not state it.
        declared_samples: How many samples the file says that it holds, or None.
        remarks: What the reader noticed about the file (internal; use `warnings`).
        read_as: How the file's contents were understood, in words.
        full_scale: Whether a magnitude of 1 is the full scale of the file's numbers.
        segments: The capture segments of a SigMF file, each with its `start`, `samples`,
            `frequency_hz` and `missing_before`. Other formats have none.
    """

    path: Path
    format: str
    samples: int
    reader: Reader
    unit: str | None = None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    declared_samples: int | None = None
    remarks: tuple[str, ...] = ()
    read_as: str = ""
    full_scale: bool = False
    segments: tuple[IqSegment, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on anything odd about the file, such as that it is cut short."""
        declared, remarks = self.declared_samples, self.remarks
        if declared is not None and self.samples < declared:
            short = f"is shorter than it declares: it holds {self.samples} of {declared} samples"
            remarks = (short, *remarks)
        if gaps := [each.missing_before for each in self.segments if each.missing_before]:
            lost = f"{counted(sum(gaps), 'sample')} in {counted(len(gaps), 'gap')}"
            remarks = (*remarks, f"says that its recorder lost {lost}")
        return tuple(f"{self.path} {remark}." for remark in remarks)

    @property
    def mw_per_unit(self) -> float | None:
        """The power of a sample of magnitude 1, in mW; None if there is no absolute unit."""
        return _MW_PER_UNIT[self.unit] if self.unit else None

    def read(self, start: int = 0, count: int | None = None) -> Samples:
        """Read samples, in the file's own `unit`.

        Args:
            start: The index of the first sample, from 0.
            count: How many to read; by default all that follow.

        Returns:
            A complex64 array of shape (count,), or a shorter one if the file ends first.

        Raises:
            InputError: `start` is negative.
            FileError: The file cannot be read, or has become shorter since it was opened.
        """
        if start < 0:
            raise InputError(f"the first sample to read is counted from 0, so it cannot be {start}")
        left = self.samples - start
        count = left if count is None else min(count, left)
        if count <= 0:
            return np.empty(0, np.complex64)
        # A file of another type, read as floats, holds every kind of NaN.
        with reading(self.path), np.errstate(invalid="ignore", over="ignore"):
            return self.reader(start, count)

    def pieces(self) -> Iterator[Samples]:
        """Yield all samples in order, in arrays of up to 262,144, so that a large file fits."""
        return (self.read(start, PIECE) for start in range(0, self.samples, PIECE))

    def describe(self) -> dict[str, Any]:
        """Return the facts that `ris info` shows. This reads the whole file for its mean power."""
        energy, finite = 0.0, 0
        for piece in self.pieces():
            good = piece[np.isfinite(piece)].astype(np.complex128)
            energy, finite = energy + float(np.vdot(good, good).real), finite + len(good)
        warnings = list(self.warnings)
        if finite < self.samples:
            warnings.append(f"{self.path} has {self.samples - finite} samples that are no numbers.")
        rate_hz, mw = self.sample_rate_hz, self.mw_per_unit
        return {
            "format": self.format,
            "read_as": self.read_as,
            "samples": self.samples,
            "declared_samples": self.declared_samples,
            "sample_rate_hz": rate_hz,
            "duration_s": rate_hz and self.samples / rate_hz,
            "frequency_hz": self.frequency_hz,
            "unit": self.unit,
            "rms": math.sqrt(energy / finite) if finite else None,
            "mean_power_dbm": to_db(mw * energy / finite) if mw and energy else None,
            "mean_power_dbfs": to_db(energy / finite) if self.full_scale and energy else None,
            "segments": [asdict(segment) for segment in self.segments],
            "warnings": warnings,
        }


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn an `OSError` into a `FileError` that names the file."""
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from error


def channel_remarks(channels: int) -> tuple[str, ...]:
    return (f"has {channels} channels, of which the first is read",) if channels > 1 else ()


def positive_number(path: Path, name: str, value: object) -> float:
    """Return the header field `name` as a number above 0, or raise `InputError`."""
    number = _number(value)
    if not number > 0:
        found = "is missing" if value is None else f"is {str(value)[:40]!r}"
        raise InputError(f"{path}: {name} {found}, where a number above 0 belongs")
    return number


def whole_number(path: Path, name: str, value: object, least: int = 0) -> int:
    """Return the header field `name` as an integer of at least `least`, or raise `InputError`."""
    number = _number(value)
    if not (number >= least and number.is_integer()):
        found = "is missing" if value is None else f"is {str(value)[:40]!r}"
        raise InputError(f"{path}: {name} {found}, where a whole number from {least} belongs")
    return int(number)


def centre_frequency(value: object) -> float | None:
    """Return a header's frequency, or None. Tools write 0 for one that they do not know."""
    return number if (number := _number(value)) > 0 else None


def _number(value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
