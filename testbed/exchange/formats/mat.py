"""IQ in a MATLAB file: from Rohde & Schwarz, from Keysight's 89600 VSA, or from a user's script.

R&S writes the columns I and Q of `Ch1_Data`, with `Ch1_Clock_Hz` and `Ch1_CFrequency_Hz` (its
library daiex, iqmatlab_writer.cpp). Keysight writes the complex `Y`, with the sample interval
`XDelta` and `InputCenter` (89600 help, "Data Header").
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.exchange.formats.iq_file import IqFile, Samples, centre_frequency, positive_number
from testbed.files.matlab import load_matlab

_Arrays = Mapping[str, NDArray[Any]]
_RATE = re.compile(r"(fs|fsamp(le)?|sr|samp(le|ling)?(rate|freq(uency)?))(hz)?")
_CENTRE = re.compile(r"(fc|(cent(er|re)|carrier)freq(uency)?)(hz)?")
# A smaller number in a user's file is probably in kHz, MHz or GHz, and it does not say which.
_LEAST_HZ = 10_000
_LISTED = 12


@dataclass(frozen=True)
class _Meaning:
    """What the other variables say about the samples."""

    words: str
    rate_hz: float | None = None
    frequency_hz: float | None = None
    unit: str | None = None


def open_mat(path: Path, variable: str | None = None) -> IqFile:
    arrays = load_matlab(path)
    found = _candidates(arrays)
    name = variable or _only(path, arrays, found)
    parts = [part.strip() for part in name.split(",")]
    if (pair := _pair([arrays.get(part) for part in parts])) is None:
        raise InputError(
            f"{path}: {name[:80]!r} is not a complex vector, two columns of I and Q, or two real "
            f"vectors of one length. It has {_listed(arrays)}."
        )
    i, q = pair
    channel = re.fullmatch(r"(Ch\d+_)Data", name)
    polar = bool(channel) and _text(arrays, "Format") == "polar"
    if channel and f"{channel[1]}Clock_Hz" in arrays:
        meaning = _rohde_schwarz(path, arrays, channel[1])
    elif re.fullmatch(r"Y\d*", name) and "XDelta" in arrays:
        meaning = _keysight(path, arrays, name[1:])
    else:
        meaning = _plain(arrays)

    def read(start: int, count: int) -> Samples:
        first, second = i[start : start + count], q[start : start + count]
        return np.asarray(first * np.exp(1j * second) if polar else first + 1j * second, "c8")

    others = [other for other in found if other != name]
    columns = "magnitude and phase" if polar else "I and Q"
    what = "the complex" if np.iscomplexobj(arrays[parts[0]]) else f"{columns} from"
    return IqFile(
        path,
        "mat",
        len(i),
        read,
        unit=meaning.unit if i.dtype.kind == "f" else None,
        sample_rate_hz=meaning.rate_hz,
        frequency_hz=meaning.frequency_hz,
        remarks=()
        if variable or not others
        else (f"also holds {'; '.join(others[:_LISTED])}, which --variable can choose",),
        read_as=f"{what} {name}{meaning.words}",
    )


def _pair(parts: list[Any]) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return I and Q from one or two arrays, or None if they do not have a shape that IQ has."""
    if any(part is None or part.dtype.kind not in "iufc" or part.size < 2 for part in parts):
        return None
    first, *rest = (part.squeeze() for part in parts)
    if len(rest) == 1 and first.ndim == 1 and first.shape == rest[0].shape:
        return None if np.iscomplexobj(first) or np.iscomplexobj(rest[0]) else (first, rest[0])
    if not rest and np.iscomplexobj(first):
        return (first.real, first.imag) if first.ndim == 1 else None
    if not rest and first.ndim == 2 and 2 in first.shape:
        return (first[:, 0], first[:, 1]) if first.shape[1] == 2 else (first[0], first[1])
    return None


