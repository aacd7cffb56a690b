"""The lab in these tests knows only the exported files and the instructions that go with them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import testbed
from calibration.model import Patterns
from drivers.protocols import Waveform
from testbed.exchange.export_waveform import export_waveform
from testbed.exchange.formats import open_recording
from testbed.exchange.import_recording import import_recording
from testbed.records import Status

pytestmark = pytest.mark.slow

SWEEP = {"block_symbols": 4000}


def played(kit, part):
    """The samples in √mW, the marker, the table and the sequence."""
    waveform, marker, sequence = (kit.folder / name for name in part.files)
    table = np.loadtxt(kit.folder / "patterns.csv", np.uint8, delimiter=",", skiprows=1)
    samples = np.fromfile(waveform, "<c8")
    samples *= np.sqrt(10 ** (part.level_dbm / 10) / np.mean(np.abs(samples) ** 2))
    return samples, np.fromfile(marker, bool), table[:, 1:], np.loadtxt(sequence, int, skiprows=1)


def record(kit, calibration, rate_hz, *, offset_hz=0, lead_s=0.3, part=0, surface=lambda f: f):
    """In √mW, with a recorder whose clock is 40 ppm fast."""
    samples, marker, table, sequence = played(kit, kit.parts[part])
    fields = surface(calibration.estimate.model.field(Patterns.passive(table)))
    edges = np.cumsum(np.diff(marker.astype(int), prepend=0) > 0)
    assert edges[-1] == len(sequence)
    air = CubicSpline(
        np.arange(len(samples)) / kit.sample_rate_hz,
        samples * fields[sequence[np.maximum(edges - 1, 0)]],
        extrapolate=False,
    )
    time = np.arange(int((lead_s + kit.parts[part].duration_s + 0.05) * rate_hz)) / rate_hz
    heard = np.nan_to_num(air(time / (1 + 40e-6) - lead_s))
    noise = np.random.default_rng(part).standard_normal(2 * len(time)).view(complex)
    noise *= np.sqrt(calibration.noise_per_hz.floor_mw * rate_hz / 2)
    return (heard * np.exp(2j * np.pi * offset_hz * time + 1j) + noise).astype("<c8")


@pytest.fixture(scope="module")
def kit(tmp_path_factory, campaign, calibration):
    chosen = campaign([0.0, 3.0], 10_000, sweep=SWEEP)
    return export_waveform(chosen, calibration, tmp_path_factory.mktemp("lab") / "kit")


def imported(kit, samples, rate_hz=1e5, **options):
    samples.astype("<c8").tofile("r.cf32")
    return import_recording("r.cf32", kit.folder, out="c.h5", sample_rate_hz=rate_hz, **options)


def statuses():
    with testbed.Capture("c.h5") as capture:
        return [block.status for block in capture.blocks()]


@pytest.mark.parametrize(
    ("rate_hz", "offset_hz", "lead_s"), [(44_100, 900, 0), (1e5, 0, 2.3456), (1e6, -137e3, 0.1)]
)
def test_an_sdr_with_no_unit_reference_or_trigger(
    ris, kit, calibration, rate_hz, offset_hz, lead_s
):
    samples = record(kit, calibration, rate_hz, offset_hz=offset_hz, lead_s=lead_s)
    (731 * (samples + 3 * samples.std())).tofile("r.cf32")
    words = ("--rate", rate_hz, "--waveform", kit.folder, "--origin", "simulator")
    result = ris("import", "r.cf32", *words, "--out", "c.h5", "--json")
    assert (result.json["verdict"], result.json["origin"]) == ("match", "simulator")
    assert "taken from the pilots" in result.err
    assert result.json["recordings"][0]["gain_applied_db"] == pytest.approx(-57.28, abs=0.15)

    assert ris("compare", "c.h5", "--json").json["points"] == result.json["points"]
    redetected = ris("redetect", "c.h5", "--json").json["points"]
    assert [p["ser"] for p in redetected] == [p["ser"] for p in result.json["points"]]
    facts = ris("info", "c.h5", "--json").json
    assert (facts["complete"], facts["symbols"]) == (True, 20_000)
    assert facts["instruments"]["recording 1"]["level_from"] == "pilots"
    with testbed.Capture("c.h5") as capture:
        assert capture.rows["frequency_offset_hz"] == pytest.approx(offset_hz, abs=1)
        assert capture.rows["delay_s"][0] == pytest.approx(lead_s + 0.01285, abs=2e-4)


@pytest.mark.parametrize(
    ("loss_db", "level", "verdict"),
    [(0, None, "match"), (3, None, "mismatch"), (3, "pilots", "match")],
)
def test_absolute_volts_are_believed(kit, calibration, write_iq_tar, loss_db, level, verdict):
    volts = record(kit, calibration, 1e5, surface=lambda f: f * 10 ** (-loss_db / 20)) / 20**0.5
    path = write_iq_tar("r.iq.tar", volts, Clock=1e5)
    comparison = import_recording(path, kit.folder, out="c.h5", level=level)
    assert (comparison.verdict, comparison.origin) == (verdict, calibration.origin)
    assert comparison.loss.db == pytest.approx(0 if level else loss_db, abs=0.4)


def test_a_surface_that_does_not_step_is_a_mismatch(kit, calibration):
    stuck = record(kit, calibration, 1e5, surface=lambda f: np.full_like(f, np.abs(f).max()))
    assert imported(kit, stuck).verdict == "mismatch"


def test_frames_that_are_not_found_are_rejected_blocks(ris, kit, calibration):
    samples = record(kit, calibration, 1e5, lead_s=0)
    # A late start loses the first frame, and an overflow in the recorder the fourth.
    np.delete(samples, np.s_[160_000:161_234])[20_000:].tofile("r.cf32")
    result = ris("import", "r.cf32", "--rate=1e5", "--waveform", kit.folder, "--out", "c.h5")
    assert "2 of 6 frames were not found" in result.err
    assert result.out.count("REJECTED 1 no sync") == 1
    assert result.out.count("REJECTED 1 lost samples") == 1
    assert "MISMATCH" not in result.out
    good = [Status.OK, Status.OK]
    assert statuses() == [Status.NO_SYNC, *good, Status.LOST_SAMPLES, *good]


@pytest.mark.parametrize("zeros", [False, True], ids=["lost", "zeros"])
@pytest.mark.parametrize(("count", "rate_hz"), [(8, 8e4), (90, 1e5), (2000, 8e4), (2000, 1e6)])
def test_a_frame_with_a_gap_is_replaced_by_its_repeat(kit, calibration, count, rate_hz, zeros):
    whole = record(kit, calibration, rate_hz, offset_hz=300, lead_s=0) + np.complex64(2e-4)
    gap = int(0.31 * rate_hz) + np.arange(count)
    broken = whole * ~np.isin(np.arange(len(whole)), gap) if zeros else np.delete(whole, gap)
    comparison = imported(kit, np.concatenate([broken, whole]), rate_hz)
    assert statuses() == [Status.LOST_SAMPLES] + [Status.OK] * 6
    assert (comparison.verdict, comparison.causes[0].flaw) == ("match", "lost samples")


def test_a_looped_waveform_counts_once(kit, calibration):
    samples = record(kit, calibration, 1e5, lead_s=0)
    comparison = imported(kit, np.tile(samples, 2)[70_000:])
    assert [point.measured.symbols for point in comparison.points] == [10_000, 10_000]


@pytest.mark.parametrize("what", ["noise", "zeros", "few", "another export"])
def test_a_recording_without_the_waveform_leaves_no_capture(kit, campaign, calibration, what):
    samples = np.random.default_rng(1).standard_normal(100_000).view(complex) * (what != "zeros")
    if what == "another export":
        other = export_waveform(campaign([3.0], 500), calibration, "other")
        samples = record(other, calibration, 1e5)
    with pytest.raises(testbed.FileError, match="no frame"):
        imported(kit, samples[: 3 if what == "few" else None])
    assert not list(Path().glob("*c.h5*"))


def test_a_rate_is_asked_for(ris, kit):
    np.zeros(10, "<c8").tofile("r.cf32")
    for words, cause in (((), "--rate"), (("--rate=2e4",), "needs 40000")):
        result = ris("import", "r.cf32", "--waveform", kit.folder, *words)
        assert result.status == 2
        assert cause in result.err


def test_the_probes_settle_a_mirrored_calibration(campaign, calibration):
    unsure = replace(calibration, estimate=replace(calibration.estimate, ambiguous_mirror=True))
    kit = export_waveform(campaign([1.0], 16_000), unsure, "kit")
    assert imported(kit, record(kit, calibration, 1e5, surface=np.conj)).verdict == "match"


def test_every_format_holds_the_same_waveform(ris, calibration):
    testbed.save_calibration(calibration, "cal.h5")
    words = ("export", "waveform", "--calibration", "cal.h5", "--power=-3,0", "--symbols", 100)
    files = {}
    for kind in ("cf32", "sigmf", "wv"):
        (part,) = ris(*words, "--format", kind, "--out", kind, "--json").json["parts"]
        files[kind] = open_recording(Path(kind, part["files"][0]))
        assert (files[kind].samples, files[kind].warnings) == (part["samples"], ())
        np.testing.assert_allclose(files[kind].read(), files["cf32"].read(), atol=3e-5)
    assert files["wv"].sample_rate_hz == files["sigmf"].sample_rate_hz == 80_000
    assert Path("wv/waveform.wv").read_bytes().count(b":1;") == part["steps"]
    assert ris(*words, "--out", "wv").status == 2
    assert "block_symbols" in ris(*words, "--out", "new", "--max-steps", 500).err
    assert not Path("new").exists()


def test_through_the_virtual_bench_in_parts(campaign, calibration):
    kit = export_waveform(campaign([1.0, 4.0], 12_000), calibration, "kit", max_steps=16384)
    assert len(kit.parts) == 2
    with testbed.connect() as bench:
        bench.generator.configure(kit.frequency_hz)
        bench.analyser.configure(kit.frequency_hz, 125e3, bench.config.analyser.max_level_dbm)
        for number, part in enumerate(kit.parts):
            _, marker, table, sequence = played(kit, part)
            samples = open_recording(kit.folder / part.files[0]).read()
            bench.surface.load_table(table, np.zeros(table.shape, bool))
            bench.surface.load_sequence(sequence.astype(np.uint16))
            with bench.power.on(False, lambda event: None):
                with bench.power.muted():
                    bench.generator.load(Waveform(samples, kit.sample_rate_hz, marker))
                    bench.generator.set_level(part.level_dbm)
                bench.surface.arm()
                bench.analyser.arm(part.duration_s + 0.01)
                bench.generator.trigger()
                recording = bench.analyser.fetch()
            assert bench.surface.disarm() == part.steps
            recording.samples.tofile(f"r{number}.sigmf-data")
            fields = {"core:datatype": "cf32_le", "core:sample_rate": recording.sample_rate_hz}
            Path(f"r{number}.sigmf-meta").write_text(json.dumps({"global": fields}))

    comparison = import_recording(["r1.sigmf-meta", "r0.sigmf-meta"], "kit", out="c.h5")
    assert (comparison.verdict, comparison.origin) == ("match", "virtual")
    assert statuses() == [Status.OK] * 4
    facts = testbed.info("c.h5")["instruments"]
    assert facts["recording 1"]["gain_applied_db"] == pytest.approx(0, abs=0.2)


def test_kept_iq_scaled_to_the_pilots_states_no_unit(ris, kit, calibration):
    imported(kit, 50 * record(kit, calibration, 1e5), keep_iq=True)
    ris("export", "iq", "c.h5")
    ris("export", "results", "c.h5")
    facts = testbed.info("c.sigmf-meta")
    assert facts["samples"] > 200_000
    assert facts["mean_power_dbm"] is None
    assert "imported, level from pilots" in Path("c.csv").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def short(tmp_path_factory, campaign, calibration):
    """A kit of two frames, a recording of it at 100 kS/s, and that recording's error rates."""
    folder = tmp_path_factory.mktemp("short")
    kit = export_waveform(campaign([0.0, 3.0], 1500), calibration, folder / "kit")
    samples = record(kit, calibration, 1e5, offset_hz=4000, lead_s=0.05)
    samples /= 1.1 * np.abs(samples).max()
    samples.tofile(folder / "r.cf32")
    plain = import_recording(folder / "r.cf32", kit.folder, out=folder / "c.h5", sample_rate_hz=1e5)
    assert all(0 < rate < 0.4 for rate in error_rates(plain))
    return kit, samples, pytest.approx(error_rates(plain), abs=0.004)


