"""Calibrating across a band through the VNA's emulator, and using the result afterwards."""

import csv
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import testbed
from calibration.model import Patterns
from sim.bench.settings import VirtualSettings
from testbed.calibrating.with_vna import sweep_of
from testbed.common.levels import Levels
from testbed.config.bench import virtual_bench
from testbed.events import BlockDone, Calibrating, CalibrationSaved, Note, PowerChanged, Warned
from testbed.session import Session

pytestmark = pytest.mark.slow

SCENE = {
    "rows": 4,
    "columns": 8,
    "phase_states": 4,
    "ris_to_rx_m": 12.0,
    "vna_loss_db": 6.0,
    "gain_db": 0.0,
}
VNA = {"vna": {"driver": "keysight-pna", "resource": "virtual"}}
BAND = {"band_hz": [5.45e9, 5.55e9], "points": 41, "if_bandwidth_hz": 100, "power_dbm": 10}
BETWEEN_HZ = 5.4712e9
TINY = """
[surface]
driver = "controller"
port = "virtual"
[vna]
driver = "keysight-pna"
resource = "virtual"
[virtual]
rows = 2
columns = 2
phase_states = 2
ris_to_rx_m = 1.0
"""


def bench(**scene):
    return testbed.changed(virtual_bench(VirtualSettings(**SCENE | scene)), VNA)


@pytest.fixture(scope="module")
def made(campaign):
    """A calibration from a bench that has both a VNA and a link."""
    return testbed.calibrate(campaign(calibration=BAND), bench())


@pytest.fixture
def file(made):
    testbed.save_calibration(made, "cal.h5")
    return Path("cal.h5")


@pytest.fixture
def tiny():
    Path("vna.toml").write_text(TINY)
    return "vna.toml"


def test_it_predicts_the_true_s21_on_and_between_its_points(made, start_bench):
    truth = start_bench(VNA, **SCENE)[1]
    patterns = Patterns.passive(np.random.default_rng(0).integers(5, size=(50, 32)))
    for hertz in (5.45e9, 5.5e9, BETWEEN_HZ):
        true = truth.s21(patterns.states, patterns.amplifiers, np.array([hertz]))[:, 0]
        model = made.at(hertz).estimate.model
        assert np.std(model.field(patterns) - true) < 0.03 * np.std(true)
        assert model.field(patterns).mean() == pytest.approx(true.mean(), rel=0.05)
    assert (made.frequency_hz, made.estimate.method) == (5.5e9, "vna")
    assert made.estimate.check.linear


def test_one_file_holds_the_band(made, file, ris):
    loaded = testbed.load_calibration(file)
    for name, value in vars(made.band).items():
        assert name == "focused" or np.array_equal(getattr(loaded.band, name), value), name
    assert loaded.levels == made.levels == Levels(chain="the VNA N5222B")
    band = ris("info", file, "--json").json["band"]
    assert (band["points"], band["usable_hz"], band["coarse_steps"]) == (41, [5.45e9, 5.55e9], 0)
    with h5py.File(file, "r+") as opened:
        opened["band/response"][3, 2, 1, 0] = 0
    with pytest.raises(testbed.FileError, match="band/response fails its checksum"):
        testbed.load_calibration(file)


@pytest.mark.parametrize("measure", [True, False])
def test_a_run_measures_its_own_gain_and_matches(made, file, campaign, measure):
    events, chosen = (
        [],
        campaign([6.0], 20_000, frequency_hz=BETWEEN_HZ, correction={"measure": measure}),
    )
    result = testbed.run(chosen, bench(), calibration=file, listeners=[events.append])
    assert (result.verdict, result.causes) == ("match", ())
    stored = testbed.load_calibration(result.file)
    assert stored.link_gain_db == pytest.approx(SCENE["vna_loss_db"], abs=0.2)
    assert (stored.frequency_hz, stored.band, stored.levels) == (BETWEEN_HZ, None, Levels())
    assert any(isinstance(e, Note) and "VNA N5222B. This link's gain" in e.text for e in events)
    assert testbed.run(chosen, backend="sim", calibration=result.file).verdict != "mismatch"


