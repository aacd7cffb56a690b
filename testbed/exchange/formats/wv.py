"""Rohde & Schwarz .wv: tags in braces, then 16-bit I, Q pairs relative to full scale."""

import mmap
import re
from pathlib import Path

from testbed.errors import InputError
from testbed.exchange.formats.iq_file import IqFile, positive_number, whole_number
from testbed.exchange.formats.sample_types import SampleType, interleaved

_TAG = re.compile(rb"\s*\{([^:{}]{1,80}?)(?:-(\d{1,18}))?: ?")
_TYPE = SampleType("<i2", 1 / 32767)
_LONGEST_VALUE = 200


def open_wv(path: Path) -> IqFile:
    tags, offset, length = _header(path)
    declared = length // 4
    if "SAMPLES" in tags:
        declared = max(declared, whole_number(path, "SAMPLES", tags["SAMPLES"]))
    segments = whole_number(path, "MWV_SEGMENT_COUNT", tags.get("MWV_SEGMENT_COUNT", 1))
    return IqFile(
        path,
        "wv",
        min(length, path.stat().st_size - offset) // 4,
        interleaved(path, offset, _TYPE),
        sample_rate_hz=positive_number(path, "CLOCK", tags["CLOCK"]) if "CLOCK" in tags else None,
        declared_samples=declared,
        remarks=(f"has {segments} segments, which are read end to end",) if segments > 1 else (),
        read_as=f"I, Q pairs of {_TYPE}",
        full_scale=True,
    )


def _header(path: Path) -> tuple[dict[str, str], int, int]:
    """Return the text tags, the byte at which the samples begin, and their declared bytes."""
    tags: dict[str, str] = {}
    waveform, place = None, 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:6] != b"{TYPE:":
            raise InputError(f"{path} is not a .wv file: it does not begin with a TYPE tag")
        while place < len(data) and (tag := _TAG.match(data, place)):
            name, start = tag[1].decode("latin-1"), tag.end()
            # A tag with a length holds raw bytes, braces among them. The length counts a #.
            end = start + int(tag[2]) if tag[2] else data.find(b"}", start)
            if end < 0:
                break
            if name == "WWAVEFORM":
                raise InputError(f"{path} is encrypted, and only a generator can read it")
            if not tag[2]:
                tags[name] = data[start : min(end, start + _LONGEST_VALUE)].decode("latin-1")
            elif name == "WAVEFORM" and start < min(end, len(data)):
                waveform = start + 1, end - start - 1
            place = end + 1
    if waveform is None:
        raise InputError(f"{path} has no WAVEFORM tag: it is cut short, or holds no samples")
    return tags, *waveform
