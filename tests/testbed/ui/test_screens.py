import asyncio
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.config import editing
from testbed.ui.screens import campaign_preview
from testbed.ui.widgets.form import Form

pytestmark = pytest.mark.slow

HOSTILE = "[b]x[/] [@click=app.quit]"


def captures():
    return sorted(Path().glob("capture-*.h5"), key=lambda file: file.stat().st_mtime_ns)


def test_a_whole_campaign_from_checks_to_report(open_app, campaign):
    async def script(user):
        await user.sees("VIRTUAL BENCH", "○ RF off", "VIRTUAL-MXG", "F9 ALL OFF")
        await user.press("k")
        await user.sees("all 12 passed", "<- ':", "Spectrum of the quiet slots")
        await user.idle()
        await user.press("2", "r")
        await user.sees("▸4 Run", "MATCH: implementation loss", "100%", "○ RF off", HOSTILE)
        await user.sees("16,000", "1e-1")
        await user.press("2")
        await user.sees("✓ passed", "just now", "8 × 16", "OFF")
        await user.press("5")
        await user.sees("complete", "MATCH", f"note       {HOSTILE}")
        await user.press("d", "down", "down", "down", "enter")
        await user.sees("Detected again with lc, I = 1", "■ lc")
        await user.press("w")
        await user.type("r.html")
        await user.press("enter")
        await user.sees("Wrote")

    open_app(script, campaign([2.0, 6.0], 16_000, name=HOSTILE, note=HOSTILE), size=(130, 36))
    assert testbed.info(*captures())["complete"]
    assert "<html" in Path("r.html").read_text(encoding="utf-8")


def test_the_form_checks_as_one_types_and_saves_with_comments(open_app, calibration):
    file = Path("[red]mine.toml")
    file.write_text('# mine\nname = "a"\n[modulation]\npsk = 4  # QPSK\n', encoding="utf-8")

    async def script(user):
        await user.press("3")
        await user.sees("[red]mine.toml", "on the air")
        await user.press(*["down"] * 6, "enter")
        await user.type("3")
        await user.sees("✗psk", "✗ modulation", "(not saved)")
        await user.press("enter", "r")
        await user.sees("Correct the campaign first")
        await user.press("enter")
        await user.type("2")
        await user.press("enter", "down", "enter", "down", "escape", "n")
        await user.sees("passive", "Pattern 0: N_a")
        await user.press("q")
        await user.sees("Unsaved changes")
        await user.press("n", "w", "enter")
        await user.until(lambda: not user.app.state.draft.unsaved)

    open_app(script, testbed.load_campaign(file), calibration=calibration, campaign_file=file)
    assert file.read_text(encoding="utf-8") == '# mine\nname = "a"\n[modulation]\npsk = 2  # QPSK\n'
    assert not captures()


def test_a_queue_runs_in_order_on_one_calibration(open_app, campaign, calibration):
    async def script(user):
        await user.press("3", "a", "enter")
        await user.type("b")
        await user.press("enter", "a", "home", "enter")
        await user.type("c")
        await user.press("enter", "a", "x", "r")
        await user.until(lambda: not user.app.state.queue)
        await user.idle()

    open_app(script, campaign(symbols=2000, name="a"), calibration=calibration)
    facts = [testbed.info(file) for file in captures()]
    assert [each["name"] for each in facts] == ["b", "c"]
    assert {each["calibration"]["created"] for each in facts} == {calibration.created}


def test_a_calibration_file_shows_its_age_its_dead_and_its_misfit(open_app, calibration):
    estimate = replace(calibration.estimate, dead=(17,))
    old = replace(calibration, estimate=estimate, created="2020-01-01T00:00:00+00:00")
    testbed.save_calibration(replace(old, frequency_hz=3e9), "old.h5")

    async def script(user):
        await user.press("2", "o")
        await user.sees("old.h5")
        await user.press("enter")
        await user.sees("days ago", "row 2, column 2", "will calibrate again")
        (row,) = [line for line in user.screen.splitlines() if line.count("✗") == 2]
        assert row.lstrip("│ ").startswith("2 ")

    open_app(script)


