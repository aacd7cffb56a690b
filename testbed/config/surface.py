"""The `[surface]` section of a bench file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from testbed.config.device import (
    OPTIONS_HELP,
    OWN_DRIVER_HELP,
    SERIAL_TIMEOUT_HELP,
    DeviceConfig,
)


class PanelConfig(DeviceConfig):
    """One board of a surface that is tiled from several."""

    port: str = Field(
        min_length=1,
        description='The serial port of this panel, such as "COM3", or "virtual" to emulate it.',
    )
    rotation_deg: Literal[0, 90, 180, 270] = Field(
        default=0,
        description="How far this panel is turned clockwise, seen from the front, in degrees: 0, "
        "90, 180 or 270.",
    )


class SurfaceConfig(DeviceConfig):
    """The reconfigurable intelligent surface, and the board that sets its elements."""

    driver: str = Field(
        description='The kind of board: "controller" is this project\'s controller, and '
        f'"open-source-ris" is the OpenSourceRIS board. {OWN_DRIVER_HELP}'
    )
    port: str | None = Field(
        default=None,
        min_length=1,
        description='The serial port of the board, such as "COM3" or "/dev/ttyACM0", or a '
        'pyserial URL. Write "virtual" to emulate the board.',
    )
    panels: list[list[PanelConfig]] | None = Field(
        default=None,
        description="For a surface that is tiled from several boards, give this in place of port. "
        "It is a list of rows, seen from the front, and each row is a list of panels.",
    )
    timeout_s: float | None = Field(default=None, gt=0, le=600, description=SERIAL_TIMEOUT_HELP)
    timing: Literal["auto", "clocked", "stepped"] = Field(
        default="auto",
        description='How patterns are changed. With "clocked", the controller changes the pattern '
        'at every symbol, on the marker signal of the generator. With "stepped", the computer '
        'sets a pattern and then sends a burst of symbols, which works with any board. "auto" '
        "uses clocked timing if the devices allow it.",
    )
    settle_s: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="In stepped timing, how long to wait between setting a pattern and "
        "transmitting, in seconds.",
    )
    options: dict[str, Any] | None = Field(
        default=None, description=f"{OPTIONS_HELP} The controller takes baud_rate, for example."
    )

    @property
    def grid(self) -> list[list[PanelConfig]]:
        """The panels, row by row. A single board counts as one row of one panel."""
        return self.panels or [[PanelConfig(port=self.port or "")]]

    @model_validator(mode="after")
    def _has_port_or_panels(self) -> Self:
        if (self.port is None) == (self.panels is None):
            raise ValueError("give either a port, or rows of panels")
        if self.panels is not None:
            if len(set(map(len, self.panels))) != 1 or not self.panels[0]:
                raise ValueError("every row of panels must be equally long")
            if self.driver == "controller":
                raise ValueError("controllers cannot be tiled; give one port")
        return self
