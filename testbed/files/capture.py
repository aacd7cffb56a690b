"""Read a capture, one block at a time."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from testbed.errors import FileError
from testbed.events import BlockDone, Event, Finished, SchemeChosen, Started
from testbed.files import capture_layout as layout
from testbed.files import hdf5
from testbed.records import Block, Status


class Capture:
    """A capture opened for reading, as it stood at that moment. Use it in a `with` block."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._file = hdf5.open_file(self.path, "capture")
        try:
            with hdf5.reading(self.path):
                progress = self._file["progress"][()]
                self.complete = bool(progress["complete"])
                self.header = layout.read_header(self._file)
                self.schemes = layout.read_schemes(self._file)
                self.rows = self._file["blocks"][: progress["blocks"]]
                self._arrays = {name: self._file[name] for name in layout.ARRAYS}
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def blocks(self, *, iq: bool = False) -> Iterator[Block]:
        """Every try at a block in order, rejected ones too; raw IQ is read only on request."""
        names = [name for name in layout.ARRAYS if iq or name != "iq"]
        for index, row in enumerate(self.rows):
            if row["crc32"] != layout.row_checksum(row):
                raise FileError(f"{self.path}: the record of block {index} is damaged")
            values: dict[str, Any] = {
                name: row[name].item() for name in (*layout.COUNTERS, *layout.READINGS)
            }
            values["status"] = Status(values["status"])
            yield Block(**values, **{name: self._read(name, index) for name in names})

    def events(self) -> Iterator[Event]:
        """The run again, for any listener."""
        yield Started(self.header)
        yield from map(SchemeChosen, self.schemes)
        yield from map(BlockDone, self.blocks())
        if self.complete:
            yield Finished()

    def places(self) -> tuple[dict[str, int], dict[str, int]]:
        """For a writer: the byte at which each table begins, and the rows that it has room for."""
        tables = {name: self._file[name] for name in layout.TABLES}
        offsets = {name: table.id.get_offset() for name, table in tables.items() if len(table)}
        offsets["progress"] = self._file["progress"].id.get_offset()
        return offsets, {name: len(table) for name, table in tables.items()}

    def _read(self, name: str, index: int) -> Any:
        row = self.rows[index]
        start, count = int(row[f"{name}_start"]), int(row[f"{name}_count"])
        with hdf5.reading(self.path):
            array = self._arrays[name][start : start + count]
        if zlib.crc32(array.view(np.uint8)) != row[f"{name}_crc32"]:
            raise FileError(f"{self.path}: /{name} of block {index} is damaged")
        return array
