"""`ris init --template`. Each radio's own tests run its template."""

import re
from pathlib import Path

import pytest

import testbed
from testbed import templates
from testbed.bench.limits import check_sweep, check_transmission
from testbed.checks.vna_check import sweep_for

NAMES = list(templates.summaries())


@pytest.mark.parametrize("name", NAMES)
def test_a_template_needs_only_its_addresses_changed(name, ris):
    written = ris("init", "lab", "--template", name, "--json").json
    assert sorted(map(Path, written["files"])) == sorted(Path("lab").iterdir())
    assert len(templates.summaries()[name]) <= 60
    bench, campaign = Path(written["bench"]), testbed.load_campaign(written["campaign"])
    assert testbed.load_bench(bench).emulated
    text = re.sub(r'"virtual"  # such as ("[^"]+").*', r"\1", bench.read_text("utf-8"))
    bench.write_text(text.partition("\n[virtual]")[0], "utf-8")
    real = testbed.load_bench(bench)
    assert not real.emulated
    if not real.has_link:
        check_sweep(real, sweep_for(campaign))
        return
    check_transmission(
        real, campaign, max(campaign.calibration_power_dbm, *campaign.sweep.power_dbm), None
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["keysight", "rs"])
def test_a_template_for_instruments_runs_as_written(name, ris):
    ris("init", "--template", name)
    words = ("campaign.toml", "--bench", "bench.toml", "--json")
    assert ris("check", *words).json["passed"]
    assert ris("run", *words).json["verdict"] == "match"


def test_a_template_is_only_files_and_overwrites_nothing(monkeypatch, tmp_path, ris):
    monkeypatch.setattr(templates, "_FOLDER", tmp_path)
    for name in ("bench.toml", "campaign.toml", "a-graph.grc"):
        Path(f"ours-{name}").write_text(f"# Our {name}\n")
    files = testbed.init("lab", "ours")
    assert [file.name for file in files] == ["bench.toml", "campaign.toml", "a-graph.grc"]
    files[0].unlink(), files[1].unlink(), files[2].write_text("edited")
    refused = ris("init", "lab", "--template", "ours")
    assert (refused.status, "a-graph.grc already exists" in refused.err) == (2, True)
    assert [file.read_text() for file in Path("lab").iterdir()] == ["edited"]


def test_an_unknown_template_lists_the_known_ones():
    with pytest.raises(testbed.InputError, match=r"no template '\*'; choose from .*pluto"):
        testbed.init("lab", "*")
    assert not Path("lab").exists()
