"""Complete a board's description with its preset and the defaults, and check it as a whole."""

from typing import Any

from testbed.config.frame import MOST_ELEMENTS, FrameConfig

_MOST_DIGIT = 15
_DEFAULTS: dict[str, Any] = {
    "encoding": "digits",
    "bit_order": "msb",
    "width": 1,
    "order": "rows",
    "start": "top-left",
    "serpentine": False,
    "checksum": "none",
    "checksum_from": 0,
    "baud_rate": 115200,
    "reconnect": True,
} | dict.fromkeys(
    ("prefix", "suffix", "line_end", "greeting", "acknowledgement", "refusal", "query"), ""
)
PRESETS: dict[str, dict[str, Any]] = {
    "described": {},
    "openris": {
        "rows": 16,
        "columns": 16,
        "codes": [0, 3],
        "encoding": "bits",
        "bits": 2,
        "order": "columns",
        "start": "bottom-left",
        "separator": " ",
        "row_separator": ";",
        "prefix": "01",
        "acknowledgement": "a",
        "refusal": "b",
    },
    "glasgow": {
        "rows": 6,
        "columns": 32,
        "states": 8,
        "encoding": "bits",
        "bits": 3,
        "greeting": "a",
        # One of its two servers greets a second time, once it has set a pattern of its own.
        "start_s": 0.5,
        "acknowledgement": "a",
        # That server takes only one connection in its life.
        "reconnect": False,
    },
}


def completed(frame: FrameConfig, driver: str) -> FrameConfig:
    """Return `frame` with the driver's preset and the defaults, or raise `ValueError`."""
    given = frame.model_dump(exclude_none=True)
    preset = dict(PRESETS[driver])
    if frame.polarisation:
        if driver != "openris" or frame.codes:
            raise ValueError('polarisation goes only with driver = "openris", and no codes')
        preset["codes"] = [0, {"both": 3, "first": 2, "second": 1}[frame.polarisation]]
    if frame.states and frame.states != len(preset.get("codes", ())):
        preset.pop("codes", None)
    if frame.codes:
        preset.pop("states", None)
    keys = _DEFAULTS | preset | given
    if missing := [key for key in ("rows", "columns") if key not in keys]:
        raise ValueError(f"{missing[0]} is missing")
    keys.setdefault("states", len(keys.get("codes", (0, 1))))
    largest = max(keys.setdefault("codes", list(range(keys["states"]))))
    keys.setdefault("separator", "," if keys["encoding"] == "decimal" else "")
    keys.setdefault("bits", max(largest.bit_length(), 1))
    if keys["encoding"] == "bytes":
        keys["bits"] = 8 if largest < 256 else 16
    _check_keys(keys, given)
    _check_states(keys)
    _check_elements(keys)
    _check_texts(keys)
    return frame.model_copy(update=keys)


def _check_keys(keys: dict[str, Any], given: dict[str, Any]) -> None:
    """Refuse a key that would have no effect, since it shows a misunderstanding."""
    encoding = keys["encoding"]
    unused = {
        "bits": encoding in ("digits", "decimal", "bytes"),
        "bit_order": encoding in ("digits", "decimal"),
        "width": encoding != "decimal",
    }
    for key in unused:
        if unused[key] and key in given:
            raise ValueError(f'{key} has no effect with encoding = "{encoding}"; remove it')
    needs = {"checksum_from": "checksum", "reply_prefix": "query", "refusal": "acknowledgement"}
    for key, needed in needs.items():
        if given.get(key) and keys[needed] in ("", "none"):
            raise ValueError(f"{key} has no effect without {needed}")
    if "elements" in given and (others := sorted(given.keys() & {"order", "start", "serpentine"})):
        raise ValueError(f"give either elements or {others[0]}")


def _check_states(keys: dict[str, Any]) -> None:
    codes, states, encoding = keys["codes"], keys["states"], keys["encoding"]
    if len(codes) != states:
        raise ValueError(f"there are {states} states but {len(codes)} codes")
    if len(set(codes)) < states:
        raise ValueError("two states have the same code")
    if keys.get("off_state", 0) >= states:
        raise ValueError(f"off_state counts from 0 to {states - 1}; it is a state, not a code")
    if encoding == "digits" and max(codes) > _MOST_DIGIT:
        raise ValueError(f'the code {max(codes)} is more than one digit; use encoding = "decimal"')
    if encoding in ("bits", "hex", "packed") and max(codes) >> keys["bits"]:
        raise ValueError(f"the code {max(codes)} does not fit into bits = {keys['bits']}")
    if encoding == "decimal" and not keys["separator"] and len(str(max(codes))) > keys["width"]:
        raise ValueError(
            f"the numbers would run together; give a separator, or width = {len(str(max(codes)))}"
        )


def _check_elements(keys: dict[str, Any]) -> None:
    count = keys["rows"] * keys["columns"]
    if count > MOST_ELEMENTS:
        raise ValueError(f"rows × columns is {count}; the most is {MOST_ELEMENTS}")
    if "elements" in keys and sorted(keys["elements"]) != list(range(count)):
        absent = sorted(set(range(count)) - set(keys["elements"]))
        fault = f"{absent[0]} is missing" if absent else f"it has {len(keys['elements'])} numbers"
        raise ValueError(f"elements must hold each number from 0 to {count - 1} once, but {fault}")


def _check_texts(keys: dict[str, Any]) -> None:
    between = keys.get("row_separator")
    if keys["encoding"] == "decimal" and keys["separator"]:
        if between == "":
            raise ValueError("the rows would run together; give a row_separator, or leave it out")
        if any(letter in "0123456789" for letter in keys["separator"] + (between or "")):
            raise ValueError("a separator between numbers cannot hold a digit")
        after = keys["suffix"] + "0" * (keys["checksum"] != "none") + keys["line_end"]
        if after[:1].isdigit():
            raise ValueError("the last number would run into what follows it; give a suffix")
    if keys["checksum_from"] > len(keys["prefix"]):
        raise ValueError(
            f"checksum_from is beyond the prefix, which has {len(keys['prefix'])} bytes"
        )
    query, prefix = keys["query"], keys["prefix"]
    like_states = keys["encoding"] in ("packed", "bytes") or query[:1] in "0123456789ABCDEF"
    if query and not keys["line_end"] and (prefix.startswith(query) if prefix else like_states):
        raise ValueError("a frame could begin like the query; give a line_end, or another prefix")
    if keys["refusal"] and keys["refusal"] in keys["acknowledgement"]:
        raise ValueError(
            "every acknowledgement would be taken for the refusal, which is part of it"
        )
