"""Print results to standard output, as text or JSON, and all else to standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from testbed.errors import with_notes

_BAR_WIDTH = 40
"""Enough spaces to wipe a progress bar that was left unfinished."""


@dataclass(frozen=True)
class Output:
    """What a command prints through, so that it need not ask whether `--json` was given."""

    as_json: bool
    saved: dict[str, str] = field(default_factory=dict)
    """The files saved so far, which the JSON object names if the command then fails."""

    def result(self, data: Mapping[str, Any], lines: Iterable[str]) -> None:
        """Print the command's result: `data` with `--json`, and otherwise `lines`."""
        if self.as_json:
            print(json.dumps(_strict(data), indent=2, allow_nan=False), flush=True)
        else:
            print("\n".join(map(printable, lines)), flush=True)

    def say(self, text: str) -> None:
        """Print progress or a warning to standard error."""
        # A terminal that has gone away must not end a measurement.
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        """Print a line to standard error that the next one overwrites."""
        with suppress(OSError):
            print(printable(text), end="\r", file=sys.stderr, flush=True)

    def fail(self, error: BaseException, status: int) -> int:
        """Report the error that ended the command, and return `status`."""
        cause = "interrupted" if isinstance(error, KeyboardInterrupt | SystemExit) else error
        text = with_notes(str(cause), error)
        if sys.stderr.isatty():
            self.show(" " * _BAR_WIDTH)
        self.say(f"ris: {text}")
        if self.as_json:
            self.result({"error": text, **self.saved}, ())
        return status


def printable(text: str) -> str:
    """Escape control characters, so that text from a file cannot control the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return rows of cells as lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def outline(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """Yield nested data as indented lines, with one key on each."""
    for key, value in facts.items():
        if isinstance(value, Mapping) and value:
            yield f"{indent}{key}:"
            yield from outline(value, indent + "  ")
        else:
            yield f"{indent}{key}: {_plain(value)}"


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}" if value.is_integer() else f"{value:.5g}"
    if isinstance(value, list | tuple | Mapping):
        return ", ".join(map(_plain, value)) or "none"
    return "none" if value is None else str(value)


def _strict(value: Any) -> Any:
    """Replace NaN and infinity by None, since JSON has neither."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
