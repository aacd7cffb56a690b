"""Decibels, of powers."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Number = TypeVar("Number", float, NDArray[np.float64])

# Products of a few levels within this stay inside the range of a double.
LEVEL_LIMIT_DB = 300.0


def from_db(db: Number) -> Number:
    return 10 ** (db / 10)


def to_db(ratio: Number) -> Number:
    """Zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        db = 10 * np.log10(ratio)
    return db if isinstance(ratio, np.ndarray) else float(db)