def test_bad_files_are_explained(open_app, capture):
    Path("bench.toml").write_text("[surfac]\n", encoding="utf-8")
    shutil.copy(capture.file, "[i]good.h5")
    Path("torn.h5").write_bytes(b"not HDF5")

    async def script(user):
        await user.press("o", "enter")
        await user.sees("surface is missing", "VIRTUAL BENCH")
        await user.press("5")
        await user.sees("unreadable", "not an HDF5 file", "[i]good.h5")

    open_app(script)


@pytest.mark.parametrize("number", "12345")
def test_each_screen_has_its_keys_in_help_and_palette_and_runs_on_r(open_app, number):
    async def script(user):
        await user.press(number)
        await user.sees(f"▸{number} ")
        screen = user.app.screen
        commands = {command.title for command in user.app.get_system_commands(screen)}
        wanted = {b.tooltip or b.description for b in vars(type(screen)).get("BINDINGS", ())}
        assert wanted | {"Switch everything off", "Go to Run"} <= commands
        await user.sees("r Run", "? Help", "q Quit")
        await user.press("question_mark")
        await user.sees("Everywhere", "○ RF off", *wanted)
        await user.press("escape", "r")
        await user.sees("▸4 Run", "p Pause")

    open_app(script, size=(80, 40))


def test_a_capture_of_no_devices_is_shown(open_app, campaign, calibration):
    kit = testbed.export_waveform(campaign(symbols=500), calibration, "kit", format="cf32")
    samples = np.fromfile("kit/waveform.cf32", "<c8")
    noise = np.random.default_rng(0).normal(scale=0.01, size=2 * len(samples) + 8000).view(complex)
    (np.pad(samples, 2000) + noise).astype("<c8").tofile("air.cf32")
    testbed.import_recording("air.cf32", "kit", out="c.h5", sample_rate_hz=kit.sample_rate_hz)

    async def script(user):
        await user.press("5")
        await user.sees("recording 1 air.cf32")

    open_app(script, size=(80, 50))


def test_a_plan_that_arrives_while_quitting_is_dropped(open_app, monkeypatch):
    made, quitting, make = threading.Event(), threading.Event(), campaign_preview.make

    def late(*arguments):
        plan = make(*arguments)
        made.set()
        quitting.wait(10)
        return plan

    async def leave_slowly(_):
        # By now the form's neighbours are gone, but not yet the screen.
        await asyncio.sleep(0.1)
        quitting.set()
        await asyncio.sleep(0.1)

    async def script(user):
        await user.press("3")
        await user.until(made.is_set)

    monkeypatch.setattr(campaign_preview, "make", late)
    monkeypatch.setattr(Form, "on_unmount", leave_slowly, raising=False)
    assert not open_app(script).return_code
    assert quitting.is_set()


def test_screens_are_built_before_their_first_visit(open_app):
    async def script(user):
        screens = [user.app.get_screen(name) for name in ("calibrate", "campaign", "captures")]
        await user.until(lambda: all(screen.is_mounted for screen in screens))
        await user.sees("Devices of")
        await user.press("3")
        await user.sees("MODULATION", "on the air")

    open_app(script)


def test_a_file_in_a_code_page_opens_with_a_warning(open_app):
    Path("old.toml").write_bytes('name = "Café"\n'.encode("cp1252"))

    async def script(user):
        await user.press("3")
        await user.sees("MODULATION")
        await user.press("o")
        await user.sees("Open a campaign file")
        await user.type("old.toml")
        await user.press("enter")
        await user.sees("is not UTF-8")
        await user.until(lambda: user.app.state.draft.campaign.name == "Café")

    open_app(script)


def test_a_small_terminal_shows_each_setting_with_its_whole_description(open_app):
    async def script(user):
        def form():
            return " ".join(" ".join(row[1:38] for row in user.screen.splitlines()).split())

        await user.press("3")
        await user.sees("MODULATION")
        for key in editing.campaign_keys():
            wanted = (f" {key.name} ", " ".join(key.field.description.split()[-2:]))
            await user.until(lambda wanted=wanted: all(text in form() for text in wanted))
            await user.press("down")

    open_app(script)
