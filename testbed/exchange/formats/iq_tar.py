"""Rohde & Schwarz iq.tar: an XML description and a binary file, in RMS volts."""

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from testbed.errors import InputError
from testbed.exchange.formats import tar
from testbed.exchange.formats.iq_file import (
    IqFile,
    Reader,
    Samples,
    centre_frequency,
    channel_remarks,
    positive_number,
    whole_number,
)
from testbed.exchange.formats.sample_types import SampleType, interleaved

_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}


def open_iq_tar(path: Path) -> IqFile:
    members = tar.members(path)
    xml = tar.only(path, [m for m in members if m.name.lower().endswith(".xml")], "XML file")
    root = _parse(path, xml.description())
    layout, kind, name = (
        root.findtext(tag, "").strip() for tag in ("Format", "DataType", "DataFilename")
    )
    if layout not in ("complex", "polar"):
        raise InputError(f"{path}: Format is {layout[:40]!r}; IQ is complex or polar")
    if kind not in _TYPES:
        raise InputError(f"{path}: DataType is {kind[:40]!r}, not one of {', '.join(_TYPES)}")
    declared = whole_number(path, "Samples", root.findtext("Samples"))
    channels = whole_number(
        path, "NumberOfChannels", root.findtext("NumberOfChannels", "1"), least=1
    )
    volts = positive_number(path, "ScalingFactor", root.findtext("ScalingFactor", "1"))

    # A file that ends before its samples begin still says what it was to hold.
    data = next((m for m in members if m.name == name), tar.Member(path, name, 0, 0))
    polar = layout == "polar"
    numbers = SampleType(_TYPES[kind], 1.0 if polar else volts)
    pairs = interleaved(path, data.offset, numbers, channels)
    counts = numbers.is_integer and root.find("ScalingFactor") is None
    scaling = "with no ScalingFactor to make volts of them" if counts else f"times {volts:g} V"
    return IqFile(
        path,
        "iq.tar",
        min(declared, data.size // (2 * channels * numbers.width)),
        _from_polar(pairs, volts) if polar else pairs,
        unit=None if counts else "V rms",
        sample_rate_hz=positive_number(path, "Clock", root.findtext("Clock")),
        frequency_hz=centre_frequency(root.findtext("UserData//CenterFrequency")),
        declared_samples=declared,
        remarks=channel_remarks(channels),
        read_as=f"{'magnitude, phase' if polar else 'I, Q'} pairs of {numbers}, {scaling}",
    )


def _from_polar(pairs: Reader, volts: float) -> Reader:
    def read(start: int, count: int) -> Samples:
        values = pairs(start, count)
        return np.asarray(volts * values.real * np.exp(1j * values.imag), np.complex64)

    return read


def _parse(path: Path, xml: bytes) -> Element:
    """Parse the XML description. A DOCTYPE is refused, so no entity is expanded or fetched."""

    def refuse(*_: object) -> None:
        raise InputError(f"{path}: its XML has a DOCTYPE, which is no part of an iq.tar")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(xml, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{path}: its XML cannot be read: {error}") from error
    root = builder.close()
    if root.tag != "RS_IQ_TAR_FileFormat":
        raise InputError(f"{path} is not an iq.tar: its XML describes something else")
    return root
