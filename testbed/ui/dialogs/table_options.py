"""Ask which measurement table to fit, with the same options as the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widgets import Input, Label

from testbed.common.quantities import parse_quantity
from testbed.errors import InputError
from testbed.ui.dialogs.base import Dialog
from testbed.ui.dialogs.picker import Picker
from testbed.ui.widgets.text import BAD, MUTED, TextLine

_ENDINGS = (".csv", ".txt", ".tsv", ".dat", ".json", ".mat", ".npz", ".npy")
# Each argument of calibrate_from_table, with the option that error messages name, and a hint.
_FIELDS = {
    "table": ("--from", "a text file, a .mat or .npz file, or a folder"),
    "check": ("--check", "a second table to test the fit on"),
    "patterns": ("--patterns", "the file that lists numbered patterns"),
    "header": ("--header", "pattern,power_dbm or power_dbm=Level"),
    "where": ("--where", "azimuth=30,elevation=0"),
    "frequency_hz": ("--frequency", "5.5GHz"),
    "transmit_dbm": ("--power", "the transmit power, in dBm"),
    "rows": ("--rows", "the board's rows of elements"),
    "columns": ("--columns", "its columns"),
    "off_state": ("--off-state", "the code of a state that reflects nothing"),
    "states": ("--states", "a state table"),
    "states_header": ("--states-header", "voltage=Ctrl"),
    "states_where": ("--states-where", "theta=0"),
    "origin": ("--origin", "real, virtual or simulator"),
}


class TableOptions(Dialog[dict[str, Any]]):
    """Returns the arguments of `calibrate_from_table`. `typed` keeps the text for the next try."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "fit", "Fit", priority=True),
        Binding("ctrl+o", "browse", "Pick a file"),
        Binding("down", "app.focus_next", "Next"),
        Binding("up", "app.focus_previous", "Previous"),
    ]

    def __init__(self, typed: dict[str, str]) -> None:
        super().__init__("Fit a measurement table")
        self._typed, self._hint = typed, TextLine()

    def body(self) -> ComposeResult:
        for name, (option, hint) in _FIELDS.items():
            with Horizontal(classes="option"):
                yield Label(option)
                yield Input(self._typed.get(name, ""), hint, name=name, compact=True)
        yield self._hint

    def on_mount(self) -> None:
        self._hint.set_text(("Only the first is needed.", MUTED))

    def action_browse(self) -> None:
        field = self.focused

        def fill(file: Path | None) -> None:
            if file and isinstance(field, Input):
                field.value = str(file)

        self.app.push_screen(Picker("Pick a file", _ENDINGS), fill)

    def action_fit(self) -> None:
        self._typed.update({str(field.name): field.value.strip() for field in self.query(Input)})
        try:
            self.dismiss(_arguments(self._typed))
        except InputError as error:
            self._hint.set_text((f"✗ {error}", BAD))


def _arguments(typed: Mapping[str, str]) -> dict[str, Any]:
    from testbed.files.tables.selection import parse_where

    if not typed["table"]:
        raise InputError("--from needs the table's path.")
    arguments: dict[str, Any] = {name: text for name, text in typed.items() if text}
    for name, text in arguments.items():
        try:
            if name.endswith("where"):
                arguments[name] = parse_where(text)
            elif name in ("rows", "columns", "off_state"):
                arguments[name] = int(text)
            elif unit := {"frequency_hz": "Hz", "transmit_dbm": "dBm"}.get(name):
                arguments[name] = parse_quantity(text, unit)
        except ValueError as error:
            raise InputError(f"{_FIELDS[name][0]} cannot be {text!r}.") from error
    return arguments
