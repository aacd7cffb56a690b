"""The bench file: which devices there are, and where."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from sim.bench.settings import VirtualSettings
from testbed.config import tables
from testbed.config.tables import Table

VIRTUAL = "virtual"


class SurfaceConfig(Table):
    driver: Literal["controller"] = Field(description="The board's family.")
    port: str = Field(
        min_length=1, description='COM3, /dev/ttyACM0, a pyserial URL, or "virtual" to emulate it.'
    )


class AmplifiersConfig(Table):
    driver: Literal["controller", "none"] = Field(
        description="controller: the enables are on the surface's board. none: a passive surface."
    )


class VisaConfig(Table):
    resource: str = Field(
        min_length=1, description='TCPIP::<host>::5025::SOCKET, or "virtual" to emulate it.'
    )
    visa_library: str = Field(
        default="@py", description='"@py" is pyvisa-py; "@ivi" a maker\'s VISA.'
    )
    timeout_s: float = Field(
        default=10.0, gt=0, le=600, description="The longest wait for a reply."
    )


class GeneratorConfig(VisaConfig):
    driver: Literal["keysight-mxg"] = Field(description="keysight-mxg: MXG and EXG.")


class AnalyserConfig(VisaConfig):
    driver: Literal["keysight-xseries"] = Field(description="keysight-xseries: IQ Analyzer mode.")
    max_level_dbm: float = Field(
        default=-20.0,
        ge=-80,
        le=30,
        description="The input range to start with; an overload raises it.",
    )


class BenchConfig(Table):
    surface: SurfaceConfig
    amplifiers: AmplifiersConfig = AmplifiersConfig(driver="none")
    generator: GeneratorConfig
    analyser: AnalyserConfig
    virtual: VirtualSettings | None = Field(
        default=None, description='The scene that "virtual" devices share.'
    )

    @property
    def addresses(self) -> tuple[str, ...]:
        return (self.surface.port, self.generator.resource, self.analyser.resource)

    @property
    def emulated(self) -> bool:
        """Whether the testbed starts the emulators itself."""
        return VIRTUAL in self.addresses

    @model_validator(mode="after")
    def _all_virtual_or_none(self) -> Self:
        if self.emulated and set(self.addresses) != {VIRTUAL}:
            raise ValueError(
                'emulators share no air with other devices: make every address "virtual", or none'
            )
        if self.virtual is not None and not self.emulated:
            raise ValueError(
                '[virtual] has no effect unless the addresses are "virtual"; remove it'
            )
        return self


def virtual_bench(scene: VirtualSettings | None = None) -> BenchConfig:
    return BenchConfig(
        surface=SurfaceConfig(driver="controller", port=VIRTUAL),
        amplifiers=AmplifiersConfig(driver="controller"),
        generator=GeneratorConfig(driver="keysight-mxg", resource=VIRTUAL),
        analyser=AnalyserConfig(driver="keysight-xseries", resource=VIRTUAL),
        virtual=scene or VirtualSettings(),
    )


def load_bench(path: str | Path | None = None) -> BenchConfig:
    """Read a bench file; with no path, the built-in virtual bench."""
    return virtual_bench() if path is None else tables.load(BenchConfig, Path(path))
