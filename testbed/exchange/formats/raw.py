"""Samples with no header: I, Q pairs of one number type, and Rohde & Schwarz's .iqw.

Such a file does not say how it is laid out, so `evidence` is asked what its values show.
"""

from pathlib import Path

import numpy as np

from testbed.errors import InputError
from testbed.exchange.formats import evidence
from testbed.exchange.formats.iq_file import IqFile, Samples
from testbed.exchange.formats.sample_types import SampleType, interleaved, read_bytes

TYPES = {
    "cf32": SampleType("<f4"),
    "cf64": SampleType("<f8"),
    "cs16": SampleType.integer("<i2"),
    "cs8": SampleType.integer("i1"),
    # An RTL-SDR's converter has its zero between two codes.
    "cu8": SampleType("u1", 1 / 127.5, zero=127.5),
}


def open_raw(path: Path, format: str | None = None) -> IqFile:
    """Open I, Q pairs of the type `format`, or else of the type that their values show."""
    shown = evidence.sample_type(path, TYPES)
    if not (chosen := format or shown):
        raise InputError(
            f"{path}: neither its name nor its values tell its type of sample. Give --format: cs16 "
            "for UHD's rx_samples_to_file, cf32 for GNU Radio, cu8 for rtl_sdr, cs8 for "
            "hackrf_transfer, or cf64."
        )
    kind = TYPES[chosen]
    _refuse_other_numbers(path, chosen, kind, shown)
    samples, spare = divmod(path.stat().st_size, 2 * kind.width)
    remarks = [f"ends inside a sample: it is cut short, or is not {chosen}"] * bool(spare)
    if shown not in (None, chosen):
        remarks.append(f"is read as {chosen}, but its values look like {shown}. Check --format")
    return IqFile(
        path,
        chosen,
        samples,
        interleaved(path, 0, kind),
        remarks=tuple(remarks),
        read_as=f"I, Q pairs of {kind}" + ("" if format else ", judged from the values"),
        full_scale=kind.is_integer,
    )


def open_iqw(path: Path, order: str | None = None) -> IqFile:
    """Open 32-bit floats that are all I and then all Q ("iiqq"), or are pairs ("iqiq")."""
    kind = TYPES["cf32"]
    _refuse_other_numbers(path, "iqw", kind, evidence.sample_type(path, TYPES))
    shown = evidence.float_order(path)
    if not (chosen := order or shown):
        raise InputError(
            f"{path}: its values do not show the order of I and Q. Give --format iqw-iiqq if all "
            "the I values come first, or --format iqw-iqiq if I and Q alternate."
        )
    samples, spare = divmod(path.stat().st_size, 8)
    if spare and chosen == "iiqq":
        raise InputError(f"{path} is cut short, so the place where its Q values begin is not known")

    def read_halves(start: int, count: int) -> Samples:
        halves = [read_bytes(path, 4 * (first + start), 4 * count) for first in (0, samples)]
        return np.column_stack([kind.decode(half) for half in halves]).view(np.complex64).ravel()

    remarks = ["ends inside a sample, so it is cut short"] * bool(spare)
    if shown not in (None, chosen):
        remarks.append(f"is read as iqw-{chosen}, but its values look like iqw-{shown}")
    layout = "all I and then all Q, as" if chosen == "iiqq" else "I, Q pairs of"
    return IqFile(
        path,
        f"iqw-{chosen}",
        samples,
        read_halves if chosen == "iiqq" else interleaved(path, 0, kind),
        remarks=tuple(remarks),
        read_as=f"{layout} {kind}" + ("" if order else "; the order is judged from the values"),
    )


def _refuse_other_numbers(path: Path, format: str, kind: SampleType, shown: str | None) -> None:
    if not kind.is_integer and evidence.are_wild_floats(path, kind):
        advice = f"They look like {shown}: give --format {shown}." if shown else "Check --format."
        raise InputError(
            f"{path}: this is not {format}, since many of its values would be absurdly large or "
            f"small. {advice}"
        )
