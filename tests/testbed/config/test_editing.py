from pathlib import Path

import pytest

import testbed
from testbed.config import editing


def typed(**texts):
    changes = {path.replace("__", "."): text for path, text in texts.items()}
    return editing.from_texts(editing.to_texts(testbed.load_campaign()) | changes)


def test_texts_read_back_exactly(campaign):
    given = campaign([-0.1, 1 / 3], name="7", seed=2**63 - 1, frequency_hz=5_500_000_001.0)
    assert editing.from_texts(editing.to_texts(given)) == given


def test_numbers_as_people_type_them():
    made = typed(sweep__max_symbols="1e6", sweep__power_dbm="−2:2:2", calibration__power_dbm=" ")
    assert (made.sweep.max_symbols, made.sweep.power_dbm) == (10**6, [-2, 0, 2])
    assert made.calibration.power_dbm is None


@pytest.mark.parametrize("text", ["", "1.5", "nan", "inf", "many", "0"])
def test_a_bad_value_names_its_key(text):
    with pytest.raises(testbed.InputError, match=r"^sweep\.max_symbols"):
        typed(sweep__max_symbols=text)


def test_updating_a_file_changes_only_what_differs():
    file = Path("lab/c.toml")
    file.parent.mkdir()
    kept = '# mine\n[payload]\nactive_file = "a.bin"  # beside it\n'
    file.write_text(kept + "[calibration]\npower_dbm = 3\n", encoding="utf-8")
    changes = {"name": "b", "calibration": {"power_dbm": None}, "sweep": {"min_errors": 5}}
    wanted = testbed.changed(testbed.load_campaign(file), changes)
    editing.update_campaign(wanted, file)
    assert testbed.load_campaign(file) == wanted
    assert all(line in file.read_text(encoding="utf-8") for line in kept.splitlines())


def test_a_typed_file_name_means_the_same_file_once_saved_elsewhere():
    Path("lab").mkdir()
    editing.save_campaign(typed(payload__active_file="a.bin"), Path("lab/c.toml"))
    assert Path(testbed.load_campaign("lab/c.toml").payload.active_file) == Path.cwd() / "a.bin"
    with pytest.raises(testbed.InputError, match="already exists"):
        editing.save_campaign(typed(), Path("lab/c.toml"))
