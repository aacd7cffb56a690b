"""The manual's examples run, its links lead somewhere, and its references are the code's."""

import re
import shutil
import sys
import textwrap
import tomllib
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import testbed
from docs.tools import outputs, references
from docs.tools.pages import DOCS, FENCE, LINK, PAGES, ROOT, anchor, prose
from drivers.firmware.core import Controller
from testbed.cli import main, parse
from testbed.config import toml_io

TEXTS = {page: page.read_text("utf-8") for page in PAGES}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(*languages, files=True):
    """The code blocks in these languages, with or without those that stand for a file."""
    return [
        pytest.param(textwrap.dedent(block["code"]), id=f"{name_of(page)}-{number}")
        for page in PAGES
        for number, block in enumerate(FENCE.finditer(TEXTS[page]))
        if block["language"] in languages and (files or not block["file"])
    ]


# A script that stands for a file is run by its page's commands, after those that it needs.
@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("python", files=False))
def test_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("first.h5", "monday.h5", "tuesday.h5"):
        shutil.copy(ROOT / "data/capture-v1.h5", name)
    pins = SimpleNamespace(latch=len, amplifier_power=bool)
    with ExitStack() as stack:
        if "COM5" in code:
            driver = "open-source-ris" if "OpenSourceRis" in code else "controller"
            devices = {"surface": {"driver": driver}, "amplifiers": {"driver": "none"}}
            devices["virtual"] = {"rows": 4, "columns": 4}
            live, _ = stack.enter_context(
                testbed.emulate(testbed.changed(testbed.load_bench(), devices))
            )
            code = code.replace("COM5", live.surface.port)
        if "kit/" in code:
            words = "export waveform --calibration first.h5 --symbols 100 --out kit"
            assert main(words.split()) == 0
            monkeypatch.setattr("builtins.input", str)
        exec(code, {"board": pins, "Controller": Controller})


@pytest.mark.parametrize("text", blocks("toml"))
def test_toml_examples_are_valid(text):
    is_bench = {"generator", "radio"} & tomllib.loads(text).keys()
    kind = testbed.BenchConfig if is_bench else testbed.Campaign
    assert toml_io.parse(kind, text, "the example").model_fields_set


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("sh", "console"))
def test_commands_are_understood(code):
    prompt = r"\$ " if code.startswith("$ ") else ""
    for line in re.findall(rf"^{prompt}(?:\S*/)?ris ((?:.*\\\n)*.*)", code, re.M):
        try:
            assert parse(outputs.words_of(re.split(r" [|>&]", line)[0])).execute
        except SystemExit as end:
            if end.code:  # --help and --version end with 0
                raise


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("page", [p for p in PAGES if "```console" in TEXTS[p]], ids=name_of)
def test_commands_print_what_is_shown(page, tmp_path):
    now = outputs.refreshed(TEXTS[page], tmp_path)
    assert outputs.masked(now) == outputs.masked(TEXTS[page]), "Run `make outputs`."


def test_output_is_rewritten_in_place(tmp_path):
    script = "<!-- file: a.py -->\n```python\nprint(__file__, 2, 3, 4, sep='\\n')\n```\n"
    page = script + "1. Run\n   ```console\n   $ python a.py\n{}   ```\n"
    new = outputs.refreshed(page.format("   x\n   y\n   ...\n"), tmp_path)
    assert new == page.format("   a.py\n   2\n   ...\n")


def test_a_command_may_fail_only_if_the_page_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(outputs.PROGRAMS, "fail", [sys.executable, "-c", "exit(1)"])
    assert outputs.run("fail  # exit status 1", tmp_path) == ""
    with pytest.raises(RuntimeError, match="exit status 1"):
        outputs.run("fail", tmp_path)


def test_the_mask_hides_numbers_but_not_words():
    assert outputs.masked("SER  1.2e-3, -0.1 dB: match") == outputs.masked("SER 0, +12 dB: match")
    assert outputs.masked("0 dB: match") != outputs.masked("0 dB: mismatch")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    broken = []
    for target, place in LINK.findall(prose(page)):
        path = page.parent / target if target else page
        headings = re.findall(r"^#+ (.*)", prose(path), re.M) if place and path.is_file() else []
        if not path.exists() or (place and place not in map(anchor, headings)):
            broken.append(target + place)
    assert broken == []


def test_the_front_page_lists_every_page_once():
    listed = re.findall(r"^- \[[^]]*\]\(([^)]*)\)", TEXTS[DOCS / "index.md"], re.M)
    assert sorted(DOCS / name for name in (*listed, "index.md")) == sorted(DOCS.rglob("*.md"))


@pytest.mark.parametrize("name", references.GENERATED)
def test_generated_pages_are_current(name):
    now = references.page(name, references.GENERATED[name]())
    assert now.splitlines() == TEXTS[DOCS / name].splitlines(), "Run `make references`."
