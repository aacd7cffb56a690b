"""Describe the parts of a capture that could not be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.common.levels import ABSOLUTE
from testbed.common.quantities import counted

_NAMED = 5  # A warning names at most this many damaged parts.


@dataclass(frozen=True)
class Damage:
    """A block of a capture that failed a checksum, or could not be read from the disk.

    Attributes:
        row: The block's row in the dataset `/blocks`, counted from 0.
        part: The first part of it that failed: `record` (that row itself), `pilots`, `symbols` or
            `iq`.
        power_dbm: The transmit power of its sweep point. None if the record is damaged.
        number: The block's number within its sweep point. None if the record is damaged.
        unit: The unit of that power, "dBm" or "dBFS".
    """

    row: int
    part: str
    power_dbm: float | None = None
    number: int | None = None
    unit: str = ABSOLUTE

    @property
    def lost(self) -> bool:
        """Whether the block is left out of the results, as it is unless only its IQ is damaged."""
        return self.part != "iq"

    def __str__(self) -> str:
        if self.power_dbm is None:
            return f"row {self.row} of /blocks"
        return f"block {self.number} at {self.power_dbm:g} {self.unit}"


def summary(
    path: Path, damaged: Sequence[Damage], missing_bytes: int, altered: Sequence[str]
) -> tuple[str, ...]:
    """Return one warning for each kind of damage that was found."""
    lines = []
    if missing_bytes:
        lines.append(
            f"{path} is cut short by {missing_bytes:,} bytes. If it is a copy, copy it again."
        )
    if altered:
        lines.append(
            f"{path} is damaged, or was edited, outside its blocks, so its results may be wrong. "
            f"These fail their checksums: {', '.join(altered[:_NAMED])}."
        )
    for lost, what in ((True, "left out as damaged"), (False, "with damaged IQ")):
        if found := [damage for damage in damaged if damage.lost == lost]:
            more = f" and {len(found) - _NAMED:,} more" if len(found) > _NAMED else ""
            named = ", ".join(map(str, found[:_NAMED]))
            lines.append(f"{path} has {counted(len(found), 'block')} {what}: {named}{more}.")
    return tuple(lines)
