from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from testbed.errors import InputError
from testbed.files.matlab import load_matlab

MATRIX = np.arange(6).reshape(2, 3) * (1 + 2j)


def test_one_variable_as_matlab_itself_saved_it_in_both_versions():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("this SciPy was installed without its sample files")
    for name in ("testhdf5_7.4_GLNX86.mat", "testdouble_7.4_GLNX86.mat"):
        values = load_matlab(folder / name)["testdouble"]
        np.testing.assert_allclose(values, [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_structures_cells_and_text(version):
    if version == "5":
        cells = np.array([np.ones((1, 2)), "ab"], object)
        scipy.io.savemat("x.mat", {"log": {"s21": MATRIX}, "c": cells})
    else:
        with h5py.File("x.mat", "w", userblock_size=512) as file:
            file["log/s21"] = MATRIX.T.copy().view([("real", "f8"), ("imag", "f8")])
            file["#refs#/a"], file["#refs#/b"] = np.ones((2, 1)), np.array([[97], [98]], "u2")
            file["#refs#/b"].attrs["MATLAB_class"] = np.bytes_("char")
            references = [[file["#refs#/a"].ref], [file["#refs#/b"].ref]]
            file.create_dataset("c", data=references, dtype=h5py.ref_dtype)
            file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    found = {name: value.tolist() for name, value in load_matlab(Path("x.mat")).items()}
    assert found == {"log.s21": MATRIX.tolist(), "c{1}": [[1, 1]], "c{2}": ["ab"]}


def test_a_huge_or_wrong_file_is_refused():
    with h5py.File("huge.mat", "w") as file:
        file.create_dataset("x", (1 << 20, 1 << 20), "f8", chunks=(8, 8))
    with pytest.raises(InputError, match="too large"):
        load_matlab(Path("huge.mat"))
    Path("text.mat").write_text("hello " * 50)
    with pytest.raises(InputError, match="not a MATLAB file"):
        load_matlab(Path("text.mat"))


def test_the_limit_holds_inside_a_compressed_structure():
    scipy.io.savemat("x.mat", {"log": {"x": np.zeros(5000)}}, do_compression=True)
    assert load_matlab(Path("x.mat"), 5001)["log.x"].shape == (1, 5000)
    with pytest.raises(InputError, match="too large"):
        load_matlab(Path("x.mat"), 4000)


@pytest.mark.parametrize(("place", "value"), [(176, 0), (176, 14), (177, 200), (145, 8)])
def test_damage_that_would_crash_scipy_is_refused(place, value):
    """These bytes are the type of the first array's values, and its flag for complex ones."""
    scipy.io.savemat("x.mat", {"a": MATRIX.real, "b": MATRIX})
    content = bytearray(Path("x.mat").read_bytes())
    content[place] = value
    Path("x.mat").write_bytes(content)
    with pytest.raises(InputError, match="lacks its values"):
        load_matlab(Path("x.mat"))
