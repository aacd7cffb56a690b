"""Our packages have everyday names, so a user's own file can take the place of one."""

import os
from importlib.util import find_spec


def refuse_shadows() -> None:
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in ("calibration", "drivers", "sim"):
        spec = find_spec(name)
        ours = os.path.join(home, name, "__init__.py")
        if spec and spec.origin and os.path.realpath(spec.origin) != os.path.realpath(ours):
            raise ImportError(
                f"{spec.origin} hides ris-testbed's own package {name!r}. Rename it (to "
                f"my_{name}, say), or move it away from your script."
            )
