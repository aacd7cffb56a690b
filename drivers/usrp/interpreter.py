"""Find a Python that has UHD. Each one is only asked to import it, which touches no radio."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import DeviceError

_IMPORT_S = 30.0
# A folder that is merely named uhd can be imported too, so one of its modules is named.
_PROBE = "import sys; sys.path[:1] = sys.argv[1:]; import uhd.usrp"
# UHD prints this, and carries on, if it was built for another NumPy. It would crash later.
_WRONG_NUMPY = b"_ARRAY_API not found"


def candidates() -> list[str]:
    """Return the interpreters that UHD is commonly installed for, the likeliest first."""
    folders = ["/usr/bin", "/usr/local/bin", "/opt/homebrew/bin", "/opt/local/bin"]
    folders += [os.path.expanduser(each) for each in ("~/radioconda/bin", "~/radioconda")]
    found: dict[Path, str] = {}
    for folder in (*folders, *os.get_exec_path()):
        for name in ("python3", "python", "py"):
            if python := shutil.which(os.path.join(folder, name + ".exe" * (os.name == "nt"))):
                found.setdefault(Path(folder).resolve(), python)
    return list(dict.fromkeys([*found.values(), sys.executable]))


def find_python(name: str, uhd_path: Sequence[str]) -> str:
    """Return the first interpreter that can import UHD. `name` is the radio's, for the message."""
    tried = candidates()
    for python in tried:
        try:
            probe = subprocess.run(
                [python, "-c", _PROBE, *uhd_path],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_IMPORT_S,
            )
        except (OSError, subprocess.TimeoutExpired):
            continue
        if probe.returncode == 0 and _WRONG_NUMPY not in probe.stderr:
            return python
    raise DeviceError(
        name,
        f"no Python that can import UHD was found among {', '.join(tried)}",
        "On Debian or Ubuntu, run: sudo apt install python3-uhd uhd-host. Elsewhere, install "
        "radioconda, or conda-forge's package uhd. If UHD is installed already, give the path of "
        "its Python as the option python.",
    )
