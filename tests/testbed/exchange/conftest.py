import io
import struct
import tarfile
import wave
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile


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


def _counts(samples, bits, dtype, zero=0.0):
    pairs = np.asarray(samples, np.complex128).view(float)
    return np.round(pairs * (2 ** (bits - 1) - 1) + zero).astype(dtype)


def _chunk(name, content, length=None):
    return name + struct.pack("<I", len(content) if length is None else length) + content


def _wav(samples, rate_hz, bits=16, rf64=False):
    """As the recorder for SDRplay's radios lays it out: ds64 if large, fmt, auxi and data."""
    data = _counts(samples, bits, "<i4").view("u1").reshape(-1, 4)[:, : bits // 8].tobytes()
    step, date = bits // 4, (2025, 4, 3, 30, 12, 0, 0, 0)
    layout = struct.pack("<HHIIHH", 1, 2, int(rate_hz), int(rate_hz) * step, step, bits)
    auxi = struct.pack("<8H8H9I96s", *date, *date, 1_200_000_000, *[0] * 8, b"")
    body = _chunk(b"fmt ", layout) + _chunk(b"auxi", auxi)
    if not rf64:
        return _chunk(b"RIFF", b"WAVE" + body + _chunk(b"data", data))
    sizes = _chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(samples), 0))
    end = _chunk(b"data", data, 0xFFFFFFFF) + _chunk(b"LIST", b"INFO")
    return _chunk(b"RF64", b"WAVE" + sizes + body + end, 0xFFFFFFFF)


def _python_wav(name, samples, rate_hz):
    with wave.open(name, "wb") as file:
        file.setparams((2, 1, int(rate_hz), 0, "NONE", ""))
        file.writeframes(_counts(samples, 8, "u1", 128).tobytes())


def _rohde_schwarz_73(name, samples, rate_hz):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["Ch1_Data"], file["Ch1_Clock_Hz"] = [samples.real, samples.imag], [[rate_hz]]


def _columns(samples):
    return np.column_stack([samples.real, samples.imag])


# Each writes samples of magnitude up to 1, as the tool in its file's name does.
WRITERS = {
    "uhd.sc16": lambda n, x, _: _counts(x, 16, "<i2").tofile(n),
    "usrp_samples.dat": lambda n, x, _: _counts(x, 16, "<i2").tofile(n),
    "uhd_double.dat": lambda n, x, _: x.astype("<c16").tofile(n),
    "gnuradio.raw": lambda n, x, _: x.astype("<c8").tofile(n),
    "hackrf.cs8": lambda n, x, _: _counts(x, 8, "i1").tofile(n),
    "rtl_sdr.cu8": lambda n, x, _: _counts(x, 8, "u1", 127.5).tofile(n),
    "rtl_sdr.bin": lambda n, x, _: _counts(x, 8, "u1", 127.5).tofile(n),
    "HackRF_20250430_120000Z_5500000kHz_IQ.wav": _python_wav,
    "sdruno.wav": lambda n, x, rate: Path(n).write_bytes(_wav(x, rate)),
    "sdruno_rf64.wav": lambda n, x, rate: Path(n).write_bytes(_wav(x, rate, 24, rf64=True)),
    "float.wav": lambda n, x, rate: wavfile.write(n, int(rate), _columns(x).astype("<f4")),
    "blocks.iqw": lambda n, x, _: _columns(x).T.astype("<f4").copy().tofile(n),
    "pairs.iqw": lambda n, x, _: x.astype("<c8").tofile(n),
    "vsa.mat": lambda n, x, rate: savemat(n, {"Y": x[:, None], "XDelta": 1 / rate, "XDomain": 2}),
    "fsw_v4.mat": lambda n, x, rate: savemat(
        n, {"Ch1_Data": _columns(x), "Ch1_Clock_Hz": rate, "Format": "complex"}, format="4"
    ),
    "fsw_v73.mat": _rohde_schwarz_73,
    "script.mat": lambda n, x, rate: savemat(n, {"rx": {"I": x.real, "Q": x.imag, "Fs": rate}}),
}


@pytest.fixture
def write_as():
    def write(name, samples, rate_hz=1e5):
        WRITERS[name](name, samples, rate_hz)
        return Path(name)

    return write


@pytest.fixture(params=WRITERS)
def tool_file(request):
    return request.param
