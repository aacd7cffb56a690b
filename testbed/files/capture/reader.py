"""Read a capture, one block at a time."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from testbed.common.display import ShownInNotebooks
from testbed.common.paths import user_path
from testbed.errors import InputError
from testbed.events import BlockDone, CodebookChosen, Event, Finished, Started, Warned
from testbed.files import hdf5
from testbed.files.capture import layout as layout
from testbed.files.capture.damage import Damage, summary
from testbed.files.hdf5 import checksums
from testbed.radio.reception import Impairments
from testbed.records import Block, Status

_FIELDS = [*layout.COUNTERS, *layout.READINGS]


class Capture(ShownInNotebooks):
    """A capture file, opened for reading. Use it in a `with` block, or call `close`.

    It shows the file as it was when opened, so it can read a capture that a run is still writing.
    Blocks are read one at a time, so a capture may be larger than the memory. A block that fails
    its checksum is left out, and listed in `damaged`. It may be open in h5py at the same time.

    Args:
        path: The capture file.

    Attributes:
        path: The file's path.
        header: The run's settings, its instruments and the origin of its data.
        codebooks: Each calibration of the run with the patterns chosen from it, in order of use.
            `Block.calibration` is an index into this list.
        complete: Whether the run finished. If not, `resume` can continue it.

    Raises:
        InputError: There is no such file, or it is not a capture.
        FileError: The file is too damaged to open, or was written by a newer version.

    Example:
        >>> import testbed
        >>> sweep = {"power_dbm": [-20], "max_symbols": 1000}
        >>> campaign = testbed.changed(testbed.load_campaign(), {"sweep": sweep})
        >>> _ = testbed.run(campaign, backend="sim", out="run.h5")
        >>> with testbed.Capture("run.h5") as capture:
        ...     capture.complete, sum(len(block.symbols) for block in capture.blocks())
        (True, 1000)
    """

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        self._file = hdf5.open_file(self.path, "capture")
        try:
            with hdf5.reading(self.path):
                self._missing_bytes = hdf5.missing_bytes(self._file)
                self._altered = checksums.altered(self._file)
                progress = self._file["progress"][()]
                self.complete = bool(progress["complete"])
                self.header = layout.read_header(self._file)
                self.codebooks = layout.read_codebooks(self._file)
                self.format_version = int(self._file.attrs["format_version"])
                rows = self._file["blocks"][: progress["blocks"]]
                if not layout.is_block(rows.dtype):
                    raise ValueError("/blocks has other columns than it should")
                self._rows = layout.upgraded(rows)
                self._tables = {
                    name: hdf5.RowReader(self._file[name], kind)
                    for name, kind in layout.ARRAYS.items()
                }
                self._damaged = {
                    index: Damage(index, "record")
                    for index, row in enumerate(rows)
                    if row["crc32"] != layout.row_checksum(row)
                }
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Its blocks can then no longer be read. Closing twice does no harm."""
        self._file.close()

    @property
    def rows(self) -> NDArray[np.void]:
        """The dataset `/blocks` as a structured array, with one row for each try at a block.

        Rows that are known to be lost are left out. docs/reference/capture-file.md lists the
        fields.
        """
        return np.delete(self._rows, [damage.row for damage in self.damaged if damage.lost])

    @property
    def damaged(self) -> tuple[Damage, ...]:
        """The damaged blocks found so far, in file order.

        Damage to a block's data is found only when that block is read. `verify` reads them all.
        """
        return tuple(self._damaged[index] for index in sorted(self._damaged))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The damage found so far, as sentences for the user."""
        return summary(self.path, self.damaged, self._missing_bytes, self._altered)

    def verify(self) -> tuple[Damage, ...]:
        """Read every block with its raw IQ, to test all the checksums.

        Returns:
            The damaged blocks, of which a sound file has none.
        """
        for _ in self.blocks(iq=True):
            pass
        return self.damaged

    def blocks(self, *, iq: bool = False) -> Iterator[Block]:
        """Read the blocks in the order in which they were measured.

        Args:
            iq: Whether to read the raw IQ samples too, where the run kept them.

        Yields:
            Every try at a block, including rejected ones: see `Block.status`. A damaged block is
            skipped, unless only its raw IQ is damaged, in which case it comes without that.

        Raises:
            InputError: The capture has been closed.
        """
        names = [name for name in layout.ARRAYS if iq or name != "iq"]
        for index, row in enumerate(self._rows):
            if not self._file:
                raise InputError(f"{self.path} has been closed. Open it again to read its blocks.")
            if index in self._damaged and self._damaged[index].lost:
                continue
            values: dict[str, Any] = {name: row[name].item() for name in _FIELDS}
            values["status"] = Status(values["status"])
            values["impairments"] = Impairments(*(row[name].item() for name in layout.IMPAIRMENTS))
            for name in names:
                array = self._read(name, row)
                if array is None:
                    place = (float(row["power_dbm"]), values["number"])
                    self._damaged[index] = Damage(index, name, *place, self.header.levels.transmit)
                    break
                values[name] = array
            if "symbols" in values:
                yield Block(**values)

    def events(self) -> Iterator[Event]:
        """Replay the run as events, so that any listener of a live run can be used on a file.

        Yields:
            `Started`, a `CodebookChosen` for each codebook, a `BlockDone` for each block, a
            `Warned` for each of `warnings`, and `Finished` if the run is complete.
        """
        yield Started(self.header)
        yield from map(CodebookChosen, self.codebooks)
        yield from map(BlockDone, self.blocks())
        yield from map(Warned, self.warnings)
        if self.complete:
            yield Finished()

    def _read(self, name: str, row: np.void) -> Any:
        """Return one array of a block, or None if it is unreadable or fails its checksum."""
        start, count = int(row[f"{name}_start"]), int(row[f"{name}_count"])
        try:
            array = self._tables[name].read(start, count)
        except OSError:
            # An unreadable disk sector should lose only this block, not the whole capture.
            return None
        return array if zlib.crc32(array.view(np.uint8).data) == row[f"{name}_crc32"] else None