def error_rates(comparison):
    return [point.measured.ser.overall for point in comparison.points]


def test_each_tools_file_is_imported(ris, short, write_as, tool_file):
    kit, samples, expected = short
    words = ["import", write_as(tool_file, samples), "--waveform", kit.folder, "--json"]
    if not tool_file.endswith((".wav", ".mat")):
        assert "Give --rate" in ris(*words).err
        words += ["--rate", "100kHz"]
    result = ris(*words, "--level", "pilots")
    assert [point["ser"]["overall"] for point in result.json["points"]] == expected
    assert result.json["recordings"][0]["read_as"] in result.err
    assert "swapped" not in result.err


def test_swapped_channels_are_put_right_with_a_warning(short, write_as):
    kit, samples, expected = short
    comparison = import_recording(write_as("sdruno.wav", 1j * samples.conj()), kit.folder)
    assert error_rates(comparison) == expected
    assert any("I and Q swapped" in warning for warning in comparison.warnings)


def with_second_segment(kit, samples, **second):
    samples.astype("<c8").tofile("r.sigmf-data")
    first = {"core:sample_start": 0, "core:frequency": kit.frequency_hz, "core:global_index": 0}
    about = {"core:datatype": "cf32_le", "core:sample_rate": 1e5}
    captures = [first, {f"core:{key}": value for key, value in second.items()}]
    Path("r.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    return import_recording("r.sigmf-meta", kit.folder, out="c.h5")


def test_a_radio_that_is_retuned_between_frames(short):
    kit, samples, expected = short
    half = len(samples) // 2
    shift = np.exp(2j * np.pi * 0.23 * np.arange(len(samples)) * (np.arange(len(samples)) >= half))
    tuning = {"sample_start": half, "frequency": kit.frequency_hz - 23e3}
    assert error_rates(with_second_segment(kit, samples * shift, **tuning)) == expected
    with testbed.Capture("c.h5") as capture:
        assert capture.rows["frequency_offset_hz"] == pytest.approx(4000, abs=2)
        assert np.diff(capture.rows["delay_s"]) == pytest.approx(half / 1e5 - 0.05, abs=1e-3)


@pytest.mark.parametrize(("lost", "status"), [(0, Status.OK), (1, Status.LOST_SAMPLES)])
def test_a_frame_is_rejected_only_if_a_segment_in_it_follows_a_gap(short, lost, status):
    kit, samples, _ = short
    start = len(samples) // 4
    with_second_segment(kit, samples, sample_start=start, global_index=start + lost)
    assert statuses() == [status, Status.OK]
