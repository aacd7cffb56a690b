"""Choose a file or a folder, by typing its path or from a list of the names that match."""

import os
from pathlib import Path
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.widgets import Input, OptionList

from testbed.ui.dialogs.base import Dialog
from testbed.ui.widgets.text import MUTED, TextLine, content

_MOST_ENTRIES = 500


class Picker(Dialog[Path]):
    """Picks a file ending in `suffix`, or a folder if that is None. With `name`, it may be new."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("down", "move(1)", "Next", priority=True),
        Binding("up", "move(-1)", "Previous", priority=True),
    ]

    def __init__(self, heading: str, suffix: str | tuple[str, ...] | None, name: str = "") -> None:
        super().__init__(heading)
        self._suffix, self._saving = suffix, bool(name)
        self._input = Input(name, placeholder="Type a path, or pick with ↑ ↓ and Enter")
        self._list, self._hint = OptionList(compact=True), TextLine()
        self._list.can_focus = False
        self._entries: list[str] = []

    def body(self) -> ComposeResult:
        yield from (self._input, self._list, self._hint)

    def on_mount(self) -> None:
        self._list_entries(self._input.value)

    def on_input_changed(self, event: Input.Changed) -> None:
        self._list_entries(event.value)

    def action_move(self, step: int) -> None:
        (self._list.action_cursor_down if step > 0 else self._list.action_cursor_up)()

    def on_input_submitted(self) -> None:
        index = self._list.highlighted
        self._choose(self._input.value if index is None else self._entries[index])

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self._choose(self._entries[event.option_index])

    def _choose(self, typed: str) -> None:
        text = os.path.expanduser(typed) or "."
        if os.path.isdir(text) and (self._suffix or typed != self._input.value):
            self._input.value = os.path.join(os.path.normpath(typed), "")
            self._input.cursor_position = len(self._input.value)
        elif self._saving or (os.path.isfile if self._suffix else os.path.isdir)(text):
            self.dismiss(Path(text))
        else:
            self._hint.set_text(f"✗ There is no {'file' if self._suffix else 'folder'} {text}")

    def _list_entries(self, typed: str) -> None:
        folder, start = os.path.split(typed)
        where = os.path.abspath(os.path.expanduser(folder))
        try:
            with os.scandir(where) as found:
                names = sorted(
                    (entry.is_dir(), entry.name)
                    for entry in found
                    if entry.name.lower().startswith(start.lower())
                    and not entry.name.startswith((".", "__"))
                    and (entry.is_dir() or (self._suffix and entry.name.endswith(self._suffix)))
                )[:_MOST_ENTRIES]
        except (OSError, ValueError):
            names = []
        names += [(True, os.pardir)] * (not start)
        self._entries = [os.path.join(folder, name) for _, name in names]
        self._list.set_options(content(name + os.sep * is_dir) for is_dir, name in names)
        picking = names and self._suffix and not self._saving
        self._list.highlighted = 0 if picking and not (names[0][0] and not start) else None
        lead = "In" if self._suffix else "Enter chooses"
        if self._suffix and not self._saving and all(is_dir for is_dir, _ in names):
            lead = f"No {start}*{self._suffix if isinstance(self._suffix, str) else ''} in"
        self._hint.set_text((f"{lead} {where}", MUTED))
