"""The account of how a user's table was read."""

from collections.abc import Iterator
from dataclasses import dataclass

from testbed.common.quantities import counted

_MOST_SHOWN = 12


@dataclass(frozen=True)
class TableReport:
    """How one table was read, and what was left out of it.

    Attributes:
        file: The file or the folder.
        rows: The number of rows that were used.
        columns: For each column that was used, its `title`, what it was `read_as`, its `unit`, and
            a `remark` on anything that the title did not say.
        unused_columns: For each other column, its `title` and the `reason`.
        unused_rows: For each `reason` to leave rows out, `which` they were.
    """

    file: str
    rows: int
    columns: list[dict[str, str]]
    unused_columns: list[dict[str, str]]
    unused_rows: list[dict[str, str]]

    def lines(self) -> Iterator[str]:
        """Yield the account as lines of text, with long lists cut short."""
        yield f"Read {counted(self.rows, 'row')} of {self.file}:"
        for column in self.columns:
            unit, remark = column["unit"], column["remark"]
            meaning = column["read_as"] + f" ({unit})" * bool(unit) + f"; {remark}" * bool(remark)
            yield f"  {column['title']!r} as {meaning}"
        for reason in dict.fromkeys(column["reason"] for column in self.unused_columns):
            titles = [repr(c["title"]) for c in self.unused_columns if c["reason"] == reason]
            yield f"  Not used ({reason}): {_shortened(titles)}"
        for rows in self.unused_rows:
            yield f"  Not used ({rows['reason']}): {_shortened(rows['which'].split(', '))}"


def _shortened(items: list[str]) -> str:
    more = len(items) - _MOST_SHOWN
    return ", ".join(items[:_MOST_SHOWN]) + f" and {more:,} more" * (more > 0)
