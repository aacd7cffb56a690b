import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import testbed

ROOT = Path(__file__).parents[3]


@pytest.fixture
def path():
    return shutil.copy(ROOT / "data/capture-v1.h5", "c.h5")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_either_may_open_it_first_and_close_it_first(path, mode):
    with h5py.File(path, mode) as file:
        with testbed.Capture(path) as capture:
            blocks = len(list(capture.blocks()))
        assert testbed.load_calibration(path).frequency_hz > 0
        assert len(file["blocks"][:]) == blocks > 0
    capture = testbed.Capture(path)
    with h5py.File(path, mode) as file:
        assert len(file["blocks"][:]) == blocks
    assert len(list(capture.blocks())) == blocks
    capture.close()
    capture.close()
    with pytest.raises(testbed.InputError, match="has been closed"):
        capture.verify()


@pytest.mark.slow
def test_python_ends_cleanly_with_a_capture_left_open(path):
    script = f"import testbed; c = testbed.Capture({path!r}); c.own = c; b = c.blocks(); next(b)"
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r}); {script}"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=100)
    assert (result.returncode, result.stderr) == (0, b"")
