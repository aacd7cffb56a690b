"""Read SigMF, as a pair of files or an archive, with all of its capture segments.

The format has no absolute unit. Files written here name theirs in the optional `ris` extension.
The `sigmf` package is not used for reading, since it cannot read across the headers that may lie
between segments, and unpacks an archive of any size.
"""

import hashlib
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.common.text import read_text
from testbed.errors import InputError
from testbed.exchange.formats import tar
from testbed.exchange.formats.iq_file import (
    IqFile,
    IqSegment,
    centre_frequency,
    channel_remarks,
    positive_number,
    whole_number,
)
from testbed.exchange.formats.sample_types import (
    SampleType,
    Source,
    interleaved,
    joined,
    read_bytes,
)

META, DATA = ".sigmf-meta", ".sigmf-data"
COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MOST_UNPACKED_BYTES = 1_000_000_000
_COMPLEX = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")
_INVALID = (
    *(ValueError, KeyError, TypeError, AttributeError, RuntimeError, EOFError),
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


@dataclass(frozen=True)
class _Dataset:
    """Where the samples' bytes lie, how many are there, and how many should be."""

    source: Source
    offset: int
    size: int
    declared_bytes: int


def open_sigmf(path: Path) -> IqFile:
    with _explained(path):
        if path.name.lower().endswith(COMPRESSED):
            return _described(path, *_compressed(path))
        return _described(path, *(_pair if path.suffix.lower() in (META, DATA) else _archive)(path))


def _pair(path: Path) -> tuple[Any, _Dataset]:
    meta = path if path.suffix.lower() == META else path.with_suffix(META)
    about = json.loads(read_text(meta, "SigMF description"))
    # The samples lie beside their description, whatever folder it names.
    data = meta.with_name(Path(about["global"].get("core:dataset", meta.stem + DATA)).name)
    if not data.is_file():
        raise InputError(f"{meta} describes {data.name}, which is not beside it")
    return about, _Dataset(data, 0, data.stat().st_size, data.stat().st_size)


def _archive(path: Path) -> tuple[Any, _Dataset]:
    members = tar.members(path)
    meta = tar.only(path, [m for m in members if m.name.endswith(META)], f"{META} file")
    about = json.loads(meta.description())
    name = about["global"].get("core:dataset", "")
    found = [m for m in members if m.name.endswith(DATA) or m.name == name]
    data = tar.only(path, found, f"{DATA} file")
    return about, _Dataset(path, data.offset, data.size, data.declared_bytes)


def _compressed(path: Path) -> tuple[Any, _Dataset]:
    members = tar.unpacked(path, MOST_UNPACKED_BYTES)
    meta = tar.only(path, [name for name in members if name.endswith(META)], f"{META} file")
    about = json.loads(members[meta])
    named = about["global"].get("core:dataset", "")
    found = [name for name in members if name.endswith(DATA) or Path(name).name == named]
    data = members[tar.only(path, found, f"{DATA} file")]
    return about, _Dataset(data, 0, len(data), len(data))


def _described(path: Path, about: Any, data: _Dataset) -> IqFile:
    fields = about["global"]

    def count(owner: Any, name: str, least: int = 0) -> int:
        return whole_number(path, name, owner.get(name, least), least)

    kind, remarks = _sample_type(path, fields.get("core:datatype"))
    channels = count(fields, "core:num_channels", 1)
    width = 2 * channels * kind.width
    captures = sorted(about.get("captures") or [{}], key=lambda c: count(c, "core:sample_start"))
    starts = [count(capture, "core:sample_start") for capture in captures]
    # Indices include core:offset by the standard, but some writers count from the file's start.
    first = offset if (offset := count(fields, "core:offset")) <= starts[0] else 0
    starts = [start - first for start in starts]
    ends = [
        count(note, "core:sample_start") + count(note, "core:sample_count") - first
        for note in about.get("annotations") or []
    ]
    end_byte = data.declared_bytes - count(fields, "core:trailing_bytes")

    # Samples before the first segment have no description, but are in the file all the same.
    if starts[0]:
        captures, starts = [{}, *captures], [0, *starts]
    runs, segments, headers = [], [], 0
    lost: int | None = None
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        headers += count(capture, "core:header_bytes")
        there = max(0, (min(end_byte, data.size) - headers) // width - start)
        samples = there if stop is None else min(there, stop - start)
        # core:global_index also counts the samples that the radio made and the file lacks.
        before = lost
        if "core:global_index" in capture:
            lost = count(capture, "core:global_index") - start
        elif lost is None:
            lost = first
        missing = 0 if before is None else max(0, lost - before)
        if samples:
            place = data.offset + headers + start * width
            runs.append((interleaved(data.source, place, kind, channels), samples))
            frequency_hz = centre_frequency(capture.get("core:frequency"))
            segments.append(IqSegment(start, samples, frequency_hz, missing))

    samples = sum(segment.samples for segment in segments)
    capacity, spare = divmod(end_byte - headers, width)
    declared = max(capacity, starts[-1], *ends)
    if (digest := fields.get("core:sha512")) and digest.lower() != _sha512(data):
        remarks += ("does not match its checksum: it is cut short or damaged",)
    elif spare:
        remarks += ("ends inside a sample, so it is cut short",)
    rate_hz, unit = fields.get("core:sample_rate"), fields.get("ris:unit")
    return IqFile(
        path,
        "sigmf",
        samples,
        joined(runs),
        unit="sqrt(mW)" if unit == "sqrt(mW)" and not kind.is_integer else None,
        sample_rate_hz=None
        if rate_hz is None
        else positive_number(path, "core:sample_rate", rate_hz),
        frequency_hz=next((each.frequency_hz for each in segments if each.frequency_hz), None),
        declared_samples=declared if declared > samples else None,
        remarks=remarks + channel_remarks(channels),
        read_as=f"I, Q pairs of {kind}" + f", without {headers} header bytes" * bool(headers),
        full_scale=kind.is_integer or unit == "full scale",
        segments=tuple(segments),
    )


def _sample_type(path: Path, datatype: object) -> tuple[SampleType, tuple[str, ...]]:
    if not (parts := _COMPLEX.fullmatch(str(datatype))):
        found = repr(datatype)[:40]
        raise InputError(f"{path}: core:datatype is {found}; IQ is complex, such as cf32_le")
    width = int(parts[1][1:]) // 8
    dtype = f"{'>' if parts[2] == 'b' and width > 1 else '<'}{parts[1][0]}{width}"
    kind = SampleType(dtype) if "f" in dtype else SampleType.integer(dtype)
    if parts[2] or width == 1:
        return kind, ()
    return kind, (f"gives no byte order in its type {datatype}, so it is read as little-endian",)


def _sha512(data: _Dataset) -> str:
    digest, piece = hashlib.sha512(), 1 << 20
    for done in range(0, data.size, piece):
        digest.update(read_bytes(data.source, data.offset + done, min(piece, data.size - done)))
    return digest.hexdigest()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn the errors of a damaged archive, or of JSON with the wrong shape, into `InputError`."""
    try:
        yield
    except _INVALID as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(f"{path} is cut short or is not valid SigMF: {cause}") from error
