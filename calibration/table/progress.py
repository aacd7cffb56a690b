"""Tell the caller how far a fit has come. The caller stops the fit by raising an exception."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Takes the share of the work that is done, from 0 to 1. It never goes down."""


def ignore(_share: float) -> None:
    """The `Progress` of a fit that nobody watches."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """The `Progress` of a step that takes the whole work from `start` to `end`."""
    return lambda share: progress(start + share * (end - start))
