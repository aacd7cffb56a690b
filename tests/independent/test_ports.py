"""Several antennas through a lab's own driver, on a bench that shares no code with `sim.bench`."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import brentq

import testbed
from drivers import contract
from testbed.events import BlockDone, CodebookChosen, Warned
from tests.independent.ports import Generator, PortScene
from tests.independent.runs import bench_for, campaign_for
from tests.independent.scene import NOISE_DBM_HZ, Scene
from tests.independent.truth import error_rates


def bench(scene, timing="auto"):
    driver = {"generator.driver": "tests.independent.ports:Generator"}
    return testbed.changed(bench_for(scene, timing), driver)


def campaign(scene, antennas=3, symbols=16_384, **changes):
    return campaign_for(
        scene,
        symbols=symbols,
        calibration_dbm=15.0,
        below_db=(5.0, 3.0),
        changes={"antennas": antennas, **changes},
    )


def true_loss_db(scene, result):
    """Against an ideal receiver, with the best beam for the last patterns at the stated power."""
    with testbed.Capture(result.file) as capture:
        codebook = capture.codebooks[-1]
    beam = codebook.calibration.antennas.beam
    fields = scene.port_fields(codebook.pattern_set.patterns.states)[:, : len(beam)] @ beam
    points = np.outer(1j ** np.arange(4), fields).ravel() / np.linalg.norm(beam)

    def excess(loss_db):
        return sum(
            m.symbols
            * (
                error_rates(points, 10 ** ((NOISE_DBM_HZ + 40 + loss_db - m.power_dbm) / 10)).mean()
                - m.ser.overall
            )
            for m in (point.measured for point in result.points)
        )

    return brentq(excess, -20, 20)


def test_the_driver_keeps_the_contract():
    contract.check_generator(Generator(PortScene().name))


def test_the_contract_notices_a_driver_that_takes_too_many_waveforms():
    class Careless(Generator):
        def load_ports(self, waveforms):
            super().load_ports(waveforms[: self.ports])

    with pytest.raises(AssertionError, match="more waveforms than ports"):
        contract.check_generator(Careless(PortScene().name))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    scene = PortScene(seed=1)
    result = testbed.run(campaign(scene), bench(scene), out=tmp_path_factory.mktemp("a") / "a.h5")
    return scene, result, true_loss_db(scene, result)


@pytest.mark.slow
def test_three_antennas_match_and_lose_nothing(first_run):
    scene, result, loss_db = first_run
    assert result.verdict == "match"
    assert abs(loss_db) < 0.3
    assert scene.most_dbm <= 15.0


@pytest.mark.slow
def test_a_capture_is_described_simulated_detected_again_and_exported(first_run, tmp_path):
    scene, result, _ = first_run
    facts = testbed.info(result.file)["calibration"]
    assert facts["antennas"] == 3
    assert sum(facts["beam"]["power_shares"]) == pytest.approx(1)
    simulated = testbed.run(
        campaign(scene), backend="sim", calibration=result.file, out=tmp_path / "sim.h5"
    )
    measured = result.points[0].measured.ser.overall
    assert simulated.points[0].measured.ser.overall == pytest.approx(measured, rel=0.25)
    assert testbed.redetect(result.file).points[0].ser.overall == measured
    [mat] = testbed.export_calibration(result.file, tmp_path / "ports.mat")
    assert loadmat(mat)["port_response"].shape[:2] == (3, 64)
    with pytest.raises(testbed.InputError, match="one antenna"):
        testbed.export_waveform(campaign(scene), result.file, tmp_path / "waveform")
    with pytest.raises(testbed.InputError, match="made with 3 antennas"):
        testbed.plan(campaign(scene, 4), backend="sim", calibration=result.file)
    fewer = testbed.plan(campaign(scene, 1), backend="sim", calibration=result.file)
    assert fewer.codebook.calibration.antennas is None


@pytest.mark.slow
def test_a_stored_calibration_follows_a_retune(first_run, tmp_path):
    (scene, first, _), events = first_run, []
    before = scene.turns.copy()
    result = testbed.run(
        campaign(scene),
        bench(scene),
        calibration=first.file,
        out=tmp_path / "b.h5",
        listeners=[events.append],
    )
    moved_rad = testbed.load_calibration(result.file).antennas.moved_rad
    assert np.exp(1j * moved_rad) == pytest.approx(scene.turns / before, abs=0.06)
    assert sum(isinstance(e, Warned) and "phases have moved" in e.text for e in events) == 1
    assert result.verdict == "match"
    assert abs(true_loss_db(scene, result)) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("angle_deg", [50, 180])
def test_a_phase_that_moves_during_a_run_spoils_no_block_that_counts(angle_deg, tmp_path):
    scene, blocks = PortScene(seed=2), []

    def move(event):
        if isinstance(event, BlockDone):
            blocks.append(event.block)
            scene.turns[1] *= np.exp(1j * np.radians(angle_deg) * (len(blocks) == 1))

    result = testbed.run(campaign(scene), bench(scene), out=tmp_path / "a.h5", listeners=[move])
    assert [block.status.label for block in blocks] == ["ok", "ports moved", "ok", "ok", "ok"]
    assert [block.calibration for block in blocks] == [0, 0, 1, 1, 1]
    assert result.verdict == "match"
    assert testbed.compare(result.file).loss == result.loss
    moved_rad = testbed.load_calibration(result.file).antennas.moved_rad
    assert np.exp(1j * moved_rad[1]) == pytest.approx(np.exp(1j * np.radians(angle_deg)), abs=0.06)
    if angle_deg == 50:
        testbed.write_report([result.file], out=tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert "Ports measured again" in page
        assert "less power than one antenna" in page


@pytest.mark.slow
def test_a_resumed_run_measures_the_ports_first(tmp_path):
    scene, control, path = PortScene(seed=3), testbed.Control(), tmp_path / "a.h5"

    def stop(event):
        if isinstance(event, BlockDone):
            control.stop()

    with pytest.raises(testbed.Stopped):
        testbed.run(campaign(scene), bench(scene), out=path, listeners=[stop], control=control)
    events = []
    result = testbed.resume(path, bench(scene), listeners=[events.append])
    assert sum(isinstance(event, CodebookChosen) for event in events) == 2
    assert result.verdict == "match"
    assert not any(point.measured.rejected for point in result.points)


@pytest.mark.slow
def test_the_check_finds_a_port_without_its_cable():
    scene = PortScene(seed=4)
    findings = {each.check: each for each in testbed.check(campaign(scene), bench(scene))}
    assert findings["ports"].passed
    assert findings["port phases"].passed
    scene.retune = lambda: None
    scene.turns[2] = 0.01
    findings = {each.check: each for each in testbed.check(campaign(scene), bench(scene))}
    assert "port 2" in findings["ports"].fix


def test_a_generator_with_one_port_is_refused_before_it_transmits(tmp_path):
    scene = Scene()
    with pytest.raises(testbed.InputError, match="antennas = 3, but the transmitter has 1 port"):
        testbed.run(campaign(scene), bench_for(scene), out=tmp_path / "a.h5")
    assert scene.captures == 0


def test_the_limits_are_for_the_total_and_for_waves_that_add_in_phase():
    scene = PortScene()
    with pytest.raises(testbed.InputError, match=r"above limits\.generator_dbm"):
        testbed.plan(campaign(scene), testbed.changed(bench(scene), {"limits.generator_dbm": 14}))
    near = {"limits.analyser_dbm": 0.0, "limits.least_path_loss_db": 18.0}
    testbed.plan(campaign(scene, 1), testbed.changed(bench(scene), near))
    with pytest.raises(testbed.InputError, match="with 3 antennas"):
        testbed.plan(campaign(scene), testbed.changed(bench(scene), near))
