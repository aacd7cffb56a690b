"""The `[surface]` section of a bench file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from testbed.config.device import (
    OPTIONS_HELP,
    OWN_DRIVER_HELP,
    SERIAL_TIMEOUT_HELP,
    VIRTUAL,
    DeviceConfig,
)
from testbed.config.frame import FrameConfig, Text
from testbed.config.frame_presets import PRESETS, completed

_OPENRIS_TILES = 3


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
    prefix: Text | None = Field(
        default=None,
        description="For described boards that share a port: the prefix of this panel's frames.",
    )


class SurfaceConfig(DeviceConfig):
    """The reconfigurable intelligent surface, and the board that sets its elements."""

    driver: str = Field(
        description='The kind of board: "controller" is this project\'s controller, and '
        '"open-source-ris" is the OpenSourceRIS board. "described" is any board whose messages '
        '[surface.frame] describes, and "openris" and "glasgow" are ready-made descriptions. '
        f"{OWN_DRIVER_HELP}"
    )
    port: str | None = Field(
        default=None,
        min_length=1,
        description='The serial port of the board, such as "COM3" or "/dev/ttyACM0", or a '
        'pyserial URL. A described board on a network is at "tcp://host:port". Write "virtual" to '
        "emulate the board.",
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
        description="In stepped timing and with a VNA, how long to wait between setting a "
        "pattern and measuring, in seconds.",
    )
    options: dict[str, Any] | None = Field(
        default=None, description=f"{OPTIONS_HELP} The controller takes baud_rate, for example."
    )
    frame: FrameConfig | None = Field(
        default=None,
        description='The messages of a board with the driver "described", which needs at least '
        'rows and columns. With "openris" or "glasgow", a key given here replaces that of the '
        "preset.",
    )

    @property
    def grid(self) -> list[list[PanelConfig]]:
        """The panels, row by row. A single board counts as one row of one panel."""
        return self.panels or [[PanelConfig(port=self.port or "")]]

    @property
    def ports(self) -> list[str]:
        """The port of each board. Described panels may share one, which is then listed once."""
        ports = [panel.port for row in self.grid for panel in row]
        return list(dict.fromkeys(ports)) if self.driver in PRESETS else ports

    @property
    def frames(self) -> list[FrameConfig]:
        """The whole description of each panel, row by row. It is empty for other drivers."""
        if self.driver not in PRESETS:
            return []
        frame, frames = completed(self.frame or FrameConfig(), self.driver), []
        panels = [panel for row in self.grid for panel in row]
        numbered = self.driver == "openris" and not (self.frame and self.frame.prefix is not None)
        for index, panel in enumerate(panels):
            prefix = frame.prefix if panel.prefix is None else panel.prefix
            if numbered and panel.prefix is None:
                earlier = sum(other.port == panel.port for other in panels[:index])
                prefix = f"{earlier % _OPENRIS_TILES + 1:02}"
            frames.append(frame.model_copy(update={"prefix": prefix}))
        return frames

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

    @model_validator(mode="after")
    def _is_described_fully(self) -> Self:
        panels = [panel for row in self.grid for panel in row]
        if self.driver not in PRESETS:
            if self.frame or any(panel.prefix is not None for panel in panels):
                raise ValueError(
                    'a frame or a prefix goes only with the drivers "described", "openris" and '
                    '"glasgow"'
                )
            return self
        if self.options:
            raise ValueError("a described board takes no options; its keys go in [surface.frame]")
        try:
            frames = self.frames
        except ValueError as error:
            raise ValueError(f"in [surface.frame], {error}") from error
        seen = set()
        for panel, frame in zip(panels, frames, strict=True):
            host, _, number = panel.port.rpartition(":")
            if number.isdigit() and "/" not in host and "." in host:
                raise ValueError(f'write a network address as "tcp://{panel.port}"')
            if self.driver == "openris" and frame.prefix not in ("01", "02", "03"):
                raise ValueError(
                    f'the prefix of an OpenRIS tile is "01", "02" or "03", not {frame.prefix!r}; a '
                    "higher number would stop its server"
                )
            if (panel.port, frame.prefix) in seen and panel.port != VIRTUAL:
                most = "; an OpenRIS server drives three tiles" * (self.driver == "openris")
                raise ValueError(
                    f"the panels at {panel.port} each need a prefix of their own{most}"
                )
            seen.add((panel.port, frame.prefix))
        return self
