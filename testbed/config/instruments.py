"""The sections of a bench file for its instruments and software radios."""

import re
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from testbed.config.device import (
    OPTIONS_HELP,
    OWN_DRIVER_HELP,
    TIMEOUT_HELP,
    DeviceConfig,
)
from testbed.config.driver_names import BUILT_IN, RADIOS

_RADIO_ADDRESS = (
    'A software radio has its own form of address, such as "ip:192.0.2.10" for a Pluto.'
)
_GAIN = "It stays fixed, and must be within the cap under [limits]."
_TX_FULL_SCALE = (
    "The output power of a full-scale tone at that gain, in dBm, if you have measured it. Transmit "
    "powers are then in dBm, and otherwise in dB below full scale (dBFS)."
)
_RX_FULL_SCALE = (
    "The input power that gives a full-scale tone at that gain, in dBm, if you have measured it. "
    "Received levels are then in dBm, and otherwise in dBFS."
)


class VisaConfig(DeviceConfig):
    """The keys that all instruments with a VISA address share."""

    driver: str
    resource: str = Field(
        min_length=1,
        description="The VISA address of the instrument, such as "
        '"TCPIP::192.0.2.10::5025::SOCKET" or "TCPIP::192.0.2.10::INSTR". Write "virtual" to '
        f"emulate the instrument. {_RADIO_ADDRESS}",
    )
    visa_library: str = Field(
        default="@py",
        description='The VISA library that opens the address. "@py" is pyvisa-py, which is '
        'installed with the testbed. "@ivi" is a library that you installed from an instrument '
        "maker.",
    )
    timeout_s: float = Field(default=10.0, gt=0, le=600, description=TIMEOUT_HELP)
    options: dict[str, Any] | None = Field(default=None, description=OPTIONS_HELP)

    @field_validator("options")
    @classmethod
    def _repeats_no_key(cls, value: dict[str, Any] | None) -> dict[str, Any] | None:
        for key in ("visa_library", "timeout_s"):
            if key in (value or {}):
                raise ValueError(f"{key} is a key of its own; write it beside driver")
        return value

    @model_validator(mode="after")
    def _is_more_than_a_host(self) -> Self:
        ours = self.driver not in RADIOS and any(self.driver in each for each in BUILT_IN.values())
        if ours and (
            bare := re.fullmatch(r"(?:ip:|tcp://)?(\d+(?:\.\d+){3})(?::(\d+))?", self.resource)
        ):
            raise ValueError(
                "an IP address alone is not a VISA address; "
                f'write resource = "TCPIP::{bare[1]}::{bare[2] or 5025}::SOCKET"'
            )
        return self


class LinkEndConfig(VisaConfig):
    """The keys that the transmitter and the receiver share, which are for a software radio."""

    gain_db: float | None = None
    full_scale_dbm: float | None = None

    @property
    def is_radio(self) -> bool:
        """Whether it is a software radio, with a fixed gain and with no marker or trigger."""
        return self.gain_db is not None

    @model_validator(mode="after")
    def _has_a_gain_if_it_is_a_radio(self) -> Self:
        if self.driver in RADIOS and not self.is_radio:
            raise ValueError(f"a software radio such as {self.driver} needs gain_db")
        instrument = self.driver not in RADIOS and any(self.driver in x for x in BUILT_IN.values())
        if instrument and (self.is_radio or self.full_scale_dbm is not None):
            raise ValueError("gain_db and full_scale_dbm are for a software radio; remove them")
        if self.full_scale_dbm is not None and not self.is_radio:
            raise ValueError("full_scale_dbm goes with gain_db")
        return self


class GeneratorConfig(LinkEndConfig):
    """The vector signal generator, which is the transmitter."""

    driver: str = Field(
        description='The family of the generator: "keysight-mxg" for a Keysight MXG or EXG, or '
        '"rs-smw" for a Rohde & Schwarz SMW or SMBV. A software radio that only transmits is '
        f'"usrp", "pluto" or "gnuradio". {OWN_DRIVER_HELP}'
    )
    gain_db: float | None = Field(
        default=None, description=f"For a software radio, its transmit gain in dB. {_GAIN}"
    )
    full_scale_dbm: float | None = Field(default=None, ge=-150, le=60, description=_TX_FULL_SCALE)


