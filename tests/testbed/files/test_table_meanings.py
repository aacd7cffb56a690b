"""Each column is read as what it holds, or the user is asked."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError, InputWarning
from testbed.files.tables.measurement_table import read_measurement_table
from testbed.files.tables.state_table import read_state_table, read_states

RNG = np.random.default_rng(5)
BITS = RNG.integers(2, size=(64, 16))
FIELDS = 2e-3 + (2 * BITS - 1) @ (1e-3 * np.exp(2j * np.pi * RNG.random(16)))
DB, DEG = 20 * np.log10(np.abs(FIELDS)), np.degrees(np.angle(FIELDS))
POWERS = np.abs(FIELDS) ** 2
NUMBERS = [int("".join(map(str, row)), 2) for row in BITS]
HEX = [f"0x{number:04X}" for number in NUMBERS]
STEPS = np.repeat([0, 3, 6, 9], 16)


def write(path, columns):
    cells = np.broadcast_arrays(*(np.array(each, object) for each in columns.values()))
    rows = [columns, *zip(*cells, strict=True)]
    path.write_text("".join(",".join(f'"{c}"' for c in row) + "\n" for row in rows), "utf-8")
    return path


@pytest.fixture
def read(tmp_path):
    return lambda columns, **options: read_measurement_table(
        write(tmp_path / "t.csv", columns), **options
    )


@pytest.mark.parametrize(
    "columns",
    [
        *({title: DB} for title in ("rx_dbm", "s21_db", "RSRP (dBm)", "Pegel [dBm]", "Power")),
        *({title: DB} for title in ("|S21| dB", "dB(S(2,1))", "RxLevel_dBFS", "logMag", "PdBm")),
        *({title: DB} for title in ("input_power_dbm", "rx_gain_db", "RXPOWERDBM", "S21")),
        {"txpower_dbm": STEPS, "rx_db": DB + STEPS},
        {"centre_hz": 5.5e9, "marker_hz": 5.5e9 + STEPS, "dBm": DB},
        {"P (mW)": POWERS},
        {"path loss (dB)": -DB},
        {"rx_angle_deg": 30, "magnitude_db": DB},
        {"angle_deg": 30 + RNG.normal(0, 0.01, 64), "magnitude_db": DB},
        {"Drehtisch [°]": STEPS, "magnitude_db": DB},
        {"phase_deg": 0, "magnitude_db": DB},
        {"real": np.abs(FIELDS), "imag": 0},
        {"angle_deg": 30, "rx_gain_db": 20, "power_dbm": DB},
        {"gain": 20, "Pegel dBm": DB, "noise_dbm": -90 + DEG / 100},
        {"tx_power_dbm": STEPS, "power_dbm": DB + STEPS},
        {"Pin (dBm)": 10, "Pout (dBm)": DB + 10},
        {"Source Power [mW]": 10 ** (STEPS / 10), "Level [dBm]": DB + STEPS},
    ],
    ids="+".join,
)
def test_powers(read, columns):
    table = read({"pattern": HEX} | columns)
    assert not np.iscomplexobj(table.readings)
    assert table.readings == pytest.approx(POWERS)
    report = table.reports[0]
    assert {c["title"] for c in report.columns + report.unused_columns} == {"pattern", *columns}


@pytest.mark.parametrize(
    "columns",
    [
        {"S21(DB)": DB, "S21(DEG)": DEG},
        {"S11(DB)": DB[::-1], "S11(DEG)": -DEG, "S21(DB)": DB, "S21(DEG)": DEG},
        {
            "re:Trc1_S11": DB,
            "im:Trc1_S11": DB,
            "re:Trc2_S21": FIELDS.real,
            "im:Trc2_S21": FIELDS.imag,
        },
        {"S21 Log Mag": DB, "S21 Phase": DEG},
        {"magnitude_db": DB, "angle_deg": DEG, "tx_angle_deg": 10},
        {"mag": np.abs(FIELDS), "rx_phase_rad": np.angle(FIELDS), "phase_std_deg": DEG / 99},
        {"h": FIELDS},
        {"I": FIELDS.real, "Q": FIELDS.imag},
        {"ch1_mag_db": DB, "ch1_ang_deg": DEG},
    ],
    ids="+".join,
)
def test_fields(read, columns):
    assert read({"pattern": HEX} | columns).readings == pytest.approx(FIELDS)


@pytest.mark.parametrize(
    ("columns", "answer", "right"),
    [
        ({"A [dBm]": DB, "B [dBm]": DB[::-1]}, "power_dbm=A [dBm]", POWERS),
        ({"Sender dBm": STEPS, "power_dbm": DB + STEPS}, "tx_power_dbm=Sender dBm", POWERS),
        ({"Verlust dB": -DB}, "loss_db=Verlust dB", POWERS),
        ({"mag_db": DB, "angle_deg": STEPS + DEG / 1e4}, "ignore=angle_deg", POWERS),
        ({"power_dbm": DB, "phase_shift_deg": 30 * STEPS}, "ignore=phase_shift_deg", POWERS),
        ({"power": POWERS}, "power_mw=power", POWERS),
        ({"magnitude_db": DB, "Winkel [deg]": DEG}, "phase_deg=Winkel [deg]", FIELDS),
        ({"magnitude_db": DB, "phase_deg": np.angle(FIELDS)}, "phase_rad=phase_deg", FIELDS),
        ({"magnitude_db": DB, "phase_rad": DEG}, "phase_deg=phase_rad", FIELDS),
        (
            {"power_dbm": DB + 4 * STEPS, "Att dB": STEPS},
            "ignore=Att dB",
            POWERS * 10 ** (0.4 * STEPS),
        ),
    ],
)
def test_a_doubt_stops_and_names_what_settles_it(read, columns, answer, right):
    with pytest.raises(InputError) as error:
        read({"pattern": HEX} | columns)
    assert f'--header "{answer}"' in str(error.value)
    assert read({"pattern": HEX} | columns, header=answer).readings == pytest.approx(right)


def test_columns_are_named_by_their_own_titles(read):
    columns = {"Muster": [h[2:] for h in HEX], "Wert (a,b)": DB}
    table = read(columns, header="power_dbm=wert (a,b),pattern=Muster")
    assert table.readings == pytest.approx(POWERS)
    with pytest.raises(InputError, match=r"no column is titled 'x'\. There are 'Muster'"):
        read(columns, header="power_dbm=x")


@pytest.mark.parametrize(
    "columns",
    [
        {"pattern": [hex(number) for number in NUMBERS]},
        {"pattern": [bin(number) for number in NUMBERS]},
        {"pattern": [f"0b{number:016b}" for number in NUMBERS]},
        {"pattern": list(map(str, 2 * BITS - 1))},
        {"pattern": list(map(str, 1.0 * BITS))},
        {"pattern": list(map(str, 180 * BITS))},
        {"pattern": list(map(str, BITS > 0))},
        {"pattern": [np.array2string(row, 20) for row in BITS]},
        {"pattern": [repr(row.reshape(4, 4)) for row in BITS]},
        {"pattern": [" ".join(row) for row in np.where(BITS, "ON", "OFF")]},
        {"pattern id": np.arange(64), "Einstellung": HEX},
        {f"s{n}": BITS[:, n] for n in sorted(range(16), key=str)},
        {f"r{n // 4}c{n % 4}": np.where(BITS[:, n], "on", "off") for n in range(16)},
    ],
)
def test_notations(read, columns):
    assert np.array_equal(read(columns | {"power_dbm": DB}).states, BITS)


@pytest.mark.parametrize("asked_hz", [None, 5.5e9])
@pytest.mark.parametrize("wander_hz", [10, 20e3])
def test_a_marker_that_wanders_is_one_frequency(read, asked_hz, wander_hz):
    marker = 5.5e9 + wander_hz * np.random.default_rng(1).integers(-2, 3, 64)
    table = read({"pattern": HEX, "Marker (Hz)": marker, "dBm": DB}, frequency_hz=asked_hz)
    assert (len(table.readings), table.frequency_hz) == (64, pytest.approx(5.5e9, abs=wander_hz))


def test_a_fine_sweep_is_not(read):
    columns = {"pattern": HEX, "freq_hz": 5.5e9 + 1e5 * (np.arange(64) // 32), "dBm": DB}
    report = read(columns, frequency_hz=5.5001e9).reports[0]
    assert report.unused_rows == [{"reason": "32 at other frequencies", "which": "lines 2 to 33"}]


def test_several_positions_need_a_choice_and_repeats_do_not(read):
    columns = {"pattern": HEX * 2, "spot": np.repeat([1.5, 2], 64), "dBm": np.r_[DB[::-1], DB]}
    with pytest.raises(InputError, match=r'--where "spot=1\.5"'):
        read(columns)
    assert read(columns, where={"Spot": 2}).readings == pytest.approx(POWERS)
    with pytest.raises(InputError, match=r"spot is never 3\. It is 1\.5, 2"):
        read(columns, where={"spot": 3})
    assert read(columns | {"dBm": np.r_[DB + 0.3, DB]}).unused == ("spot",)


def test_units_may_have_a_line_of_their_own(tmp_path):
    (tmp_path / "t.csv").write_text("pattern,mag,phase\n-,[dB],°\n0xA,-20,90\n", "utf-8")
    assert read_measurement_table(tmp_path / "t.csv").readings == pytest.approx([0.1j])


def test_a_pattern_over_the_limit_is_named(read):
    with pytest.raises(InputError, match="66,000 elements; the most is 65,536"):
        read({"pattern": ["0 1 " * 33_000] * 2, "power_dbm": [-1, -2]})


def test_too_many_rows_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("pattern,dbm\n" + "0,0\n" * 1_000_001)
    with pytest.raises(InputError, match="limit is 1,000,000 rows"):
        read_measurement_table(tmp_path / "t.csv")


STATES = {"magnitude_db": 0, "phase_deg": [135, 45, -45, -135]}
RISING = np.exp(1j * np.radians([-135, -45, 45, 135]))


@pytest.mark.parametrize(
    "columns",
    [
        *({title: [12, 8, 4, 0]} for title in ("Vbias [V]", "U (mV)", "V_ctrl", "BiasVoltage")),
        {"ctrl": ["12 V", "8 V", "4000 mV", "0 V"]},
        {"phase state": [3, 2, 1, 0]},
        {"state_voltage": [12, 8, 4, 0]},
        {"State": ["S3", "S2", "S1", "S0"]},
        {"bits": ["11", "10", "01", "00"]},
        {"state": ["11", "10", "1", "0"]},
        {"code": ["0x3", "0x2", "0x1", "0x0"]},
    ],
)
def test_what_numbers_the_states(tmp_path, columns):
    assert read_state_table(write(tmp_path / "s.csv", columns | STATES)) == pytest.approx(RISING)


def test_an_unknown_column_that_gives_another_order_is_asked_about(tmp_path):
    path = write(tmp_path / "s.csv", {"DAC": [900, 600, 300, 0]} | STATES)
    with pytest.raises(InputError, match='--states-header "voltage=DAC"'):
        read_state_table(path)
    assert read_state_table(path, header="voltage=DAC") == pytest.approx(RISING)
    assert read_state_table(path, header="ignore=DAC") == pytest.approx(RISING[::-1])
    _, report = read_states(write(path, {"DAC": [0, 300, 600, 900]} | STATES))
    assert "'the order of the rows' as the state code" in "".join(report.lines())


@pytest.mark.parametrize(
    ("title", "values", "right"),
    [
        ("dB gain", [9.5, 6], [2.985, 1.995]),
        ("amplitude_loss_db", [0.5, 3.5], [0.944, 0.668]),
        ("Return Loss (dB)", [-0.5, -3.5], [0.944, 0.668]),
        ("dB(S(FloquetPort1:1,FloquetPort1:1)) []", [-0.5, -3.5], [0.944, 0.668]),
    ],
)
def test_magnitudes_of_states(tmp_path, title, values, right):
    phase = "ang_deg(S(FloquetPort1:1,FloquetPort1:1)) [deg]"
    path = write(tmp_path / "s.csv", {"state": [0, 1], title: values, phase: [0, 170]})
    assert np.abs(read_state_table(path)) == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "marker_frequency",
        "pattern_0b",
        "turntable_angle",
        "angle_gain_power",
        "tx_steps",
        "rx_dbm",
        "pattern_pyhex",
    ],
)
def test_samples_that_hold_the_same_readings(samples, name):
    right, table = (read_measurement_table(samples / f"field/{n}.csv") for n in ("ref_power", name))
    assert np.array_equal(table.states, right.states)
    assert table.readings == pytest.approx(right.readings, rel=1e-3)


def test_a_labs_own_header(samples):
    table = read_measurement_table(samples / "calibration/poznan16_own_header.csv")
    assert table.states.shape == (100, 256)
    assert table.readings[0] == pytest.approx(10**-4.6138)
    assert "'Power' as the received power (dBm); it states no" in "".join(table.reports[0].lines())


TITLES = ["pattern", "power_dbm", "mag_db", "phase_deg", "re", "im", "freq_hz", "code", "V", "x"]
CELLS = ["0", "1", "-3.5", "0xF1", "0101", "1e308", "nan", "5.5e9", "1+2j", "", '"', "0 1 1 0"]


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.sampled_from(TITLES), min_size=2, max_size=5),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=5, max_size=5), max_size=9),
)
def test_any_text_is_read_or_refused(tmp_path_factory, titles, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(",".join(row[: len(titles)]) + "\n" for row in [titles, *rows]))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        with contextlib.suppress(InputError):
            assert np.isfinite(read_measurement_table(path).readings).all()
        with contextlib.suppress(InputError):
            assert np.isfinite(read_state_table(path)).all()
