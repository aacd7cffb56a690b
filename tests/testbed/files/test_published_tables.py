"""Logs beside a file of patterns, folders of sweeps, and MATLAB and NumPy files."""

import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from testbed.errors import InputError, InputWarning
from testbed.files.tables import array_files
from testbed.files.tables.measurement_table import read_measurement_table as read
from testbed.files.tables.state_table import read_state_table

RNG = np.random.default_rng(2)
BITS = RNG.integers(2, size=(12, 8))
HEX = [f"0x{int(''.join(map(str, row)), 2):02X}" for row in BITS]
HERTZ = np.array([5.4e9, 5.5e9, 5.6e9])
S21 = RNG.normal(size=(12, 3, 2)) @ [0.01, 0.01j]
DB, DEG = 20 * np.log10(np.abs(S21)), np.degrees(np.angle(S21))


def check(table, order=slice(None)):
    assert np.array_equal(table.states, BITS[order])
    assert table.readings == pytest.approx(S21[order, 1])


BOOKS = {
    "records.json": json.dumps(
        {"P": [{"ID": str(n), "HEX": h} for n, h in enumerate(HEX, 1)][::-1]}
    ),
    "mapping.json": json.dumps(dict(enumerate(BITS.tolist(), 1))),
    "list.json": json.dumps(HEX),
    "titled.csv": "no;pattern\n" + "".join(f"{n:03};{h}\n" for n, h in enumerate(HEX, 1)),
    "untitled.csv": "".join(f"{n},{h}\n" for n, h in enumerate(HEX, 1)),
    "lines.txt": "\n".join(HEX),
    "matrix.csv": "\n".join(",".join(map(str, row)) for row in BITS),
}


@pytest.mark.parametrize("name", BOOKS)
def test_a_log_of_pattern_numbers(tmp_path, name):
    (tmp_path / name).write_text(BOOKS[name])
    log = tmp_path / "log.csv"
    log.write_text("pattern id,s21\n" + "".join(f"{n},{s}\n" for n, s in enumerate(S21[:, 1], 1)))
    with pytest.raises(InputError, match="--patterns"):
        read(log)
    check(read(log, patterns=tmp_path / name))
    log.write_text(log.read_text() + "13,1+1j\n")
    with pytest.raises(InputError, match=r"line 14: pattern id is 13, which .* does not list"):
        read(log, patterns=tmp_path / name)


def test_a_list_with_no_numbers_must_show_where_it_starts(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(HEX))
    (tmp_path / "log.csv").write_text("pattern,dbm\n1,-30\n2,-31\n")
    with pytest.raises(InputError, match="from 0 or from 1"):
        read(tmp_path / "log.csv", patterns=tmp_path / "p.json")


@pytest.mark.slow
def test_a_real_log_with_its_patterns(samples):
    log = samples / "calibration/13_08_3D_5_5Ghz_1m_chamber.csv"
    options = {"header": "az,el,pattern,Hz,dBm", "patterns": log.with_name("RIS_patterns.json")}
    with pytest.warns(InputWarning), pytest.raises(InputError, match=r'--where "az=36\.0"'):
        read(log, **options)
    with pytest.warns(InputWarning):
        table = read(log, where={"az": 36, "el": -27}, **options)
    assert table.states[:3].sum(axis=1).tolist() == [0, 256, 1]
    assert 10 * np.log10(table.readings[:3]) == pytest.approx([-68.17, -68.99, -68.28])


def sweep(kind, values):
    """Return a file's ending and its text, laid out as that instrument or standard has it."""
    start, row, end = {
        "v1.s2p": ("! a VNA\n# MHz S DB R 50\n", "{mhz} -9 {mhz} {db} {deg} -70 {db} -9 0\n", ""),
        "v2.ts": (
            "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
            "[Number of Frequencies] 3\n[Network Data]\n",
            "{hz} 0 0 {im} 0 {re} {im} 0 0\n",
            "[End]\n",
        ),
        "one.s1p": ("# Hz S RI R 50\n", "{hz} {re} {im}\n", ""),
        "pna.csv": (
            "!CSV A.01.01\n!Keysight Technologies,N5222B,0,A.17\n\nBEGIN CH1_DATA\n"
            "Freq(Hz),S21(DB),S21(DEG)\n",
            "{hz},{db},{deg}\n",
            "END\n\n",
        ),
        "znb.csv": (
            "# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;\n",
            "{hz};{re};{im};\n",
            "",
        ),
    }[kind]
    rows = (
        row.format(
            hz=f, mhz=f / 1e6, re=s.real, im=s.imag, db=20 * np.log10(abs(s)), deg=np.angle(s, True)
        )
        for f, s in zip(HERTZ, values, strict=True)
    )
    return Path(kind).suffix, start + "".join(rows) + end


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["v1.s2p", "v2.ts", "one.s1p", "pna.csv", "znb.csv"])
def test_a_folder_of_sweeps(tmp_path, kind):
    for folder in ("numbered", "named", "states"):
        (tmp_path / folder).mkdir()
    for index, values in enumerate(S21):
        ending, text = sweep(kind, values)
        (tmp_path / f"numbered/run2_config{index + 1}{ending}").write_text(text)
        (tmp_path / f"named/ris_{HEX[index]}_5GHz{ending}").write_text(text)
        (tmp_path / f"states/cell_{index * 1.5}V{ending}").write_text(text)
    (tmp_path / "numbered/patterns.csv").write_text(BOOKS["titled.csv"])
    (tmp_path / "named/notes.md").write_text("Monday")
    table = read(tmp_path / "numbered", 5.5e9, patterns=tmp_path / "numbered/patterns.csv")
    check(table, sorted(range(12), key=lambda index: str(index + 1)))
    table = read(tmp_path / "named", 5.5e9)
    check(table, np.argsort(HEX))
    assert "file notes.md" in "".join(table.reports[0].lines())
    with pytest.raises(InputError, match="--frequency"):
        read(tmp_path / "named")
    if kind.startswith("v"):
        with pytest.raises(InputError, match='--states-header "complex=S21"'):
            read_state_table(tmp_path / "states", 5.5e9)
    header = "complex=S21" if kind.startswith("v") else None
    assert read_state_table(tmp_path / "states", 5.5e9, header) == pytest.approx(S21[:, 1])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    for name in ("0x1.s2p", "0x2.s2p"):
        (tmp_path / name).write_bytes(pickle.dumps(Trap(), protocol=0))
    with pytest.raises(InputError, match="not a Touchstone file"):
        read(tmp_path)
    np.savez(tmp_path / "t.npz", patterns=np.array([Trap()]))
    with pytest.raises(InputError, match="pickled objects"):
        read(tmp_path / "t.npz")


