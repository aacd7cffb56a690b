import io
import tarfile
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def write_iq_tar():
    def write(name, values, *, prologue="", **changes):
        tags = {
            "Samples": len(values),
            "Clock": 1e6,
            "Format": "complex",
            "DataType": values.real.dtype.name,
            "DataFilename": "File.data",
        } | changes
        body = "".join(f"<{tag}>{value}</{tag}>" for tag, value in tags.items())
        xml = f"{prologue}<RS_IQ_TAR_FileFormat>{body}</RS_IQ_TAR_FileFormat>".encode()
        with tarfile.open(name, "w", format=tarfile.USTAR_FORMAT) as archive:
            for member, content in (("File.xml", xml), ("File.data", np.array(values).tobytes())):
                entry = tarfile.TarInfo(member)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
        return Path(name)

    return write
