"""Write a SigMF pair of files, which the `sigmf` package validates."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from testbed.common.atomic import refuse_existing, staged
from testbed.exchange.formats.iq_file import Samples
from testbed.exchange.formats.sigmf_file import DATA, META


def write_sigmf(
    path: Path,
    pieces: Iterable[Samples],
    fields: Mapping[str, Any],
    captures: Sequence[Mapping[str, Any]],
    annotations: Sequence[Mapping[str, Any]],
) -> list[Path]:
    """Write a SigMF pair named after `path`, and return the paths of its two files.

    `fields` go into its global object. `captures` (SigMF's word for segments) and `annotations` are
    read only after all `pieces` are written, so they may be filled in meanwhile.
    """
    import sigmf

    stem = path.name.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
    meta, data = path.with_name(stem + META), path.with_name(stem + DATA)
    refuse_existing(data)
    with staged(meta) as meta_scratch, staged(data) as data_scratch:
        digest = hashlib.sha512()
        with data_scratch.open("wb") as stream:
            for piece in pieces:
                raw = np.ascontiguousarray(piece, "<c8").view(np.uint8).data
                stream.write(raw)
                digest.update(raw)
        common = {
            "core:datatype": "cf32_le",
            "core:recorder": "ris-testbed",
            "core:sha512": digest.hexdigest(),
            "core:extensions": [{"name": "ris", "version": "1.0.0", "optional": True}],
        }
        file = sigmf.SigMFFile(
            {"global": {**common, **fields}, "captures": captures, "annotations": annotations}
        )
        file.validate()
        meta_scratch.write_text(file.dumps(), encoding="utf-8")
    return [meta, data]
