"""Open a table of any kind, and keep the rows that the user chose."""

from collections.abc import Callable
from pathlib import Path

from testbed.errors import InputError
from testbed.files.tables import array_files, folder
from testbed.files.tables.arrays import read_array_table
from testbed.files.tables.delimited import read_delimited
from testbed.files.tables.selection import Where, at_frequency, choose_rows
from testbed.files.tables.sheet import Sheet
from testbed.files.tables.titles import key, parse_names

_OTHER_FORMATS = (".xls", ".xlsx", ".ods", ".pkl", ".pickle", ".h5", ".hdf5", ".parquet")


def open_table(
    path: Path,
    frequency_hz: float | None,
    header: str | None,
    no_header: Callable[[str], str],
    *,
    of_states: bool = False,
    where: Where | None = None,
    patterns: Path | None = None,
) -> tuple[Sheet, float | None]:
    """Return the chosen rows and their frequency. `header` is as the option --header."""
    flag = "--states-header" if of_states else "--header"
    names, ending = parse_names(header), path.suffix.lower()

    def read_file(file: Path) -> Sheet:
        if folder.TOUCHSTONE.fullmatch(file.suffix):
            sheet = folder.read_touchstone(file)
        else:
            sheet = read_delimited(file, None if names else header, names, no_header)
        sheet.flag = flag
        sheet.name({title: each for title, each in names.items() if title != key(folder.LABEL)})
        return sheet

    if path.is_dir():
        sheet = folder.read_folder(path, read_file, frequency_hz, of_states, patterns)
        sheet.flag = flag
        sheet.name({title: each for title, each in names.items() if title == key(folder.LABEL)})
    elif folder.TOUCHSTONE.fullmatch(ending):
        raise InputError(f"{path} holds one sweep. Give the folder that has one for each setting.")
    elif ending in _OTHER_FORMATS:
        raise InputError(
            f"{path}: a table is a text file such as CSV, a .mat or .npz file, or a folder of "
            "Touchstone or CSV files. Save it as one of those."
        )
    elif ending in array_files.ENDINGS:
        if header and not names:
            raise InputError(f'{path} has named arrays, so write {flag} as "NAME=ARRAY".')
        sheet = read_array_table(path, names, flag, frequency_hz, where or {}, of_states)
    else:
        sheet = read_file(path)
    choose_rows(sheet, where or {})
    return sheet, at_frequency(sheet, frequency_hz)
