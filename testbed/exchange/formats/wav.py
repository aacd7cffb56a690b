"""IQ in a WAV or RF64 file, as SDR#, SDRuno, HDSDR and `hackrf_transfer -w` write it.

A file is a series of chunks, each with a name and a 32-bit length. RF64 (EBU Tech 3306) keeps the
length of a larger data chunk in the chunk "ds64". The readers of SciPy and of Python are not used,
since neither can read in pieces all the types of sample, or a recording that was cut off.
"""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

from testbed.errors import InputError
from testbed.exchange.formats.iq_file import IqFile, channel_remarks, positive_number
from testbed.exchange.formats.sample_types import INT24, SampleType, interleaved, joined

STARTS = (b"RIFF", b"RF64", b"BW64")
MOST_CHUNKS = 100_000

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): SampleType.integer("u1"),
    (_PCM, 16): SampleType.integer("<i2"),
    (_PCM, 24): SampleType.integer(INT24),
    (_PCM, 32): SampleType.integer("<i4"),
    (_FLOAT, 32): SampleType("<f4"),
    (_FLOAT, 64): SampleType("<f8"),
}
_UNKNOWN_LENGTH = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_NAMED_FREQUENCY = re.compile(r"_(\d{1,12})(k?)Hz(?:_IQ|_RF)?$")


@dataclass
class _Chunks:
    heads: dict[bytes, bytes] = field(default_factory=dict)
    """The first bytes of each chunk other than data."""
    data: list[tuple[int, int]] = field(default_factory=list)
    """The offset and the declared length of each data chunk."""
    remarks: tuple[str, ...] = ()


def open_wav(path: Path) -> IqFile:
    size = path.stat().st_size
    chunks = _chunks(path, size)
    layout = chunks.heads.get(b"fmt ", b"")
    if len(layout) < 16 or not chunks.data:
        raise InputError(f"{path} is cut short or damaged: it lacks its fmt or its data chunk")
    code, channels, rate_hz, _, step, bits = struct.unpack_from("<HHIIHH", layout)
    if code == _EXTENSIBLE and len(layout) >= 26:
        code = int.from_bytes(layout[24:26], "little")
    if not channels or channels % 2:
        raise InputError(
            f"{path} has {channels} channel(s), but IQ takes two. Record baseband, not audio."
        )
    # Samples of 12 or 14 bits fill the top of whole bytes.
    kind = _TYPES.get((code, -(-bits // 8) * 8))
    if kind is None or step != channels * kind.width:
        raise InputError(f"{path} is compressed or damaged. Save it as PCM or floating-point WAV.")
    runs = [
        (interleaved(path, offset, kind, channels // 2), min(length, size - offset) // step)
        for offset, length in chunks.data
    ]
    frequency_hz, source = _frequency(path, chunks.heads.get(b"auxi", b""))
    return IqFile(
        path,
        "wav",
        sum(samples for _, samples in runs),
        joined(runs),
        sample_rate_hz=positive_number(path, "the sample rate", rate_hz),
        frequency_hz=frequency_hz,
        declared_samples=sum(length // step for _, length in chunks.data),
        remarks=chunks.remarks + channel_remarks(channels // 2),
        read_as=f"{kind}, with the left channel taken as I and the right as Q{source}",
        full_scale=kind.is_integer,
    )


def _chunks(path: Path, size: int) -> _Chunks:
    chunks, place = _Chunks(), 12
    with path.open("rb") as file:
        if (start := file.read(12))[:4] not in STARTS or start[8:] != b"WAVE":
            raise InputError(f"{path} is not a WAV file: it does not begin with RIFF or RF64")
        for _ in range(MOST_CHUNKS + 1):
            if place + 8 > size:
                return chunks
            file.seek(place)
            name, length = struct.unpack("<4sI", file.read(8))
            place += 8
            if name != b"data":
                chunks.heads.setdefault(name, file.read(min(length, 40)))
            else:
                if length == _UNKNOWN_LENGTH and not chunks.data:
                    length = int.from_bytes(chunks.heads.get(b"ds64", b"")[8:16], "little")
                if (after := place + length + length % 2) + 8 <= size:
                    file.seek(after)
                    following, following_length = struct.unpack("<4sI", file.read(8))
                    fits = following == b"data" or after + 8 + following_length <= size
                    # A recorder that was killed leaves a length of 0, and above 4 GiB it wraps.
                    if not (fits and _CHUNK_NAME.fullmatch(following)):
                        length = size - place
                        chunks.remarks = ("is longer than it declares, and is read to its end",)
                chunks.data.append((place, length))
            place += length + length % 2
    raise InputError(f"{path} is damaged, or has more than the limit of {MOST_CHUNKS:,} chunks")


def _frequency(path: Path, auxi: bytes) -> tuple[float | None, str]:
    """Return the centre frequency, and words on where it was found.

    The chunk "auxi" has two dates of 16 bytes, each beginning with the year, and then the frequency
    in 32 bits. That cannot hold more than 4.29 GHz, so a higher one in the name is preferred.
    """
    named = _NAMED_FREQUENCY.search(path.stem)
    named_hz = int(named[1]) * (1e3 if named[2] else 1.0) if named else 0.0
    if len(auxi) >= 36 and named_hz < 2**32:
        year, month, stored_hz = struct.unpack_from("<HH28xI", auxi)
        if 1970 <= year < 2200 and month <= 12 and stored_hz:
            return float(stored_hz), "; the frequency is from the auxi chunk"
    return (named_hz, "; the frequency is from the file's name") if named_hz else (None, "")
