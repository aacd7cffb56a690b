"""Understand the paths that users give."""

import os
from pathlib import Path


def user_path(path: str | Path) -> Path:
    """Return the path with a leading ~ expanded, as a shell would have done."""
    # Path.expanduser raises for a name such as "~copy.h5", which this leaves as it is.
    return Path(os.path.expanduser(path))
