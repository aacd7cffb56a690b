"""The campaign file: what to send, at which powers, and for how long.

The docstring of each section and the description of each key are shown to users: in the manual, as
the comments of saved files, and under the form of the terminal app. The form has room for about 220
characters at 80 × 24.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from sim.constellation import Apsk, design, parse_rings
from sim.schemes import PLACED
from testbed.common.levels import RELATIVE, Levels
from testbed.common.paths import user_path
from testbed.common.quantities import TypedLevel
from testbed.config import toml_io
from testbed.config.toml_io import Section
from testbed.errors import InputError


def _keeping_its_unit(value: object, check: ValidatorFunctionWrapHandler) -> object:
    checked = check(value)
    return value if isinstance(value, TypedLevel) else checked


Dbm = Annotated[float, Field(ge=-150, le=60), WrapValidator(_keeping_its_unit)]
SchemeName = Literal[
    "apsk", "search", "free", "adapted", "psk", "star-qam-1", "star-qam-2", "nm", "hrm"
]
LOWEST_SYMBOL_RATE_HZ = 10.0


class Modulation(Section):
    """The constellation, and how the transmitter and the surface make it together."""

    rings: str = Field(
        default="4+12",
        description="The number of constellation points on each APSK ring, inner ring first, "
        'joined by "+". Each number must be a multiple of psk.',
    )
    psk: int = Field(
        default=4,
        description="The order A of the transmitter's PSK, a power of two. With 1, the "
        "transmitter sends no data and the surface sends every bit.",
    )
    mode: Literal["passive", "active", "active-off"] = Field(
        default="passive",
        description='How a pattern sets its amplitude. "passive": some elements reflect and the '
        'rest are OFF. "active": some amplify and the rest reflect, if the gain allows it. '
        '"active-off": some amplify and the rest are OFF.',
    )
    scheme: SchemeName = Field(
        default="apsk",
        description='The constellation. "apsk" uses the given rings. With as many points, '
        '"search" finds better rings, "free" places them freely, and "adapted" places them for '
        "the measured surface and room. The others are baselines.",
    )
    labelling: Literal["table", "best"] = Field(
        default="table",
        description='Which bits each pattern carries. "table" follows Table I of the paper. '
        '"best" searches for an order with a lower bit error rate.',
    )
    synthesis: Literal["paper", "total"] = Field(
        default="paper",
        description='How element states are chosen. "paper" takes the state nearest to the phase '
        'that the paper asks for. "total" aims the whole received field, static path included, at '
        "each constellation point, and needs no OFF state.",
    )

    beamforming: Literal["alternating", "relaxation"] = Field(
        default="alternating",
        description='How the beam of several antennas is chosen. "alternating" improves the beam '
        "and the board's real states in turn. \"relaxation\" is the paper's Algorithm 1, which "
        "takes many seconds.",
    )

    @field_validator("rings", mode="before")
    @classmethod
    def _rings_as_a_list(cls, value: object) -> object:
        """Accept `[4, 12]` too, which is how JSON results give the rings."""
        return "+".join(map(str, value)) if isinstance(value, list | tuple) else value

    @property
    def apsk(self) -> Apsk:
        return design(parse_rings(self.rings), self.psk)

    @property
    def patterns(self) -> int:
        """The number of patterns, P = M / A."""
        return sum(parse_rings(self.rings)) // self.psk

    @property
    def amplified(self) -> bool:
        return self.mode != "passive"

    @model_validator(mode="after")
    def _can_be_designed(self) -> Self:
        rings = parse_rings(self.rings)
        design(rings if self.scheme == "apsk" else (sum(rings),), self.psk)
        if self.labelling == "best" and self.scheme not in (*PLACED, "adapted"):
            raise ValueError('the baselines keep their own labelling; set labelling = "table"')
        if self.beamforming == "relaxation" and self.scheme == "adapted":
            raise ValueError('adapted points need beamforming = "alternating"')
        if self.scheme == "hrm" and not self.amplified:
            raise ValueError(
                'the hrm scheme sends its bits by switching amplifiers; set mode = "active"'
            )
        return self


class SweepSettings(Section):
    """The transmit powers to measure at, and how many symbols to send at each."""

    power_dbm: list[Dbm] = Field(
        default=[3.0, 5.0, 7.0, 9.0],
        min_length=1,
        description="The mean transmit powers to measure at, in dBm, or in dBFS if a software "
        'radio sends. Give a list, or a range as "start:stop:step", which includes the stop.',
    )
    min_errors: int = Field(
        default=300,
        ge=0,
        description="The run moves to the next power once it has counted this many symbol errors. "
        "With 0, it always sends max_symbols.",
    )
    max_symbols: int = Field(
        default=500_000,
        ge=1,
        description="The run moves to the next power after this many symbols, even if it has "
        "counted fewer errors than min_errors.",
    )
    block_symbols: int = Field(
        default=8192,
        ge=1,
        le=1_000_000,
        description="The number of payload symbols in one block. The analyser makes one recording "
        "for each block.",
    )


class Signal(Section):
    """The waveform: its symbol rate, its pulse shape and its pilots."""

    AUTOMATIC = ("symbol_rate_hz",)

    symbol_rate_hz: float = Field(
        default=10_000.0,
        ge=LOWEST_SYMBOL_RATE_HZ,
        le=1e8,
        examples=[2000.0],
        description="The symbol rate, in symbols per second. If it is left out, the rate is "
        "10,000, or the top rate of the board if that is lower.",
    )
    samples_per_symbol: int = Field(
        default=8,
        ge=4,
        le=64,
        description="The number of IQ samples in each symbol, at both the generator and the "
        "analyser.",
    )
    taper: float = Field(
        default=0.5,
        gt=0,
        le=1,
        description="The fraction of each symbol in which the pulse ramps up or down, which gives "
        "the elements time to settle. Times samples_per_symbol, it must be 4 or more.",
    )
    pilot_spacing: int = Field(
        default=16,
        ge=2,
        le=64,
        description="One symbol in this many is a pilot: a known symbol from which the receiver "
        "follows the gain and the phase.",
    )

    @property
    def rate_is_stated(self) -> bool:
        return toml_io.stated(self, "symbol_rate_hz") is not None

    @property
    def sample_rate_hz(self) -> float:
        return self.symbol_rate_hz * self.samples_per_symbol

    @model_validator(mode="after")
    def _ramps_are_sampled(self) -> Self:
        if self.taper * self.samples_per_symbol < 4:
            raise ValueError("taper × samples_per_symbol must be 4 or more; raise either")
        return self


class CalibrationSettings(Section):
    """How the response of each element is measured, unless a calibration is given."""

    AUTOMATIC = ("accuracy_deg",)

    power_dbm: Dbm | None = Field(
        default=None,
        examples=[10.0],
        description="The transmit power for calibrating and for checking the bench, in the "
        "unit of the sweep. If it is left out, the highest power of the sweep is used.",
    )
    accuracy_deg: float = Field(
        default=1.5,
        gt=0,
        le=45,
        examples=[1.5],
        description="Calibration averages until the RMS error of the elements' phases is below "
        "this, in degrees. If it is left out, ris calibrate goes to 1.5, and a run stops at about "
        "6, where more would gain under 0.05 dB.",
    )
    max_symbols: int = Field(
        default=500_000,
        ge=1000,
        description="Calibration stops after about this many symbols, even if it has not reached "
        "accuracy_deg.",
    )
    duration_s: float | None = Field(
        default=None,
        gt=0,
        le=1e5,
        examples=[20.0],
        description="Calibrate for this many seconds of transmission. If it is given, it replaces "
        "accuracy_deg, max_symbols and max_sweeps.",
    )
    method: Literal["coherent", "power"] = Field(
        default="coherent",
        description='"coherent" measures amplitude and phase. "power" uses received powers alone, '
        "so it needs no phase from the analyser, but it works only for a passive surface.",
    )
    readings: int | None = Field(
        default=None,
        ge=1,
        examples=[1024],
        description='The number of patterns that the "power" method measures. If it is left out, '
        "it is about 8 for each element or group, and more on one-bit or small boards.",
    )
    states: str = Field(
        default="shared",
        description='Where the state table (the reflection in each state) comes from. "shared" '
        'learns one for all elements, and "per-element" one for each, which is much slower. Or '
        "name a file that holds a table you measured.",
    )
    states_header: str | None = Field(
        default=None,
        examples=["code,magnitude_db,phase_deg"],
        description="The names of the columns of the state table's file, separated by commas, if "
        'it has no header line. Or what its own titles mean, such as "voltage=Ctrl".',
    )
    groups: str = Field(
        default="elements",
        pattern="^(elements|rows|columns|[1-9][0-9]*x[1-9][0-9]*)$",
        description='Which elements always switch together: "elements" (each by itself), "rows", '
        '"columns", or tiles such as "4x4". Groups help on a large surface with a weak signal.',
    )
    instrument: Literal["auto", "vna", "link"] = Field(
        default="auto",
        description='What ris calibrate measures with: the "vna", or the "link" that sends the '
        'symbols. "auto" takes the VNA if the bench has one. A run that has to calibrate always '
        "uses its link.",
    )
    band_hz: list[Annotated[float, Field(ge=9e3, le=1e12)]] | None = Field(
        default=None,
        examples=[[5.2e9, 5.8e9]],
        description="The first and the last frequency of a VNA's sweep, in Hz. If it is left out, "
        "the sweep reaches about 5 % to each side of frequency_hz, within the bench's limits.",
    )
    points: int = Field(
        default=201,
        ge=1,
        le=20_001,
        description="The number of frequencies in a VNA's sweep. With 1 and no band_hz, only "
        "frequency_hz is measured.",
    )
    if_bandwidth_hz: float = Field(
        default=10_000.0,
        ge=1,
        le=1e8,
        description="The IF bandwidth of a VNA, in Hz. A tenth of the bandwidth gives 10 dB less "
        "noise, and makes each sweep ten times as long.",
    )
    max_sweeps: int = Field(
        default=20_000,
        ge=1,
        description="A calibration with a VNA stops after about this many sweeps, even if it has "
        "not reached accuracy_deg. It always finishes one pass over its patterns.",
    )

    @field_validator("states", mode="before")
    @classmethod
    def _states_in_either_case(cls, value: object) -> object:
        return toml_io.either_case(value, "shared", "per-element")

    @field_validator("groups", mode="before")
    @classmethod
    def _groups_in_either_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @property
    def accuracy_is_stated(self) -> bool:
        return toml_io.stated(self, "accuracy_deg") is not None

    @property
    def state_file(self) -> str | None:
        return None if self.states in ("shared", "per-element") else self.states

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        if self.method == "power" and (self.states == "per-element" or self.duration_s):
            raise ValueError("per-element states and duration_s need the coherent method")
        if (band_hz := self.band_hz) is not None:
            if len(band_hz) != 2 or band_hz[0] > band_hz[1]:
                raise ValueError("band_hz takes two frequencies, the lower one first")
            if self.points == 1 and band_hz[0] < band_hz[1]:
                raise ValueError("band_hz needs 2 or more points")
        if self.states_header and not self.state_file:
            raise ValueError("states_header goes with a file of states")
        if self.method == "coherent" and self.readings:
            raise ValueError(
                'readings goes with the power method; remove it, or set method = "power"'
            )
        return self


class CorrectionSettings(Section):
    """How the chosen patterns are measured over the air, and corrected, before the sweep."""

    measure: bool = Field(
        default=True,
        description="If true, each chosen pattern is measured with known symbols, and detection "
        "and prediction use the measured points. If false, they use the calibration's model.",
    )
    max_rounds: int = Field(
        default=10,
        ge=0,
        le=100,
        description="The most rounds of moving a few elements to bring the measured points into "
        'place. With 0, or with synthesis = "paper", the patterns are measured but not changed.',
    )


class DriftSettings(Section):
    """What happens when the channel changes after it was calibrated."""

    limit_percent: float = Field(
        default=4.0,
        gt=0,
        description="How far the received patterns may move from where they should be before "
        "the run acts. It is an RMS distance, in percent of their RMS magnitude.",
    )
    action: Literal["warn", "correct", "recalibrate"] = Field(
        default="warn",
        description='What the run does when the drift exceeds the limit: "warn" goes on with a '
        'warning, "correct" measures and corrects the patterns again, which is quick, and '
        '"recalibrate" repeats the whole calibration.',
    )


class PayloadFiles(Section):
    """Files to send in place of random bits.

    A relative name is taken from the folder of the campaign file.
    """

    active_file: str | None = Field(
        default=None,
        examples=["active.bin"],
        description="A file to send in the transmitter's stream. If it is left out, random bits "
        "are sent.",
    )
    backscatter_file: str | None = Field(
        default=None,
        examples=["backscatter.bin"],
        description="A file to send in the surface's stream. If it is left out, random bits are "
        "sent.",
    )


class CaptureSettings(Section):
    """What the capture (the HDF5 file of a run) stores, and how often a block is tried."""

    keep_iq: bool = Field(
        default=False,
        description="If true, the capture also stores the raw IQ samples, so that the receiver "
        "can be run on them again. The file is then much larger.",
    )
    retries: int = Field(
        default=3,
        ge=0,
        le=100,
        description="How many more times a block is sent after it was rejected, for example "
        "because the analyser was overloaded.",
    )


class ComparisonSettings(Section):
    """How the measured error rates are judged against the predicted ones."""

    tolerance_db: float = Field(
        default=0.5,
        gt=0,
        le=10,
        description="The largest implementation loss that still counts as a match, in dB. That "
        "loss is the extra noise that the prediction would need to give the measured error rate.",
    )


class SimulatorSettings(Section):
    """The matched simulator, which computes a run from a calibration without any device."""

    noise_dbm: float | None = Field(
        default=None,
        ge=-300,
        le=30,
        examples=[-80.0],
        description="The noise power in one received symbol for --backend sim, in dBm, or in "
        "dBFS with a radio's calibration. If it is left out, the noise of the calibration is used.",
    )


class Campaign(Section):
    """The checked contents of a campaign file: what to send, at which powers, and for how long.

    Each section of the file is an attribute, as in `campaign.sweep.power_dbm`, and every key has a
    default. The object cannot be changed. Get one from `load_campaign`, and make a modified copy
    with `changed`.
    """

    name: str = Field(
        default="campaign",
        description="A short name for the campaign, which is shown on screens and in reports.",
    )
    note: str = Field(
        default="",
        description="Any text that you want stored in the capture, such as where the antennas "
        "stood.",
    )
    seed: int = Field(
        default=1,
        ge=0,
        lt=2**63,
        description="The seed for the random payload bits and calibration patterns. The same seed "
        "sends the same bits.",
    )
    frequency_hz: float = Field(
        default=5.5e9,
        ge=9e3,
        le=1e12,
        description='The carrier frequency, in Hz. You may also write it with a unit, as in "5.8 '
        'GHz".',
    )
    antennas: int = Field(
        default=1,
        ge=1,
        le=4,
        description="The number of transmit antennas. More than one need a transmitter with as "
        "many phase-coherent ports, and every power is then the total of all ports.",
    )
    modulation: Modulation = Modulation()
    sweep: SweepSettings = SweepSettings()
    signal: Signal = Signal()
    calibration: CalibrationSettings = CalibrationSettings()
    correction: CorrectionSettings = CorrectionSettings()
    drift: DriftSettings = DriftSettings()
    payload: PayloadFiles = PayloadFiles()
    capture: CaptureSettings = CaptureSettings()
    comparison: ComparisonSettings = ComparisonSettings()
    simulator: SimulatorSettings = SimulatorSettings()

    @property
    def calibration_power_dbm(self) -> float:
        """The transmit power for calibrating: the one given, or else the highest of the sweep."""
        asked = self.calibration.power_dbm
        return max(self.sweep.power_dbm) if asked is None else asked

    def check_power_unit(self, levels: Levels, whose: str) -> None:
        """Refuse a transmit power that was typed with another unit than that of `levels`."""
        for power in (*self.sweep.power_dbm, self.calibration.power_dbm):
            if isinstance(power, TypedLevel) and power.unit != levels.transmit:
                advice = ", or measure the radio's full scale and give it in the bench file"
                raise InputError(
                    f"a transmit power is given as {power:g} {power.unit}, but {whose} has its "
                    f"powers in {levels.transmit}. Give sweep.power_dbm and calibration.power_dbm "
                    f"in {levels.transmit}{advice * (levels.transmit == RELATIVE)}."
                )

    @model_validator(mode="after")
    def _can_be_calibrated(self) -> Self:
        if self.calibration.method == "power" and self.modulation.amplified:
            raise ValueError('an active surface needs calibration.method = "coherent"')
        if self.antennas > 1 and self.calibration.method == "power":
            raise ValueError('several antennas need calibration.method = "coherent"')
        if self.antennas > 1 and self.calibration.instrument == "vna":
            raise ValueError('a VNA measures one antenna; set calibration.instrument = "link"')
        if self.drift.action == "correct" and not self.correction.measure:
            raise ValueError('drift.action = "correct" needs correction.measure = true')
        return self


def load_campaign(path: str | Path | None = None) -> Campaign:
    """Read and check a campaign file.

    A relative file name inside it, such as that of a payload, is taken from the folder of the
    campaign file.

    Args:
        path: The TOML file. With None, the built-in campaign is returned. It has the default
            settings, except for its name and a calibration power of 10 dBm.

    Returns:
        The campaign, with defaults for the keys that the file leaves out.

    Raises:
        InputError: The file cannot be read, is not TOML, or has an unknown key or a bad value.

    Example:
        >>> import testbed
        >>> campaign = testbed.load_campaign()
        >>> campaign.modulation.rings, campaign.sweep.power_dbm
        ('4+12', [3.0, 5.0, 7.0, 9.0])
    """
    if path is None:
        return Campaign(name="built-in", calibration=CalibrationSettings(power_dbm=10.0))
    values = toml_io.read(user_path(path))
    if "surface" in map(str.lower, values):
        raise InputError(f"{path} is a bench file, not a campaign: give it as --bench {path}")
    campaign = toml_io.check(Campaign, values, str(path))
    folder = user_path(path).resolve().parent
    files = {key: str(folder / name) for key, name in campaign.payload if name is not None}
    table = campaign.calibration.state_file
    states = {"states": str(folder / table)} if table else {}
    return toml_io.changed(campaign, {"payload": files, "calibration": states})


def stored_campaign(toml: str, path: str | Path) -> Campaign:
    """Parse the campaign text that a capture stores. `path` names the capture in errors."""
    return toml_io.parse(Campaign, toml, f"the campaign in {path}")