def _candidates(arrays: _Arrays) -> list[str]:
    """Name all that could be the samples, as --variable would."""
    names = list(arrays)
    for name in arrays:
        if re.search(r"(?i)(^|[._])i(_?data)?$", name):
            partner = re.sub(r"(?i)i(?=(_?data)?$)", lambda i: "q" if i[0] == "i" else "Q", name)
            names.append(f"{name},{partner}")
    pairs = {name: _pair([arrays.get(part) for part in name.split(",")]) for name in names}
    # A first column that only rises is a time or a frequency.
    return [
        name
        for name, pair in pairs.items()
        if pair and (np.iscomplexobj(arrays.get(name, 0)) or np.any(pair[0][1:] <= pair[0][:-1]))
    ]


def _only(path: Path, arrays: _Arrays, found: list[str]) -> str:
    for name, sign in (("Ch1_Data", "Ch1_Clock_Hz"), ("Y", "XDelta"), ("Y1", "XDelta")):
        if name in arrays and sign in arrays:
            return name
    if len(found) > 1:
        raise InputError(
            f"{path}: the samples could be any of {'; '.join(found[:_LISTED])}. "
            f"Name one, as in --variable {found[0]}."
        )
    if not found:
        raise InputError(
            f"{path} has no complex vector. If two real vectors hold I and Q, name them, as in "
            f"--variable re,im. It has {_listed(arrays)}."
        )
    return found[0]


def _rohde_schwarz(path: Path, arrays: _Arrays, channel: str) -> _Meaning:
    clock = f"{channel}Clock_Hz"
    return _Meaning(
        f", as Rohde & Schwarz saves them; the rate is {clock}",
        positive_number(path, clock, _scalar(arrays, clock)),
        centre_frequency(_scalar(arrays, f"{channel}CFrequency_Hz")),
        "V rms",
    )


def _keysight(path: Path, arrays: _Arrays, channel: str) -> _Meaning:
    def setting(name: str) -> float | None:
        return _scalar(arrays, name + channel if name + channel in arrays else name)

    if setting("XDomain") not in (None, 0, 2):
        raise InputError(f"{path} holds a spectrum or another trace. Save a time recording.")
    interval_s = positive_number(path, "XDelta", setting("XDelta"))
    volts = _text(arrays, "YUnit") in ("", "v") and setting("YScale") in (None, 1)
    return _Meaning(
        ", as Keysight's VSA saves it; the rate is 1/XDelta",
        positive_number(path, "1/XDelta", f"{1 / interval_s:.12g}"),
        centre_frequency(setting("InputCenter")),
        "V peak" if volts and setting("InputRefImped") in (None, 50) else None,
    )


def _plain(arrays: _Arrays) -> _Meaning:
    """Take the rate and frequency from variables with the usual names, if they leave no doubt."""
    words, values = "", []
    for what, pattern in (("rate", _RATE), ("frequency", _CENTRE)):
        stated = {
            value: name
            for name in arrays
            if pattern.fullmatch(name.rpartition(".")[2].lower().replace("_", ""))
            and (value := centre_frequency(_scalar(arrays, name)))
        }
        clear = len(stated) == 1 and min(stated) >= _LEAST_HZ
        values.append(min(stated) if clear else None)
        if stated:
            names = " and ".join(list(stated.values())[:_LISTED])
            words += f"; the {what} is {names}" if clear else f"; {names} left the {what} in doubt"
    return _Meaning(words, values[0], values[1])


def _scalar(arrays: _Arrays, name: str) -> float | None:
    value = arrays.get(name, np.empty(0))
    return float(value.item()) if value.size == 1 and value.dtype.kind in "biuf" else None


def _text(arrays: _Arrays, name: str) -> str:
    value = arrays.get(name, np.empty(0))
    return str(value.item()).strip("\0 ").lower() if value.size == 1 else ""


def _listed(arrays: _Arrays) -> str:
    shown = [
        f"{name} ({'×'.join(map(str, arrays[name].shape))})" for name in list(arrays)[:_LISTED]
    ]
    return (", ".join(shown) or "no arrays") + " and more" * (len(arrays) > _LISTED)
