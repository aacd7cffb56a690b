import sys

import numpy as np
import pytest

import testbed
from testbed.cli import main
from testbed.errors import Stopped


@pytest.fixture
def table(tmp_path):
    states = np.random.default_rng(0).integers(2, size=(80, 4))
    power_dbm = 20 * np.log10(np.abs(2 + states @ np.exp(1j * np.arange(4))))
    rows = [f"{' '.join(map(str, s))},{p}" for s, p in zip(states, power_dbm, strict=True)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["pattern,power_dbm", *rows]), encoding="utf-8")
    return path


def test_listeners_see_the_fit_advance_to_its_end(table):
    seen = []
    testbed.calibrate_from_table(table, listeners=[seen.append])
    fractions = [event.fraction for event in seen]
    assert fractions == sorted(set(fractions))
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert len(fractions) > 3


def test_a_control_stops_the_fit_at_its_next_step(table):
    seen, control = [], testbed.Control()
    with pytest.raises(Stopped):
        testbed.calibrate_from_table(
            table, listeners=[seen.append, lambda _: control.stop()], control=control
        )
    assert len(seen) == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_a_bar_that_is_redrawn(table, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert main(["calibrate", "--from", str(table), "--out", str(table.with_suffix(".h5"))]) == 0
    printed = capsys.readouterr()
    assert ("Fitting [--------------------] 0%\r" in printed.err) == terminal
    assert "Fitting" not in printed.out
