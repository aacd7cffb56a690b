import math

import numpy as np
import pytest

import testbed
from calibration.model import Patterns
from testbed.calibrating.from_table import calibrate_from_table
from testbed.errors import InputError
from testbed.files.tables.measurement_table import read_measurement_table
from testbed.records import Origin

TABLE = np.array([1, -0.8, 0.9j, -0.2 - 1j])
GAINS = 1e-3 * np.exp(1j * np.arange(6) ** 2)


@pytest.fixture
def log(tmp_path):
    """A noiseless power log of six elements with four states, sent at 10 dBm."""
    states = np.random.default_rng(0).integers(4, size=(80, 6))
    power_dbm = 10 + 20 * np.log10(np.abs(2e-3 + TABLE[states] @ GAINS))
    lines = [f"{' '.join(map(str, s))},5.5,{p}" for s, p in zip(states, power_dbm, strict=True)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["pattern,freq_ghz,power_dbm", *lines]), encoding="utf-8")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_real_panel_is_predicted(samples, seed):
    fitted, other = (samples / f"calibration/poznan_{part}.csv" for part in ("fit", "check"))
    calibration = calibrate_from_table(fitted, check=other, seed=seed)
    estimate = calibration.estimate
    assert estimate.check.r2 >= 0.96
    assert estimate.check.rms_db <= 0.6
    assert (estimate.method, estimate.ambiguous_mirror) == ("table-power", True)
    assert math.isnan(calibration.frequency_hz)

    table = read_measurement_table(other)
    power = np.abs(estimate.model.field(Patterns.passive(table.states))) ** 2
    assert np.sqrt(np.mean((10 * np.log10(power / table.readings)) ** 2)) <= 0.6
    assert np.ptp(np.reshape(estimate.model.board.groups, (16, 16)), axis=0).max() == 0
    notes = "\n".join(estimate.notes)
    assert "15 group(s)" in notes
    assert "static path: column 9." in notes
    assert "Barely identified: column 8 " in notes


def test_a_state_table_and_the_transmit_power_are_used(log, tmp_path):
    states = tmp_path / "states.csv"
    states.write_text("re,im\n" + "\n".join(f"{t.real},{t.imag}" for t in TABLE), encoding="utf-8")
    calibration = calibrate_from_table(log, rows=2, states=states, transmit_dbm=10)
    assert (calibration.origin, calibration.surface) == (Origin.UNSTATED, "")
    assert calibration.frequency_hz == 5.5e9
    model = calibration.estimate.model
    assert (model.board.rows, model.board.columns, model.board.groups) == (2, 3, None)
    assert not calibration.estimate.ambiguous_mirror
    ratio = model.response[:, :, 0] / np.outer(GAINS, TABLE - TABLE.mean())
    assert ratio / ratio[0, 0] == pytest.approx(np.ones((6, 4)), abs=1e-3)
    assert abs(ratio[0, 0]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": 4}, "6 elements, which do not make 4 rows"),
        ({"columns": 0}, "do not make 0 columns"),
        ({"rows": -2, "columns": -3}, "do not make"),
        ({"states": TABLE[:3]}, "line 2: state 3 is not among"),
        ({"off_state": 4}, "OFF state 4"),
        ({"frequency_hz": 2.4e9}, r"holds 5\.5 GHz, not 2\.4"),
        ({"transmit_dbm": math.nan}, "transmit power"),
    ],
)
def test_options_that_do_not_fit_the_table(log, options, message):
    with pytest.raises(InputError, match=message):
        calibrate_from_table(log, **options)


def test_a_check_from_another_board_is_refused(log, tmp_path):
    (tmp_path / "other.csv").write_text("pattern,power_dbm\n0xFF,-40\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"other\.csv, line 2: .*8 elements"):
        calibrate_from_table(log, check=tmp_path / "other.csv")


def test_tables_with_no_header_from_the_command_line(ris, log, tmp_path):
    (tmp_path / "bare.csv").write_text(log.read_text().split("\n", 1)[1])
    (tmp_path / "states.csv").write_text("".join(f"{t.imag},{t.real}\n" for t in TABLE))
    words = ("calibrate", "--from", "bare.csv", "--rows", 2, "--states", "states.csv", "--json")
    header = ("--header", "pattern,freq_ghz,power_dbm")
    assert "--header" in ris(*words).err
    assert "--states-header" in ris(*words, *header).err
    result = ris(*words, *header, "--states-header", "imag,real")
    response = testbed.load_calibration(result.json["file"]).estimate.model.response[:, :, 0]
    ratio = response / np.outer(GAINS, TABLE - TABLE.mean())
    assert ratio / ratio[0, 0] == pytest.approx(np.ones((6, 4)), abs=1e-3)


@pytest.mark.slow
def test_a_file_far_too_large_for_a_table_is_refused(ris, tmp_path):
    with (tmp_path / "iq.csv").open("wb") as file:
        file.truncate(200_000_001)
    result = ris("calibrate", "--from", "iq.csv")
    assert result.status == 2
    assert "larger than 200 MB" in result.err


def test_the_result_says_how_the_table_was_read_and_where_it_came_from(ris, log):
    lines = log.read_text().splitlines()
    log.write_text(
        "\n".join([f"{lines[0]},spot", *(f"{n},A" for n in lines[1:]), f"{lines[1]},B\n"])
    )
    words = ("calibrate", "--from", log, "--where", "spot=A")
    text = ris(*words, "--out", "plain.h5").out
    assert "origin not stated" in text
    assert "'power_dbm' as the received power (dBm)" in text
    assert "Not used (1 with another spot): line 82" in text
    result = ris(*words, "--origin", "real", "--json").json
    assert result["origin"] == "real"
    assert result["tables"][0]["rows"] == 80
    assert ris("info", "plain.h5", "--json").json["tables"] == result["tables"]