class AnalyserConfig(LinkEndConfig):
    """The signal analyser, which is the receiver and records IQ samples."""

    driver: str = Field(
        description='The family of the analyser: "keysight-xseries" for the Keysight X-Series, or '
        '"rs-fsw" for a Rohde & Schwarz FSW or FSV. A software radio that only receives is '
        f'"usrp", "pluto" or "gnuradio". {OWN_DRIVER_HELP}'
    )
    gain_db: float | None = Field(
        default=None, description=f"For a software radio, its receive gain in dB. {_GAIN}"
    )
    full_scale_dbm: float | None = Field(default=None, ge=-150, le=60, description=_RX_FULL_SCALE)
    max_level_dbm: float = Field(
        default=-20.0,
        ge=-80,
        le=30,
        description="The input range of the analyser at the start, in dBm: the highest level that "
        "it takes without overload. The testbed then adjusts the range to the signal.",
    )
    shared_reference: bool = Field(
        default=True,
        description="If true, the analyser must be locked to the generator's 10 MHz reference, "
        "and a run stops if it is not. Set it to false if there is no such cable. For a software "
        "radio, it is false unless you set it.",
    )
    triggered: bool = Field(
        default=True,
        description="If true, the generator's marker output starts each recording. Set it to "
        "false if no cable joins that output to the analyser's trigger input.",
    )

    @property
    def range_dbm(self) -> float:
        """The level that overloads the input at the start, which for a radio is its full scale."""
        return (self.full_scale_dbm or 0.0) if self.is_radio else self.max_level_dbm

    @model_validator(mode="before")
    @classmethod
    def _a_radio_runs_on_its_own_crystal(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("gain_db") is not None:
            return {"shared_reference": False, **values}
        return values


class RadioConfig(DeviceConfig):
    """One software radio, which transmits and receives.

    It takes the place of whichever of [generator] and [analyser] is left out.
    """

    driver: str = Field(
        description='The kind of radio: "usrp" for an Ettus USRP, "pluto" for an ADALM-Pluto, or '
        f'"gnuradio" for any radio behind a GNU Radio flowgraph. {OWN_DRIVER_HELP}'
    )
    resource: str = Field(
        min_length=1,
        description='The address of the radio, such as "type=b200,serial=31F0000" for a USRP, '
        '"ip:192.0.2.10" for a Pluto or "http://192.0.2.10:8080" for a flowgraph. Write "virtual" '
        "to emulate the radio.",
    )
    tx_gain_db: float | None = Field(default=None, description=f"The transmit gain in dB. {_GAIN}")
    tx_full_scale_dbm: float | None = Field(
        default=None, ge=-150, le=60, description=_TX_FULL_SCALE
    )
    rx_gain_db: float | None = Field(default=None, description=f"The receive gain in dB. {_GAIN}")
    rx_full_scale_dbm: float | None = Field(
        default=None, ge=-150, le=60, description=_RX_FULL_SCALE
    )
    timeout_s: float = Field(default=10.0, gt=0, le=600, description=TIMEOUT_HELP)
    options: dict[str, Any] | None = Field(
        default=None,
        description=f"{OPTIONS_HELP} The page on devices lists them for each kind of radio.",
    )

    @property
    def as_generator(self) -> GeneratorConfig:
        return GeneratorConfig(
            gain_db=self.tx_gain_db, full_scale_dbm=self.tx_full_scale_dbm, **self._shared
        )

    @property
    def as_analyser(self) -> AnalyserConfig:
        return AnalyserConfig(
            gain_db=self.rx_gain_db, full_scale_dbm=self.rx_full_scale_dbm, **self._shared
        )

    @property
    def _shared(self) -> dict[str, Any]:
        return self.model_dump(include={"driver", "resource", "timeout_s", "options"})

    @field_validator("options")
    @classmethod
    def _repeats_no_key(cls, value: dict[str, Any] | None) -> dict[str, Any] | None:
        return VisaConfig._repeats_no_key(value)


class VnaConfig(VisaConfig):
    """A vector network analyser (VNA), which measures the surface across a band of frequencies.

    Its port 1 feeds the transmit antenna, and its port 2 takes the receive antenna. A bench that
    has a VNA needs no [generator], [analyser] or [radio], except to send symbols.
    """

    driver: str = Field(
        description='The family of the VNA: "keysight-pna" for a Keysight PNA, E5080 or USB model, '
        '"keysight-ena" for an E5071C, E5061B or E5063A, "copper-mountain", or "rs-znb" for a '
        f"Rohde & Schwarz ZNB, ZNA, ZNL or ZVA. {OWN_DRIVER_HELP}"
    )
    allow_reverse_sweep: bool = Field(
        default=False,
        description="A two-port calibration, or a trace such as S22, makes a VNA send power out of "
        "port 2 too. That is refused unless this is true. Leave it false if the output of an "
        "amplifier is connected to port 2.",
    )
    clocks_surface: bool = Field(
        default=False,
        description="Set this to true if a cable joins the VNA's trigger output to the marker "
        "input of the controller. Measurements at a few frequencies are then much faster.",
    )


class SupplyConfig(VisaConfig):
    """The power supply of the amplifiers. Leave it out if the testbed is not to switch one."""

    driver: str = Field(
        description='The family of the supply: "keysight-e36300" for the Keysight E36300 series, '
        f'or "rs-hmp" for a Rohde & Schwarz HMP. {OWN_DRIVER_HELP}'
    )
    channel: int = Field(
        ge=1,
        le=4,
        description="The output channel that feeds the amplifiers, counted from 1. The other "
        "channels are never switched.",
    )
    volts: float = Field(gt=0, le=64, description="The voltage of that channel, in volts.")
    amps: float = Field(gt=0, le=20, description="The current limit of that channel, in amperes.")