@pytest.mark.parametrize("measure", [True, False])
def test_a_stale_calibration_does_not_pass_for_other_cables(made, start_bench, campaign, measure):
    # Phases that have moved at random weaken every focused pattern alike, as a cable would.
    live, truth = start_bench(VNA, **SCENE)
    truth.drift(40, np.random.default_rng(0))
    chosen = campaign([6.0], 20_000, correction={"measure": measure})
    result = testbed.run(chosen, live, calibration=made)
    assert result.verdict != "match"
    assert result.causes[0].flaw == "stale calibration"
    assert testbed.load_calibration(result.file).link_gain_db == pytest.approx(6, abs=1.2)


def test_a_calibration_from_other_gains_is_scaled_once_and_resumed(calibration, campaign):
    model = calibration.estimate.model
    louder = replace(model, static=5j * model.static, response=5j * model.response)
    estimate = replace(
        calibration.estimate, model=louder, uncertainty=5 * calibration.estimate.uncertainty
    )
    other = replace(calibration, estimate=estimate, levels=Levels("dBFS", "dBFS", "a radio"))
    control, notes = testbed.Control(), []

    def listen(event):
        if isinstance(event, BlockDone):
            control.stop()
        elif isinstance(event, Note) and "link's gain" in event.text:
            notes.append(event.text)

    chosen = campaign([6.0], 30_000, correction={"measure": False})
    with pytest.raises(testbed.Stopped):
        testbed.run(chosen, calibration=other, out="a.h5", listeners=[listen], control=control)
    result = testbed.resume("a.h5", listeners=[listen])
    assert (result.verdict, result.causes, len(notes)) == ("match", (), 1)
    assert testbed.info("a.h5")["calibration"]["link_gain_db"] == pytest.approx(-13.98, abs=0.1)


def test_the_limits_go_by_the_links_own_gain(made, campaign):
    def run(analyser_dbm):
        limits = {"generator_dbm": 20, "amplifiers_on": 0, "frequency_hz": [5e9, 6e9]}
        limits |= {"analyser_dbm": analyser_dbm, "least_path_loss_db": 100}
        limited = testbed.changed(bench(), {"limits": limits})
        return testbed.run(campaign([20.0], 100), limited, calibration=made)

    model = made.estimate.model
    by_vna_dbm = 21.6 + 20 * np.log10(abs(model.static) + abs(model.response).max((1, 2)).sum())
    with pytest.raises(testbed.InputError, match=r"above limits\.analyser_dbm.*the calibration"):
        run(by_vna_dbm + 3)
    assert run(by_vna_dbm + 7).complete


def test_a_session_keeps_the_band_from_run_to_run(made, campaign):
    session = Session(bench())
    session.calibration = made
    try:
        session.run(campaign(symbols=100, frequency_hz=5.53e9), out=Path("run.h5"))
    finally:
        session.disconnect()
    assert testbed.info("run.h5")["calibration"]["frequency_hz"] == 5.53e9
    assert session.misfit(campaign(frequency_hz=5.46e9)) is None
    assert "5.6 GHz is outside" in session.misfit(campaign(frequency_hz=5.6e9))


def test_the_simulator_and_hold_take_their_frequency(made, campaign):
    chosen = campaign(symbols=100, frequency_hz=5.53e9)
    with pytest.raises(testbed.InputError, match=r"simulator\.noise_dbm"):
        testbed.run(chosen, backend="sim", calibration=made)
    chosen = testbed.changed(chosen, {"simulator.noise_dbm": -90})
    stored = testbed.load_calibration(testbed.run(chosen, backend="sim", calibration=made).file)
    assert np.array_equal(stored.estimate.model.response, made.band.response[32])
    with testbed.hold(chosen, bench(), made, 1) as levels:
        assert next(levels).found
    with pytest.raises(testbed.InputError, match=r"covers 5\.45 to 5\.55 GHz"):
        testbed.plan(campaign(frequency_hz=5.8e9), calibration=made)


