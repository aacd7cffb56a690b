"""From a driver's name in a bench file to its class."""

import runpy
from collections.abc import Callable
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from testbed.errors import InputError

BUILT_IN = {
    "surface": {
        "controller": "drivers.controller:ControllerSurface",
        "open-source-ris": "drivers.open_source_ris:OpenSourceRis",
    },
    "generator": {
        "keysight-mxg": "drivers.keysight_mxg:KeysightMxg",
        "rs-smw": "drivers.rs_smw:RsSmw",
    },
    "analyser": {
        "keysight-xseries": "drivers.keysight_xseries:KeysightXSeries",
        "rs-fsw": "drivers.rs_fsw:RsFsw",
    },
    "supply": {
        "keysight-e36300": "drivers.keysight_e36300:KeysightE36300",
        "rs-hmp": "drivers.rs_hmp:RsHmp",
    },
}


def driver_class(role: str, name: str) -> Callable[..., Any]:
    """One of ours, an entry point of the group `ris_testbed.<role>`, or `file.py:Class`."""
    target = BUILT_IN[role].get(name, name)
    if ":" not in target:
        installed = {point.name: point.value for point in entry_points(group=f"ris_testbed.{role}")}
        if name not in installed:
            raise InputError(
                f"there is no {role} driver {name!r}. Choose from "
                f'{", ".join([*BUILT_IN[role], *installed])}, or name your own: "file.py:Class".'
            )
        target = installed[name]
    source, _, attribute = target.rpartition(":")
    try:
        found: Callable[..., Any] = (
            runpy.run_path(source)[attribute] if source.endswith(".py") else resolve_name(target)
        )
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, KeyError) and error.args == (attribute,):
            cause = f"that file has no class {attribute}"
        raise InputError(f"cannot load the {role} driver {name}: {cause}") from error
    return found
