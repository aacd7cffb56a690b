"""First steps and first mistakes."""

import subprocess
import sys
from pathlib import Path

import pytest

import testbed
from testbed.cli import main
from testbed.cli.progress import Progress
from testbed.config.tables import parse

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("words", "shown"),
    [([], "COMMAND"), (["help", "off"], "usage: ris off"), (["--version"], "ris-testbed 0.")],
)
def test_asking_for_help(words, shown, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(words)
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("rnu", "did you mean run?"),
        ("run --dryrun", "did you mean --dry-run? (see ris run --help)"),
        ("off bench.toml", "did you mean --bench bench.toml?"),
        ("run c.toml b.toml", "did you mean --bench b.toml?"),
        ("run --resume first.h5", "ris run --resume --out first.h5"),
    ],
)
def test_a_slip_gets_advice(ris, line, advice):
    result = ris(*line.split())
    assert result.status == 2
    assert advice in result.err


def test_a_second_init_is_told_to_name_a_folder(ris):
    assert ris("init").status == 0
    assert "ris init FOLDER" in ris("init").err


def test_an_interrupted_run_says_how_to_finish_it(ris, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    words = ("run", "--backend", "sim", "--power", "4", "--symbols", "2e4")
    with monkeypatch.context() as patch:
        patch.setattr(Progress, "_count", interrupt)
        stopped = ris(*words)
    (path,) = Path().glob("capture-*.h5")
    assert stopped.status == 130
    assert f"ris run --resume --out {path}" in stopped.err
    assert "Add --resume" in ris(*words, "--out", path).err
    assert ris("run", "--resume", "--out", path).status == 0
    assert "resume" not in ris(*words, "--out", path).err


def test_a_run_on_tiled_panels_records_its_bench():
    bench = testbed.changed(
        testbed.load_bench(ROOT / "data/virtual-tiled.toml"), {"virtual": {"noise_dbm_hz": -150.0}}
    )
    campaign = testbed.changed(
        testbed.load_campaign(),
        {
            "sweep": {"power_dbm": [0], "max_symbols": 500},
            "calibration": {"groups": "8x8", "accuracy_deg": 20.0},
            "modulation": {"rings": "8", "psk": 4},
        },
    )
    with testbed.Capture(testbed.run(campaign, bench).file) as capture:
        recorded = parse(testbed.BenchConfig, capture.header.bench_toml, "")
    assert recorded.surface.panels == bench.surface.panels


@pytest.mark.parametrize("name", ["sim", "calibration", "drivers"])
def test_a_file_that_hides_a_package_is_named(name):
    Path(f"{name}.py").write_text("")
    Path("script.py").write_text("import testbed")
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=60)
    assert f"{name}.py hides" in ran.stderr


def test_a_missing_driver_class_is_named():
    Path("mine.py").write_text("")
    bench = testbed.changed(testbed.load_bench(), {"generator": {"driver": "mine.py:Source"}})
    with pytest.raises(testbed.InputError, match="has no class Source"):
        testbed.plan(None, bench)