def test_the_command_line_sets_the_sweep(ris, tiny):
    flags = ("--band", "3:3.2GHz", "--points", 5, "--if-bandwidth", "1kHz", "--duration", 1)
    done = ris("calibrate", "--bench", tiny, *flags, "--json")
    band = done.json["band"]
    assert (band["start_hz"], band["stop_hz"], band["points"]) == (3e9, 3.2e9, 5)
    assert 120 < band["sweeps"] <= 200
    assert done.json["frequency_hz"] == 3.1e9
    assert "5.5 GHz is outside" in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--points 5", "is for calibrating with a bench's [vna]"),
        ("--instrument vna", "no [vna]"),
        ("--bench vna.toml --instrument link", "cannot send symbols"),
        ("--bench vna.toml --method power", "coherent"),
        ("--bench vna.toml --band 6GHz,5GHz", "the lower one first"),
        ("--bench vna.toml --band 5GHz", "not two frequencies"),
        ("--bench vna.toml --band 5GHz,6GHz --points 1", "2 or more points"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(ris, tiny, flags, message):
    done = ris("calibrate", *flags.split())
    assert (done.status, message in done.err) == (2, True), done.err


@pytest.mark.parametrize("limits_hz", [[1e9, 9e9], [5.15e9, 5.53e9], [5.5e9, 5.6e9], [5.5e9] * 2])
@pytest.mark.parametrize("points", [1, 2, 200, 201])
def test_the_default_sweep_has_the_carrier_and_keeps_to_the_limits(campaign, limits_hz, points):
    limits = {"generator_dbm": 10, "amplifiers_on": 0, "frequency_hz": limits_hz}
    config = testbed.changed(bench(), {"limits": limits})
    hertz = sweep_of(campaign(calibration={"points": points}), config).frequencies_hz
    assert limits_hz[0] <= hertz[0] <= hertz[-1] <= limits_hz[1]
    assert np.abs(hertz - 5.5e9).min() < 1


def test_a_stop_switches_off_and_keeps_the_whole_passes(campaign, tiny):
    control, events = testbed.Control(), []

    def listen(event):
        events.append(event)
        if isinstance(event, Calibrating) and event.captures > 120:
            control.stop()

    chosen = campaign(calibration={"points": 3, "duration_s": 10})
    with pytest.raises(testbed.Stopped):
        testbed.calibrate(chosen, tiny, listeners=[listen], control=control)
    assert events[-2] == PowerChanged(False, False)
    assert isinstance(events[-1], CalibrationSaved)
    saved = testbed.load_calibration(events[-1].file)
    assert len(saved.band.frequencies_hz) == 3
    assert "cut short" in saved.estimate.notes[0]


def test_amplifiers_at_one_frequency(campaign, start_bench):
    scene = {"rows": 2, "columns": 4, "phase_states": 2, "ris_to_rx_m": 1.0}
    (live, truth), events = start_bench(VNA, **scene), []
    chosen = campaign(
        calibration={"points": 1, "if_bandwidth_hz": 100}, modulation={"mode": "active"}
    )
    made = testbed.calibrate(chosen, live, listeners=[events.append])
    rng = np.random.default_rng(0)
    patterns = Patterns(rng.integers(3, size=(20, 8), dtype=np.uint8), rng.random((20, 8)) < 0.5)
    true = truth.s21(patterns.states, patterns.amplifiers, np.array([5.5e9]))[:, 0]
    assert np.std(made.estimate.model.field(patterns) - true) < 0.02 * np.std(true)
    assert not [event for event in events if isinstance(event, Warned)]
    assert (truth.rf_on, truth.amplifiers_on) == (False, False)


def test_the_report_shows_the_band(file, ris):
    done = ris("report", file, "--out", "cal.html", "--figures", "svg", "--json").json
    assert [Path(each).stem for each in done["figures"]] == ["states", "band", "calibration"]
    assert done["calibrations"][0]["band"]["points"] == 41
    page = Path("cal.html").read_text("utf-8")
    assert "Usable band: 5.45 to 5.55 GHz, and perhaps below and above" in page
    assert "counted from the OFF state" in page


def test_matlab_and_csv_exports_read_back(made, file, ris):
    from scipy.io import loadmat

    assert ris("export", "calibration", file, "--json").json["files"] == ["cal.mat"]
    matlab, band = loadmat("cal.mat"), made.band
    assert np.array_equal(matlab["response"], band.response)
    assert np.array_equal(matlab["frequencies_hz"][:, 0], band.frequencies_hz)
    assert (matlab["off_state"], matlab["origin"]) == (4, "virtual")
    [path] = testbed.export_calibration(made, "cal.csv")
    with path.open(newline="") as text:
        rows = [row for row in csv.DictReader(text) if float(row["frequency_hz"]) == 5.5e9]
    assert len(rows) == 1 + 32 * 5
    chosen = [r for r in rows if r["part"] == "static" or int(r["state"]) == int(r["column"]) % 4]
    [field] = made.estimate.model.field(Patterns.passive((np.arange(32) + 1) % 4))
    assert sum(complex(float(r["real"]), float(r["imag"])) for r in chosen) == pytest.approx(field)


def test_touchstone_exports_read_back(made):
    import skrf

    def s21(path):
        network = skrf.Network()
        network.read_touchstone(str(path))
        assert np.array_equal(network.f, made.band.frequencies_hz)
        return network.s[:, 1, 0]

    assert len(testbed.export_calibration(made, "all.s2p")) == 6
    [field] = made.estimate.model.field(Patterns.passive(np.full(32, 2)))
    assert (s21("all-static.s2p") + s21("all-state2.s2p"))[20] == pytest.approx(field)
    testbed.export_calibration(made, "one.s2p", element=9)
    assert s21("one-state1.s2p") == pytest.approx(made.band.response[:, 9, 1, 0])


@pytest.mark.parametrize(
    ("out", "element", "message"),
    [
        ("a.xlsx", None, "must be .mat"),
        ("a.csv", 1, "only Touchstone"),
        ("a.s2p", 32, "from 0 to 31"),
        ("taken.s2p", None, "taken-state3.s2p already exists"),
    ],
)
def test_a_bad_export_writes_nothing(made, out, element, message):
    Path("taken-state3.s2p").touch()
    with pytest.raises(testbed.InputError, match=message):
        testbed.export_calibration(made, out, element=element)
    with pytest.raises(testbed.InputError, match="needs a frequency"):
        testbed.export_calibration(replace(made, band=None, frequency_hz=np.nan), "a.s2p")
    assert [path.name for path in Path().iterdir()] == ["taken-state3.s2p"]


def test_a_stop_in_the_first_pass_says_that_nothing_was_saved(campaign, tiny):
    control = testbed.Control()

    def listen(event):
        if isinstance(event, Calibrating):
            control.stop()

    config = testbed.changed(testbed.load_bench(tiny), {"virtual": {"rows": 16, "columns": 16}})
    with pytest.raises(testbed.Stopped) as stop:
        testbed.calibrate(campaign(), config, listeners=[listen], control=control)
    assert "No calibration was saved" in stop.value.__notes__[0]
    assert not list(Path().glob("*.h5"))


def test_only_the_vnas_own_power_must_be_in_dbm(campaign, tiny):
    for_a_radio = {"power_dbm": ["-20 dBFS"]}
    chosen = campaign(sweep=for_a_radio, calibration={"points": 1, "power_dbm": 0})
    assert testbed.calibrate(chosen, tiny).levels.transmit == "dBm"
    chosen = campaign(calibration={"power_dbm": "-3 dBFS"})
    for work in (testbed.calibrate, testbed.focus):
        with pytest.raises(testbed.InputError, match="-3 dBFS, but a VNA has its powers in dBm"):
            work(chosen, tiny)


def test_a_focus_without_a_campaign_keeps_to_the_vnas_limit_and_counts_sweeps(tiny):
    limits = {"generator_dbm": -5, "amplifiers_on": 0, "frequency_hz": [5e9, 6e9]}
    config, events = testbed.changed(testbed.load_bench(tiny), {"limits": limits}), []
    assert testbed.focus(bench=config, listeners=[events.append]).gain_db > 0
    progress = [event for event in events if isinstance(event, Calibrating)]
    assert str(progress[-1]) == f"sweep {progress[-1].captures:,}"


@pytest.mark.parametrize("address", ["ip:192.0.2.10", "tcp://192.0.2.10:5025"])
def test_the_address_form_of_another_device_is_put_right(tiny, address):
    Path(tiny).write_text(TINY.replace('resource = "virtual"', f'resource = "{address}"'))
    with pytest.raises(testbed.InputError, match=r"TCPIP::192\.0\.2\.10::5025::SOCKET"):
        testbed.load_bench(tiny)


@pytest.mark.parametrize(("groups", "said"), [("rows", True), ("elements", False)])
def test_a_focus_says_if_its_calibration_has_groups(campaign, tiny, groups, said):
    chosen, events = campaign(calibration={"points": 1, "groups": groups}), []
    made = testbed.calibrate(chosen, tiny)
    testbed.focus(chosen, tiny, calibration=made, listeners=[events.append])
    assert any(" groups, and so" in e.text for e in events if isinstance(e, Note)) == said
