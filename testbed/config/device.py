"""What the sections of a bench file that describe a device have in common."""

from itertools import chain

from pydantic import field_validator

from testbed.config import toml_io
from testbed.config.driver_names import BUILT_IN, INDIRECT_AMPLIFIERS
from testbed.config.toml_io import Section

VIRTUAL = "virtual"
TIMEOUT_HELP = "The longest wait for a reply from the device, in seconds."
SERIAL_TIMEOUT_HELP = f"{TIMEOUT_HELP} If it is left out, the driver chooses."
OWN_DRIVER_HELP = 'For a driver that you wrote, give "file.py:Class".'
OPTIONS_HELP = "Further keyword arguments for the driver's class, written { name = value }."


class DeviceConfig(Section):
    """The base of every section that describes a device."""

    @field_validator("driver", "port", "resource", mode="before", check_fields=False)
    @classmethod
    def _built_in_names_in_either_case(cls, value: object) -> object:
        return toml_io.either_case(value, VIRTUAL, *INDIRECT_AMPLIFIERS, *chain(*BUILT_IN.values()))
