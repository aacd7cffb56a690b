"""The settings of the emulated USRP, which it coerces and clips in silence as UHD does."""

import math
from typing import Any

from sim.bench.rf.radio_ports import RadioPorts

_RANGE_HZ = 50e6, 6e9
_MASTER_CLOCK_HZ = 5e6, 61.44e6
# As coarse as the synthesisers of the X series, so that the digital mixer always has work to do.
_LO_STEP_HZ = 12_211.0
_LOCK_S = 0.002
# The output of a full-scale tone, and the input that gives one, at a gain of 0 dB.
_TX_FULL_SCALE_DBM, _RX_FULL_SCALE_DBM = -80.0, 0.0
_GPIO_PINS = 0xFF
_GPIO_REGISTERS = ("CTRL", "DDR", "OUT", "ATR_0X", "ATR_RX", "ATR_TX", "ATR_XX")


class UhdError(Exception):
    """Reaches the caller as the RuntimeError that UHD would raise."""


class State:
    """A B210's settings, which outlast a program that has gone.

    The channels of the transmit stream feed the scene's antennas in order, and the first channel
    of the receive stream has the receiver's. With more than two channels, as an X410 has, the
    ranges are still a B210's.

    Attributes:
        shared: The settings of the whole radio.
        channels: Those of each channel.
        mixer_hz: What the transmitter's digital mixer adds to its local oscillator.
    """

    def __init__(self, ports: RadioPorts) -> None:
        self._ports, self._path = ports, ports.signal_path
        count = self._path.settings.usrp_channels
        model = "B210" if count == 2 else f"USRP with {count} channels"
        self.shared: dict[str, Any] = {
            "info": {"mboard_id": model, "mboard_serial": f"VIRTUAL-{ports.role}"},
            "channels": count,
            "master_clock": 16e6,
            "clock_source": "internal",
            "clock_sources": ["internal", "external"],
            **{"tx_rate": 1e6, "tx_freq": 100e6, "tx_gain_range": (0.0, 89.75, 0.25)},
            **{"rx_rate": 1e6, "rx_freq": 100e6, "rx_gain_range": (0.0, 76.0, 1.0)},
            **{"tx_antennas": ["TX/RX"], "rx_antennas": ["TX/RX", "RX2"]},
            **{f"FP0 {name}": 0 for name in _GPIO_REGISTERS},
        }
        own = {"tx_gain": 0.0, "rx_gain": 76.0, "tx_antenna": "TX/RX", "rx_antenna": "RX2"}
        self.channels: list[dict[str, Any]] = [{**own, "agc": True} for _ in range(count)]
        self.streamed = {"tx": [0], "rx": [0]}
        self._open = {"tx": 0, "rx": 0}
        self.mixer_hz, self._zero_s, self._tuned_s = 0.0, 0.0, -math.inf
        self._asked_hz: dict[str, float] = {}
        self._clock_is_fixed = False

    def get(self, name: str, channel: int) -> Any:
        sensors = {
            "lo_locked": self._path.now_s > self._tuned_s + _LOCK_S,
            "ref_locked": self.shared["clock_source"] == "external"
            and "reference" not in self._path.settings.unplugged,
        }
        values = self.shared | self._channel(channel) | sensors
        if name not in values:
            raise UhdError(f"LookupError: Path not found in tree: {name}")
        return values[name]

    def choose(self, name: str, value: str, channel: int) -> None:
        if value not in self.shared[f"{name}s"]:
            raise UhdError(f"ValueError: {value} is no valid {name}")
        (self.shared if name in self.shared else self._channel(channel))[name] = value

    def set_rate(self, side: str, rate_hz: float) -> None:
        if rate_hz > _MASTER_CLOCK_HZ[1]:
            raise UhdError("ValueError: the sampling rate exceeds the maximum tick rate")
        self._asked_hz[side] = rate_hz
        doublings = min(math.floor(math.log2(_MASTER_CLOCK_HZ[1] / rate_hz)), 8)
        self._clock(self.shared["master_clock"] if self._clock_is_fixed else rate_hz * 2**doublings)

    def set_master_clock(self, rate_hz: float) -> None:
        self._clock_is_fixed = True
        self._clock(rate_hz)

    def tune(self, side: str, target_hz: float, lo_hz: float, channel: int) -> list[float]:
        self._channel(channel)
        target_hz = _clipped(target_hz, *_RANGE_HZ)
        lo_hz = round(_clipped(lo_hz, *_RANGE_HZ) / _LO_STEP_HZ) * _LO_STEP_HZ
        clock_hz = self.shared["master_clock"]
        step_hz = clock_hz / 2**32
        shift_hz = round(_clipped(target_hz - lo_hz, -clock_hz / 2, clock_hz / 2) / step_hz)
        shift_hz *= step_hz
        self.shared[f"{side}_freq"], self._tuned_s = lo_hz + shift_hz, self._path.now_s
        if side == "tx":
            self.mixer_hz = shift_hz
            if self._ports.role != "analyser":
                self._path.scene.retune()
            self.drive_output()
        return [target_hz, lo_hz, shift_hz if side == "tx" else -shift_hz]

    def set_gain(self, side: str, gain_db: float, channel: int) -> None:
        least_db, most_db, step_db = self.shared[f"{side}_gain_range"]
        own = self._channel(channel)
        if side == "tx" or not own["agc"]:
            own[f"{side}_gain"] = round(_clipped(gain_db, least_db, most_db) / step_db) * step_db
        if side == "tx":
            self.drive_output()

    def set_agc(self, on: bool, channel: int) -> None:
        self._channel(channel)["agc"] = on

    def set_gpio(self, name: str, value: int, mask: int) -> None:
        self.shared[name] = (self.get(name, 0) & ~mask | value & mask) & _GPIO_PINS

    def open_stream(self, side: str, cpu_format: str, channels: list[int]) -> None:
        if cpu_format != "fc32":
            raise UhdError("NotImplementedError: only fc32 is emulated")
        for channel in channels:
            self._channel(channel)
        opened = self._open | {side: len(channels)}
        if len(self.channels) == 2 and sum(opened.values()) == 3:
            raise UhdError("RuntimeError: a B210 cannot stream two channels one way, one the other")
        self._open, self.streamed[side] = opened, channels

    def close_streams(self) -> None:
        self._open = {"tx": 0, "rx": 0}

    def set_time(self, time_s: float) -> None:
        self._zero_s = self._path.now_s - time_s

    def get_time(self) -> float:
        return self.radio_s(self._path.now_s)

    def radio_s(self, bench_s: float) -> float:
        """Convert a time of the bench's clock to the radio's."""
        return bench_s - self._zero_s

    def bench_s(self, radio_s: float) -> float:
        """Convert a time of the radio's clock to the bench's."""
        return radio_s + self._zero_s

    @property
    def marks_bursts(self) -> bool:
        """Whether a pin is an output that is high just while the radio transmits."""
        bits = {name: self.shared[f"FP0 {name}"] for name in _GPIO_REGISTERS}
        high = bits["DDR"] & bits["CTRL"] & bits["ATR_TX"] & bits["ATR_XX"]
        return 0 in self.streamed["tx"] and bool(high & ~bits["ATR_0X"] & ~bits["ATR_RX"])

    @property
    def rx_full_scale_dbm(self) -> float:
        own = self.channels[self.streamed["rx"][0]]
        return float(_RX_FULL_SCALE_DBM - own["rx_gain"])

    def drive_output(self) -> None:
        """The carrier leaks at any gain, so more than the lowest counts as transmitting."""
        port, gain_db = self._ports.transmit, max(own["tx_gain"] for own in self.channels)
        on = gain_db > 0 or port.busy_until_s > self._path.now_s
        level_dbm = _TX_FULL_SCALE_DBM + self.channels[self.streamed["tx"][0]]["tx_gain"]
        port.set(self.shared["tx_freq"], level_dbm if on else -math.inf, on)
        for port, channel in zip(self._ports.transmits[1:], self.streamed["tx"][1:], strict=False):
            gain_db = self.channels[channel]["tx_gain"]
            level_dbm = _TX_FULL_SCALE_DBM + gain_db if gain_db > 0 else -math.inf
            port.set(self.shared["tx_freq"], level_dbm, on)

    def _clock(self, rate_hz: float) -> None:
        """Set the master clock, and each sample rate to the nearest that it can be divided to."""
        rate_hz, before_hz = _clipped(rate_hz, *_MASTER_CLOCK_HZ), self.shared["master_clock"]
        # The counter of ticks runs on, and is now read at another rate.
        self.set_time(self.get_time() * before_hz / rate_hz)
        self.shared["master_clock"] = rate_hz
        divisors = [*range(1, 128), *range(128, 256, 2), *range(256, 513, 4)]
        for side, asked_hz in self._asked_hz.items():
            divisor = min(divisors, key=lambda each: abs(each - rate_hz / asked_hz))
            self.shared[f"{side}_rate"] = rate_hz / divisor

    def _channel(self, channel: int) -> dict[str, Any]:
        if channel >= len(self.channels):
            raise UhdError(f"LookupError: IndexError: channel {channel} out of range")
        return self.channels[channel]


def _clipped(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