def save_v73(path, variables):
    """Write as MATLAB does: HDF5 after a header of 512 bytes, with the axes in reverse."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, each in value.items():
                put(node, field, each)
            return node
        if value.dtype == object:
            cells = file.require_group("#refs#")
            links = [[put(cells, str(len(cells)), each).ref] for each in value]
            node = group.create_dataset(name, data=links, dtype=h5py.ref_dtype)
            node.attrs["MATLAB_class"] = np.bytes_("cell")
            return node
        value = np.ascontiguousarray(np.atleast_2d(value).T)
        if np.iscomplexobj(value):
            value = value.view([("real", float), ("imag", float)])
        return group.create_dataset(name, data=value)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "t.npz": lambda path, variables: np.savez(path, **variables),
    "v5.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "variables",
    [
        {"patterns": BITS, "S21": S21, "freq": HERTZ},
        {"X": 2.0 * BITS.T - 1, "H": S21.T, "f_GHz": HERTZ / 1e9},
        {"configs": BITS.T.reshape(2, 4, 12), "mag_dB": DB[:, 1], "phase_deg": DEG[:, 1]},
    ],
)
def test_matrices(tmp_path, name, variables):
    SAVERS[name](tmp_path / name, variables)
    check(read(tmp_path / name, 5.5e9))


def cell(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_cells_of_structures_as_in_the_bochum_set(tmp_path, name):
    sweeps = [{"logmagDataPoints": a, "phaseDataPoints": b} for a, b in zip(DB, DEG, strict=True)]
    variables = {
        "freqPoints": HERTZ,
        "patterns": {"rand": cell(1.0 * BITS.reshape(12, 2, 4)), "MH": cell(BITS[::-1])},
        "results": {"rand": cell(sweeps), "MH": cell(sweeps[::-1])},
        "reference": {"Plate": sweeps[0]},
    }
    SAVERS[name](tmp_path / name, variables)
    with pytest.raises(InputError, match=r'--header "pattern=patterns\.rand"'):
        read(tmp_path / name, 5.5e9)
    check(table := read(tmp_path / name, 5.5e9, header="pattern=patterns.rand"))
    assert table.rows == 2
    assert "results.MH.logmagDataPoints" in str(table.reports[0].unused_columns)


def test_a_further_axis_needs_a_choice(tmp_path):
    path, both = tmp_path / "t.npz", np.stack([2 * S21, S21], axis=2)
    np.savez(path, patterns=BITS, s21=both, freq_hz=HERTZ, azimuth=[0, 30])
    with pytest.raises(InputError, match='--where "azimuth=0"'):
        read(path, 5.5e9)
    check(read(path, 5.5e9, where={"azimuth": 30}))
    check(read(path, 5.5e9, where={"axis3": 2}))


def test_states_in_arrays(tmp_path):
    np.savez(tmp_path / "s.npz", Vbias=np.arange(12)[::-1], gamma=S21.T, freq=HERTZ)
    assert read_state_table(tmp_path / "s.npz", 5.5e9) == pytest.approx(S21[::-1, 1])


@pytest.mark.parametrize("name", SAVERS)
def test_the_limit_counts_what_a_file_unpacks_to(tmp_path, monkeypatch, name):
    monkeypatch.setattr(array_files, "MOST_MB", 1)
    SAVERS[name](tmp_path / name, {"patterns": np.zeros((400, 400))})
    with pytest.raises(InputError, match="is too large"):
        read(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVERS)
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    count=st.integers(20, 40),
    elements=st.integers(4, 19),
    turn=st.booleans(),
    cut=st.floats(0, 0.95),
)
def test_any_shape_is_read_and_any_cut_file_is_refused(
    tmp_path_factory, name, count, elements, turn, cut
):
    rng, path = np.random.default_rng(count), tmp_path_factory.getbasetemp() / name
    states, fields = rng.integers(4, size=(count, elements)), np.exp(1j * rng.random((count, 3)))
    SAVERS[name](path, {"freq": HERTZ, "states": states.T if turn else states, "h": fields})
    table = read(path, 5.6e9)
    assert np.array_equal(table.states, states)
    assert np.array_equal(table.readings, fields[:, 2])
    path.write_bytes(path.read_bytes()[: int(cut * path.stat().st_size)])
    with pytest.raises(InputError):
        read(path, 5.6e9)
