"""Turn the description of a board in a bench file into the arguments of its driver."""

from typing import Any

import numpy as np

from drivers.described.frame import BoardFrame
from drivers.described.link import Handshake
from drivers.protocols import Panel
from testbed.config.surface import SurfaceConfig

_NAMES = {"described": "Described board", "openris": "OpenRIS", "glasgow": "Glasgow 3-bit RIS"}


def driver_keywords(settings: SurfaceConfig) -> list[dict[str, Any]]:
    """Return the keywords of each panel's driver, row by row, or none if it is not described."""
    links: dict[str, Any] = {}
    keywords = []
    for description in settings.frames:
        keys = {
            key: value.encode("latin-1") if key in _TEXTS and value is not None else value
            for key, value in description
        }
        keys.update(
            name=_NAMES[settings.driver],
            panel=Panel(keys["rows"], keys["columns"], keys["states"], keys["off_state"]),
            lines=_lines(keys),
            codes=tuple(keys["codes"]),
            reply_prefix=keys["reply_prefix"] or b"",
        )
        frame, handshake = (
            kind(**{key: keys[key] for key in kind.__dataclass_fields__})
            for kind in (BoardFrame, Handshake)
        )
        keywords.append({"frame": frame, "handshake": handshake, "links": links})
    return keywords


_TEXTS = {
    key
    for kind in (BoardFrame, Handshake)
    for key, annotation in kind.__annotations__.items()
    if annotation in (bytes, bytes | None)
}


def _lines(keys: dict[str, Any]) -> tuple[tuple[int, ...], ...]:
    """Return the elements' numbers as they are sent, in rows or columns."""
    shape = keys["rows"], keys["columns"]
    if keys["elements"]:
        return tuple(map(tuple, np.reshape(keys["elements"], shape).tolist()))
    numbers = np.arange(shape[0] * shape[1]).reshape(shape)
    numbers = numbers[:: -1 if "bottom" in keys["start"] else 1]
    numbers = numbers[:, :: -1 if "right" in keys["start"] else 1]
    lines = (numbers.T if keys["order"] == "columns" else numbers).tolist()
    if keys["serpentine"]:
        lines[1::2] = [line[::-1] for line in lines[1::2]]
    return tuple(map(tuple, lines))
