"""A calibration outlives the run that measured it, and an unusable one stops that run."""

import math
import shutil
import signal
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

import testbed
from calibration.estimate import Check
from testbed import events
from testbed.calibrating import saving
from testbed.calibrating.suitability import flaw
from testbed.config.toml_io import render
from testbed.sequencer import codebooks

SMALL = {"rows": 4, "columns": 8, "noise_dbm_hz": -135.0}
ROUGH = {"accuracy_deg": 5.0, "max_symbols": 20_000}


@pytest.fixture
def quick(campaign):
    return lambda **changes: campaign(symbols=1000, calibration=ROUGH, **changes)


def spoilt(calibration, **changes):
    return replace(calibration, estimate=replace(calibration.estimate, **changes))


def saved(folder="."):
    return sorted(Path(folder).glob("calibration-*.h5"))


def after_calibrating(monkeypatch, action):
    """`action` gets each calibration that is measured, and may return another."""
    measure = codebooks.calibrate_over_air

    def calibrate(meter, bench, campaign, emit, saver, *rest):
        made = measure(meter, bench, campaign, emit, saver, *rest)
        saver.measured = action(made) or made
        return saver.measured

    monkeypatch.setattr(codebooks, "calibrate_over_air", calibrate)


def write_files(campaign, config):
    testbed.save_campaign(campaign, "c.toml")
    Path("b.toml").write_text(render(config), encoding="utf-8")
    return "c.toml", "--bench", "b.toml"


@pytest.mark.slow
def test_a_refused_run_names_a_calibration_that_the_next_can_use(start_bench, quick, ris):
    # Only the calibration shows that the path loses less than the bench file says.
    config, truth = start_bench(**SMALL)
    config = testbed.changed(config, {"limits": {"analyser_dbm": -55, "least_path_loss_db": 100}})
    files = write_files(quick(power=[29.0]), config)
    Path("day 1").mkdir()
    results = [ris("run", *files, "--out", "day 1/c.h5", "--json") for _ in range(2)]
    assert {Path(result.json["calibration"]) for result in results} == set(saved("day 1"))
    file = results[0].json["calibration"]
    assert (results[0].status, len(saved("day 1")), truth.rf_on) == (2, 2, False)
    assert f'--calibration "{file}"' in results[0].err
    assert f'--calibration "{file}"' in results[0].json["error"]
    assert "above limits.analyser_dbm" in results[0].err
    assert testbed.run(quick(), config, calibration=file).complete


def test_a_capture_that_holds_the_calibration_is_named_instead(start_bench, quick):
    heard = []

    def interrupt(event):
        heard.append(event)
        if isinstance(event, events.CodebookChosen):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"in the capture c\.h5\..* --calibration c\.h5"):
        testbed.run(quick(), start_bench(**SMALL)[0], out="c.h5", listeners=[interrupt])
    assert (heard[-1].file, saved()) == (Path("c.h5"), [])
    assert testbed.load_calibration("c.h5").created == heard[-1].calibration.created


@pytest.mark.slow
def test_an_unusable_calibration_stops_the_run_before_its_sweep(start_bench, quick, monkeypatch):
    after_calibrating(monkeypatch, lambda made: spoilt(made, phase_error_deg=58.0))
    config, truth = start_bench(**SMALL)
    with pytest.raises(testbed.CalibrationError, match=r"(?s)only to 58°.*ris check.*ris info"):
        testbed.run(quick(), config, out="c.h5")
    assert (Path("c.h5").exists(), truth.rf_on) == (False, False)
    with pytest.raises(testbed.InputError, match="only to 58°"):
        testbed.plan(quick(), config, calibration=saved()[0])
    with testbed.hold(quick(), config, saved()[0], 0) as levels:
        assert next(levels).found


def test_ris_calibrate_keeps_an_unusable_calibration_and_says_so(
    start_bench, quick, ris, monkeypatch
):
    after_calibrating(monkeypatch, lambda made: spoilt(made, phase_error_deg=math.nan))
    result = ris("calibrate", *write_files(quick(), start_bench(**SMALL)[0]), "--json")
    assert (result.json["usable"], [Path(result.json["file"])]) == (False, saved())
    assert "no run can use this calibration" in result.err


