"""A table of plain text that keeps its cursor when its rows are replaced."""

from collections.abc import Iterable, Sequence

from rich.text import Text
from textual.coordinate import Coordinate
from textual.widgets import DataTable

from testbed.ui.words import printable


class Table(DataTable[Text]):
    """A heading that starts with > has its column set to the right."""

    def __init__(self, title: str, id: str) -> None:
        super().__init__(id=id, classes="panel", cursor_type="row")
        self.border_title = title
        self._headings: Sequence[str] = ()
        self._cells: list[Sequence[str]] = []

    def fill(self, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        cells, before = list(rows), self._cells
        self._cells = cells
        if headings != self._headings or len(cells) != len(before):
            self._headings, cursor = headings, self.cursor_row
            self.clear(columns=True)
            for column, heading in enumerate(headings):
                self.add_column(self._text(heading.lstrip(">"), column))
            for row in cells:
                self.add_row(*(self._text(cell, column) for column, cell in enumerate(row)))
            self.move_cursor(row=cursor)
            return
        for index, (row, old) in enumerate(zip(cells, before, strict=True)):
            for column, cell in enumerate(row):
                if cell != old[column]:
                    where, wider = Coordinate(index, column), len(cell) > len(old[column])
                    self.update_cell_at(where, self._text(cell, column), update_width=wider)

    def _text(self, cell: str, column: int) -> Text:
        right = self._headings[column].startswith(">")
        return Text(printable(cell), justify="right" if right else "left", no_wrap=True)
