"""The attributes of an emulated Pluto. Names and values at boot follow firmware v0.32."""

import errno
import math
from typing import NamedTuple

PHY, DAC, ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"

_CRYSTAL_HZ = 40_000_159
_RF_MODULUS, _BASEBAND_MODULUS = 8_388_593, 2_088_960
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")


class Attribute(NamedTuple):
    """`kind` is INPUT or OUTPUT for a channel's attribute, and DEBUG or empty for a device's."""

    device: str
    kind: str
    channel: str
    name: str


def _receiver(name: str) -> Attribute:
    return Attribute(PHY, "INPUT", "voltage0", name)


def _output(channel: str, name: str, device: str = PHY) -> Attribute:
    return Attribute(device, "OUTPUT", channel, name)


RX_LO, TX_LO = _output("altvoltage0", "frequency"), _output("altvoltage1", "frequency")
RX_GAIN, TX_GAIN = _receiver("hardwaregain"), _output("voltage0", "hardwaregain")
GAIN_MODE, TX_POWERDOWN = _receiver("gain_control_mode"), _output("altvoltage1", "powerdown")
FIR = Attribute(PHY, "INPUT", "out", "voltage_filter_fir_en")


def refusal(number: int = errno.EINVAL) -> OSError:
    """The numbers used here are the same on Linux, macOS and Windows."""
    return OSError(number, "refused")


class EmulatedTransceiver:
    """Holds the settings, and refuses or rounds new ones as the Linux drivers do."""

    def __init__(self, extended: bool, two_channels: bool) -> None:
        self._tuning_hz = (70_000_000, 6_000_000_000) if extended else (325_000_000, 3_800_000_000)
        self._rate_hz, self._division = 30_720_000, {ADC: 1, DAC: 1}
        self.numbers: dict[Attribute, float] = {
            RX_LO: 2_400_000_000,
            TX_LO: 2_450_000_000,
            RX_GAIN: 71,
            FIR: 0,
            TX_POWERDOWN: 0,
            _receiver("rf_bandwidth"): 18_000_000,
            _output("voltage0", "rf_bandwidth"): 18_000_000,
        }
        self.texts = {GAIN_MODE: "slow_attack", Attribute(PHY, "", "", "filter_fir_config"): ""}
        self.antennas = 1 + two_channels
        for antenna in range(self.antennas):
            self.numbers[_output(f"voltage{antenna}", "hardwaregain")] = -10
        # Each antenna has two tones on I, then two on Q.
        for tone in range(4 * self.antennas):
            at_boot = {"raw": 1, "scale": 0.25, "frequency": 9_279_985}
            for name, value in (at_boot | {"phase": 90_000 * (tone % 4 < 2)}).items():
                self.numbers[_output(f"altvoltage{tone}", name, DAC)] = value

    @property
    def attributes(self) -> list[Attribute]:
        return [*self.numbers, *self.texts, *self._derived()]

    def rate_hz(self, device: str) -> int:
        """The rate of a data device, whose FPGA filter may divide the converters' rate by 8."""
        return self._rate_hz // self._division[device]

    @property
    def gain_range_db(self) -> tuple[int, int]:
        """The receiver has a gain table for each of three bands."""
        frequency_hz = self.numbers[RX_LO]
        return (-1, 73) if frequency_hz <= 1.3e9 else (-3, 71) if frequency_hz <= 4e9 else (-10, 62)

    def tone(self, number: int, name: str) -> float:
        return self.numbers[_output(f"altvoltage{number}", name, DAC)]

    def read(self, attribute: Attribute) -> str:
        if attribute not in self.numbers:
            return (self.texts | self._derived())[attribute]
        form = {"hardwaregain": "{:.6f} dB", "scale": "{:.6f}"}.get(attribute.name, "{:.0f}")
        return form.format(self.numbers[attribute])

    def write(self, attribute: Attribute, text: str) -> None:
        if attribute in self.texts:
            if attribute == GAIN_MODE and text not in _GAIN_MODES:
                raise refusal()
            self.texts[attribute] = text
            return
        if attribute not in self.numbers and attribute.name != "sampling_frequency":
            raise refusal(errno.EACCES)
        try:
            value = float(text) if attribute.name in ("hardwaregain", "scale") else int(text)
        except ValueError:
            raise refusal() from None
        if attribute.name == "sampling_frequency":
            self._set_rate(attribute.device, int(value))
        elif attribute.name == "raw":
            self.numbers |= {each: bool(value) for each in self.numbers if each.name == "raw"}
        elif attribute != RX_GAIN or self.texts[GAIN_MODE] == "manual":
            self.numbers[attribute] = self._accepted(attribute, value)
        low_db, high_db = self.gain_range_db
        self.numbers[RX_GAIN] = min(max(self.numbers[RX_GAIN], low_db), high_db)

    def _accepted(self, attribute: Attribute, value: float) -> float:
        if attribute in (RX_LO, TX_LO):
            _require(value, *self._tuning_hz)
            # The oscillator runs between 6 and 12 GHz, and is divided by a power of two.
            divider = 2 ** max(math.ceil(math.log2(6e9 / value)), 1)
            step_hz = 2 * _CRYSTAL_HZ / _RF_MODULUS / divider
            return float(round(value / step_hz) * step_hz // 2 * 2)
        if attribute == RX_GAIN:
            return int(_require(value, *self.gain_range_db))
        if attribute.name == "hardwaregain":
            return math.ceil(4 * _require(value, -89.75, 0)) / 4
        if attribute == FIR and not value:
            _require(self._rate_hz, 2_083_333, math.inf)
        return _require(value, 0, 1) if attribute.name == "scale" else value

    def _set_rate(self, device: str, rate_hz: int) -> None:
        if device != PHY:
            if (division := round(self._rate_hz / max(rate_hz, 1))) not in (1, 8):
                raise refusal()
            self._division[device] = division
            return
        _require(rate_hz, self._lowest_rate_hz, 61_440_000)
        step_hz = _CRYSTAL_HZ / _BASEBAND_MODULUS / 2 ** int(math.log2(1430e6 / rate_hz))
        self._rate_hz = int(rate_hz // step_hz * step_hz)

    @property
    def _lowest_rate_hz(self) -> int:
        return 520_833 if self.numbers[FIR] else 2_083_333

    def _derived(self) -> dict[Attribute, str]:
        rate, tuning = self._rate_hz, "[{} 1 {}]".format(*self._tuning_hz)
        chain = f"DAC:{4 * rate} T2:{4 * rate} T1:{2 * rate} TF:{rate} TXSAMP:{rate}"
        values = {
            _output("altvoltage0", "frequency_available"): tuning,
            _output("altvoltage1", "frequency_available"): tuning,
            _receiver("hardwaregain_available"): "[{} 1 {}]".format(*self.gain_range_db),
            _receiver("sampling_frequency"): str(rate),
            _receiver("sampling_frequency_available"): f"[{self._lowest_rate_hz} 1 61440000]",
            _output("voltage0", "sampling_frequency"): str(rate),
            Attribute(PHY, "", "", "tx_path_rates"): f"BBPLL:{32 * rate} {chain}",
        }
        for device, kind in ((ADC, "INPUT"), (DAC, "OUTPUT")):
            for index in range(2 * self.antennas):
                own = Attribute(device, kind, f"voltage{index}", "sampling_frequency")
                values[own] = str(self.rate_hz(device))
                values[own._replace(name=f"{own.name}_available")] = f"{rate} {rate // 8} "
        return values


def _require(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise refusal()
    return value
