"""Files of software radios and MATLAB, most of which say little about themselves."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import savemat, wavfile

import testbed
from testbed import InputError, open_recording
from testbed.cli.arguments import RECORDING_FORMATS
from testbed.exchange.formats import FORMATS, sigmf_file

TONE = 0.25 * np.exp(2j * np.pi * 0.01 * np.arange(2000))


def signal(rng):
    """A tone, noise or QPSK, with any rate, offset and noise. Its largest magnitude is 1."""
    count, width = int(rng.integers(2000, 8000)), int(rng.integers(4, 50))
    symbols = 1j ** rng.integers(4, size=count) * np.exp(2j * np.pi * rng.random())
    noise = rng.standard_normal(2 * count).view(complex)
    samples = [np.ones(count), noise, symbols.repeat(width)[:count]][rng.integers(3)]
    samples = samples * np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) ** 3 * 4 * np.arange(count))
    samples += 10 ** rng.uniform(-3, 0) * noise
    return samples / np.abs(samples).max()


def test_the_command_line_offers_every_format():
    assert tuple(FORMATS) == RECORDING_FORMATS


def test_each_tools_file_gives_its_samples_and_no_made_up_level(write_as, tool_file):
    path = write_as(tool_file, TONE)
    file, facts = open_recording(path), testbed.info(path)
    np.testing.assert_allclose(file.read(), TONE, atol=0.008)
    np.testing.assert_array_equal(file.read(777, 5), file.read()[777:782])
    assert facts["warnings"] == []
    assert facts["read_as"]
    assert facts["sample_rate_hz"] == (1e5 if path.suffix in (".wav", ".mat") else None)
    # 0.25 V in 50 Ω, as a peak and as an RMS value.
    dbm = {"vsa": -2.04, "fsw": 0.97}.get(tool_file[:3])
    assert facts["mean_power_dbm"] == (dbm and pytest.approx(dbm, abs=0.01))
    assert facts["mean_power_dbfs"] == (pytest.approx(-12, abs=0.2) if file.full_scale else None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "format", "least_level"),
    [
        ("usrp_samples.dat", "cs16", 3e-4),
        ("gnuradio.raw", "cf32", 1e-9),
        ("uhd_double.dat", "cf64", 1e-9),
        ("hackrf.cs8", "cs8", 0.03),
        ("rtl_sdr.bin", "cu8", 0.03),
        ("blocks.iqw", "iqw-iiqq", 1e-6),
        ("pairs.iqw", "iqw-iqiq", 1e-6),
    ],
)
def test_the_values_give_the_right_layout_or_none(write_as, name, format, least_level):
    rng, found = np.random.default_rng(1), []
    for _ in range(150):
        path = write_as(name, signal(rng) * least_level ** rng.random())
        try:
            found.append(open_recording(path, "iqw" if "iqw" in name else "raw").format)
        except InputError as error:
            found.append("asked" if "--format" in str(error) else str(error))
    assert set(found) <= {format, "asked"}
    # A third of the signals are white noise, which has no order.
    assert found.count(format) > (60 if "iqw" in name else 120)


@pytest.mark.parametrize(
    "content",
    [
        np.random.default_rng(0).bytes(9000),
        b"0.25,-0.125\n" * 900,
        (TONE.view(float) * 32767).astype(">i2").tobytes(),
        (TONE.view(float) * 32767).astype("<i4").tobytes(),
        bytes(9000),
    ],
    ids=["random", "text", "big-endian", "int32", "zeros"],
)
def test_other_bytes_are_not_guessed_at(content):
    Path("x.dat").write_bytes(content)
    with pytest.raises(InputError, match="Give --format"):
        open_recording("x.dat")


def test_a_wrong_format_is_noticed(ris, write_as):
    path = write_as("usrp_samples.dat", TONE)
    result = ris("info", path, "--format", "cf32")
    assert (result.status, "this is not cf32" in result.err) == (2, True)
    assert "--format cs16" in result.err
    assert "look like cs16" in ris("info", path, "--format", "cu8").err
    text = ris("info", path).out
    assert "mean_power_dbfs: -12.04" in text
    assert "dbm" not in text
    assert (
        "look like iqw-iiqq" in open_recording(write_as("blocks.iqw", TONE), "iqw-iqiq").warnings[0]
    )


@pytest.mark.parametrize("name", ["notes.xyz", "noending", "table.csv"])
def test_an_unknown_file_gets_the_list_of_formats(ris, name):
    Path(name).write_text("pattern,power\n")
    result = ris("info", name)
    assert (result.status, "HDF5" in result.err) == (2, False)
    assert all(format in result.err for format in FORMATS)


def test_integers_without_a_scaling_factor_are_not_volts(write_iq_tar):
    path = write_iq_tar("x.iq.tar", np.full((9, 2), 9000, "<i2"))
    assert testbed.info(path)["mean_power_dbm"] is None


def test_a_wav_files_frequency_channels_and_wrong_length(write_as):
    hackrf = write_as("HackRF_20250430_120000Z_5500000kHz_IQ.wav", TONE)
    assert open_recording(hackrf).frequency_hz == 5.5e9
    path = write_as("sdruno.wav", TONE)
    assert open_recording(path).frequency_hz == 1.2e9
    content = path.read_bytes()
    at = content.index(b"data") + 4
    for length in (0, 400, 0xFFFFFFFF):
        Path("x.dat").write_bytes(content[:at] + length.to_bytes(4, "little") + content[at + 4 :])
        file = open_recording("x.dat")
        assert (file.format, file.samples) == ("wav", 2000)
        assert "longer than it declares" in file.warnings[0]
    path.write_bytes(content[:-402])
    assert "1899 of 2000" in open_recording(path).warnings[0]
    wavfile.write("mono.wav", 48_000, np.zeros(99, "<i2"))
    with pytest.raises(InputError, match="IQ takes two"):
        open_recording("mono.wav")


def test_a_matlab_variable_is_chosen_only_if_it_is_the_only_one(ris):
    savemat("x.mat", {"tx": TONE, "rx": 2 * TONE, "re": TONE.real, "im": TONE.imag, "fs": 20})
    assert "--variable tx" in ris("info", "x.mat").err
    facts = ris("info", "x.mat", "--variable", "rx", "--json").json
    assert (facts["rms"], facts["sample_rate_hz"]) == (pytest.approx(0.5), None)
    assert "fs left the rate in doubt" in facts["read_as"]
    np.testing.assert_allclose(open_recording("x.mat", variable="re,im").read(), TONE, atol=1e-7)
    assert "tx (1×2000)" in ris("info", "x.mat", "--variable", "rz").err


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"Y": TONE, "XDelta": 1e3, "XDomain": 1}, "spectrum"),
        ({"Y": TONE.real, "XDelta": 1e-3}, "not a complex vector"),
        ({"trace": np.column_stack([np.arange(2000), TONE.real])}, "no complex vector"),
        ({"s21": TONE.reshape(40, 50)}, "no complex vector"),
    ],
)
def test_matlab_files_that_hold_no_recording(variables, cause):
    savemat("x.mat", variables)
    with pytest.raises(InputError, match=cause):
        open_recording("x.mat")


def write_sigmf(content, captures, **fields):
    Path("x.sigmf-data").write_bytes(content)
    about = {f"core:{key}": value for key, value in fields.items()}
    captures = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    Path("x.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    return "x.sigmf-meta"


def test_every_sigmf_segment_has_its_own_header_frequency_and_gap():
    rng = np.random.default_rng(2)
    for _ in range(30):
        offset, content, captures, expected = int(rng.integers(2)) * 500, b"", [], []
        start, index = 0, int(rng.integers(1000))
        for number in range(rng.integers(1, 6)):
            samples, header, gap, tuning = rng.integers([1, 0, 0, 1], [50, 9, 3, 9]).tolist()
            index += gap
            place = {"sample_start": offset + start, "global_index": index}
            captures.append(place | {"header_bytes": header, "frequency": tuning * 1e9})
            content += rng.bytes(header) + TONE[start : start + samples].astype(">c8").tobytes()
            expected.append((start, samples, tuning * 1e9, gap if number else 0))
            start, index = start + samples, index + samples
        fields = {"datatype": "cf32_be", "offset": offset, "trailing_bytes": 3}
        file = open_recording(write_sigmf(content + b"end", captures, **fields))
        assert [tuple(vars(segment).values()) for segment in file.segments] == expected
        np.testing.assert_array_equal(file.read(), TONE[:start].astype("c8"))
        assert len(file.warnings) == any(gap for *_, gap in expected)


@pytest.mark.parametrize("datatype", ["ci8", "cu8", "cu16_le", "cu16_be", "ci32_be", "cu32_le"])
def test_sigmf_integers_are_scaled_as_its_own_package_does(datatype):
    name = write_sigmf(
        np.random.default_rng(0).bytes(800), [{"sample_start": 0}], datatype=datatype
    )
    about = json.loads(Path(name).read_text()) | {"annotations": []}
    theirs = sigmf.SigMFFile(about, "x.sigmf-data").read_samples()
    np.testing.assert_allclose(open_recording(name).read(), theirs, atol=1e-6)


def test_sigmf_without_a_byte_order():
    file = open_recording(write_sigmf(b"\0\x20\0\x40", [], datatype="ci16"))
    assert file.read().tolist() == [0.25 + 0.5j]
    assert "little-endian" in file.warnings[0]


def test_a_compressed_archive_over_the_limit_is_refused(monkeypatch):
    write_sigmf(bytes(8000), [], datatype="cf32_le")
    with tarfile.open("x.sigmf.gz", "w:gz") as archive:
        archive.add("x.sigmf-meta")
        archive.add("x.sigmf-data")
    assert open_recording("x.sigmf.gz").samples == 1000
    monkeypatch.setattr(sigmf_file, "MOST_UNPACKED_BYTES", 7000)
    with pytest.raises(InputError, match="Unpack it first"):
        open_recording("x.sigmf.gz")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::testbed.InputWarning")
@pytest.mark.parametrize("name", ["sdruno.wav", "sdruno_rf64.wav", "x.wv", "x.iq.tar", "sigmf"])
def test_a_damaged_header_gives_samples_or_a_message(write_as, write_iq_tar, name):
    Path("x.wv").write_bytes(b"{TYPE:SMU-WV}{CLOCK:1e6}{SAMPLES:2}{WAVEFORM-9:#12345678}")
    write_iq_tar("x.iq.tar", TONE[:9].astype("<c8"))
    if name == "sigmf":
        captures = [{"sample_start": 0}, {"sample_start": 20, "header_bytes": 16}]
        name = write_sigmf(bytes(400), captures, datatype="ci16_le", num_channels=2)
    path = write_as(name, TONE[:20]) if name.endswith("wav") else Path(name)
    content, rng, refused = path.read_bytes()[:1700], np.random.default_rng(3), 0
    for _ in range(400):
        changed = bytearray(content)
        changed[rng.integers(len(content))] = rng.choice([0, 255, 45, 57, rng.integers(256)])
        path.write_bytes(changed)
        try:
            file = open_recording(path)
        except InputError:
            refused += 1
            continue
        assert len(file.read()) == file.describe()["samples"] <= 100
    assert 0 < refused < 400