@pytest.mark.slow
@pytest.mark.parametrize("resumed", [False, True])
def test_a_refused_recalibration_is_saved_beside_the_capture(
    start_bench, quick, monkeypatch, resumed
):
    config, _ = start_bench(**SMALL)
    chosen = quick(drift={"action": "recalibrate"})
    first = testbed.calibrate(chosen, config)
    drifted = spoilt(
        first, model=replace(first.estimate.model, static=first.estimate.model.static + 1e-4)
    )
    after_calibrating(monkeypatch, lambda made: spoilt(made, phase_error_deg=58.0))

    def interrupt(event):
        if resumed and isinstance(event, events.CodebookChosen):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt if resumed else testbed.CalibrationError):
        testbed.run(chosen, config, calibration=drifted, out="c.h5", listeners=[interrupt])
    if resumed:
        assert saved() == []
        with pytest.raises(testbed.CalibrationError, match="is saved in calibration-"):
            testbed.resume("c.h5")
    assert testbed.load_calibration(*saved()).estimate.phase_error_deg == 58


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "calibrate"])
def test_an_output_that_cannot_be_written(start_bench, quick, ris, monkeypatch, command):
    Path("disk").mkdir()
    after_calibrating(monkeypatch, lambda _: shutil.rmtree("disk"))
    result = ris(
        command, *write_files(quick(), start_bench(**SMALL)[0]), "--out", "disk/c.h5", "--json"
    )
    assert result.status != 0
    assert [Path(result.json["calibration"])] == saved()


@pytest.mark.slow
def test_a_signal_says_where_the_calibration_is(start_bench, quick, ris, monkeypatch, capsys):
    monkeypatch.setattr(
        codebooks, "choose_codebook", lambda *_: signal.raise_signal(signal.SIGTERM)
    )
    with pytest.raises(SystemExit, match="143"):
        ris("run", *write_files(quick(), start_bench(**SMALL)[0]))
    assert f"--calibration {saved()[0]}" in capsys.readouterr().err


@pytest.mark.slow
def test_a_failure_to_switch_off_does_not_lose_the_calibration(start_bench, quick, monkeypatch):
    def hang(on):
        raise testbed.DeviceError("Generator", "no reply")

    with testbed.connect(start_bench(**SMALL)[0]) as bench, monkeypatch.context() as patch:
        after_calibrating(patch, lambda _: patch.setattr(bench.generator, "set_rf", hang))
        with pytest.raises(testbed.DeviceError, match=r"(?s)MAY STILL BE ON.*is saved in"):
            testbed.calibrate(quick(), bench)
    assert len(saved()) == 1


def test_with_no_room_anywhere_the_first_error_stands(calibration, monkeypatch):
    def full(_, file):
        raise testbed.FileError(f"cannot write {file}")

    monkeypatch.setattr(saving, "save_calibration", full)
    with pytest.raises(testbed.FileError, match=r"^cannot write a\.h5\n.*not be saved") as raised:
        saving.write_calibration(calibration, Path("a.h5"), events.broadcast())
    assert tempfile.gettempdir() in raised.value.__notes__[0]


@pytest.mark.parametrize(
    ("method", "phase_deg", "r2", "linear", "reason"),
    [
        ("coherent", 9.0, 0.94, False, None),
        ("coherent", 45.0, 0.7, True, None),
        ("coherent", 58.0, 0.7, True, "only to 58°"),
        ("coherent", 5.0, -36.0, False, "does not predict"),
        ("power", 20.0, 0.37, False, None),
        ("power", 20.0, 0.05, True, None),
        ("power", 20.0, math.nan, False, "does not predict"),
        ("power", 60.0, 0.8, False, None),
        ("power", 60.0, 0.3, False, "only to 60°"),
    ],
)
def test_what_is_unusable(calibration, method, phase_deg, r2, linear, reason):
    check = Check(32, r2, 3.0, 0.3, linear)
    found = flaw(spoilt(calibration, method=method, phase_error_deg=phase_deg, check=check))
    assert reason in found if reason else found is None


def test_numbers_that_are_not_finite_are_refused_everywhere(calibration):
    bad = spoilt(calibration, model=replace(calibration.estimate.model, static=complex("nan")))
    with pytest.raises(testbed.InputError, match="not finite"):
        testbed.run(backend="sim", calibration=bad)
    with pytest.raises(testbed.InputError, match="not finite"), testbed.hold(None, None, bad, 0):
        pass
