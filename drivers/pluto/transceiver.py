"""The settings of the Pluto's AD936x transceiver, each of which is read back."""

import math
import re

from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings
from drivers.transport.iiod import INVALID, IiodLink, IiodRefusal, write_request

RECEIVED_DATA, SENT_DATA = "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
_PHY = "ad9361-phy"
_RX, _RX_LO = f"{_PHY} INPUT voltage0", f"{_PHY} OUTPUT altvoltage0"
_TX, _TX_LO = f"{_PHY} OUTPUT voltage0", f"{_PHY} OUTPUT altvoltage1"
_RATE = f"{_RX} sampling_frequency"
_LEAST_TX_GAIN_DB, _TX_GAIN_STEP_DB = -89.75, 0.25
# The synthesisers round the sample rate and the carrier by a few hertz.
_ROUNDING_HZ = 50
_WIDEST_RANGE_HZ = 70e6, 6e9
_EXTEND = (
    "To extend it to 70 to 6000 MHz, log in to the Pluto as root with ssh, and run "
    "'fw_setenv attr_name compatible', 'fw_setenv attr_val ad9364', "
    "'fw_setenv compatible ad9364' and 'reboot'. See docs/how-to/use-a-pluto.md."
)


class Transceiver:
    """Uses the first antenna in each direction. Names come from the device's own description."""

    def __init__(self, name: str, link: IiodLink) -> None:
        self._name, self._link = name, link
        self._description = description = link.describe()
        for device in (_PHY, RECEIVED_DATA, SENT_DATA):
            if not description.matching(f"{device} .*"):
                raise DeviceError(
                    name, f"it is not a Pluto, since it has no {device}", "Check the address."
                )
        facts = description.facts
        self.identity = Identity(
            "Analog Devices",
            facts.get("hw_model", "PlutoSDR").removeprefix("Analog Devices "),
            facts.get("hw_serial") or "unknown",
            facts.get("fw_version") or "unknown",
        )
        # In its two-channel mode, revision C has a second transmitter on the same oscillator.
        gains = description.matching(rf"{_PHY} OUTPUT voltage\d hardwaregain")
        self._off = {f"{_TX_LO} powerdown": 1, **dict.fromkeys(gains, _LEAST_TX_GAIN_DB)}

    @property
    def off_requests(self) -> list[bytes]:
        """The messages that `switch_off` sends."""
        return [write_request(*setting) for setting in self._off.items()]

    def settings(self) -> Settings:
        numbers = {
            "sample_rate_hz": _RATE,
            "tx_frequency_hz": f"{_TX_LO} frequency",
            "tx_gain_db": f"{_TX} hardwaregain",
            "tx_bandwidth_hz": f"{_TX} rf_bandwidth",
            "rx_frequency_hz": f"{_RX_LO} frequency",
            "rx_gain_db": f"{_RX} hardwaregain",
            "rx_bandwidth_hz": f"{_RX} rf_bandwidth",
        }
        return {
            **{key: self._number(attribute) for key, attribute in numbers.items()},
            "rx_gain_control": self._link.read(f"{_RX} gain_control_mode"),
        }

    def runs_at(self, rate_hz: float) -> bool:
        return abs(self._number(_RATE) - rate_hz) <= _ROUNDING_HZ

    def set_rate(self, rate_hz: float) -> float:
        """Set the rate of both directions, with no optional filter, and return it as it is.

        What is right already is not written, since the chip would calibrate itself again.
        """
        if not self.runs_at(rate_hz):
            self._set(_RATE, round(rate_hz), _ROUNDING_HZ)
        # Other programs leave a filter on, which changes the gain. Its name depends on the version.
        for fir in self._description.matching(f"{_PHY} (INPUT out |in_out_)voltage_filter_fir_en"):
            self._ensure(fir, 0)
        actual_hz = self._number(_RATE)
        # They may also have left the FPGA dividing the rate by eight.
        for channel in (f"{RECEIVED_DATA} INPUT", f"{SENT_DATA} OUTPUT"):
            for rate in self._description.matching(f"{channel} voltage0 sampling_frequency"):
                self._ensure(rate, round(actual_hz), _ROUNDING_HZ)
        for port in (_RX, _TX):
            self._ensure(f"{port} rf_bandwidth", round(rate_hz), rate_hz / 10)
        return actual_hz

    def tune_receiver(self, frequency_hz: float, gain_db: float) -> None:
        self._tune(_RX_LO, frequency_hz)
        # A gain is dropped while the automatic control is on, and its range depends on the band.
        self._link.write(f"{_RX} gain_control_mode", "manual")
        if self._link.read(f"{_RX} gain_control_mode") != "manual":
            raise DeviceError(self._name, "its automatic gain control stays on", "Restart it.")
        if limits := self._range(f"{_RX} hardwaregain"):
            self._check_gain("receive", gain_db, *limits)
        self._set(f"{_RX} hardwaregain", gain_db)

    def tune_transmitter(self, frequency_hz: float, gain_db: float) -> None:
        self._check_gain("transmit", gain_db, _LEAST_TX_GAIN_DB, _TX_GAIN_STEP_DB, 0.0)
        self._tune(_TX_LO, frequency_hz)
        # The FPGA's tone generators take over whenever a buffer closes, even if they are disabled.
        for scale in self._description.matching(rf"{SENT_DATA} OUTPUT altvoltage\d+ scale"):
            self._ensure(scale, 0)

    def switch_on(self, gain_db: float) -> None:
        self._set(f"{_TX_LO} powerdown", 0)
        self._set(f"{_TX} hardwaregain", gain_db)

    def switch_off(self) -> None:
        """Stop the oscillator too, since its carrier leaks out at any gain."""
        for attribute, value in self._off.items():
            self._set(attribute, value)

    def is_on(self) -> bool:
        return not self._number(f"{_TX_LO} powerdown")

    def _tune(self, oscillator: str, frequency_hz: float) -> None:
        attribute = f"{oscillator} frequency"
        low_hz, *_, high_hz = self._range(attribute) or _WIDEST_RANGE_HZ
        possible = _WIDEST_RANGE_HZ[0] <= frequency_hz <= _WIDEST_RANGE_HZ[1]
        cause = f"it cannot tune to {frequency_hz / 1e6:g} MHz"
        if not low_hz <= frequency_hz <= high_hz:
            cause += f", since its range is {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz"
            raise DeviceError(self._name, cause, _EXTEND if possible else "Change frequency_hz.")
        try:
            self._set(attribute, round(frequency_hz), _ROUNDING_HZ)
        except IiodRefusal as error:
            # Old firmware does not state its range.
            if error.number == INVALID:
                raise DeviceError(self._name, cause, _EXTEND) from error
            raise

    def _check_gain(self, which: str, gain_db: float, low: float, step: float, high: float) -> None:
        if not low <= gain_db <= high or abs(math.remainder(gain_db - low, step or 1)) > 1e-6:
            raise DeviceError(
                self._name,
                f"it has no {which} gain of {gain_db:g} dB at this frequency",
                f"Choose one from {low:g} to {high:g} dB, in steps of {step:g} dB.",
            )

    def _range(self, attribute: str) -> tuple[float, float, float] | None:
        """Return the lowest value, the step and the highest value, if the firmware states them."""
        if f"{attribute}_available" not in self._description.attributes:
            return None
        number = r"(-?\d+(?:\.\d+)?)"
        text = self._link.read(f"{attribute}_available")
        found = re.fullmatch(rf"\[{number} {number} {number}\]", text)
        return (float(found[1]), float(found[2]), float(found[3])) if found else None

    def _ensure(self, attribute: str, value: float, tolerance: float = 1e-6) -> None:
        if abs(self._number(attribute) - value) > tolerance:
            self._set(attribute, value, tolerance)

    def _set(self, attribute: str, value: float, tolerance: float = 1e-3) -> None:
        self._link.write(attribute, f"{value:.2f}".removesuffix(".00"))
        if not abs((actual := self._number(attribute)) - value) <= tolerance:
            raise DeviceError(
                self._name,
                f"{attribute} was set to {value:.12g}, and reads {actual:.12g}",
                "Close any other program that uses it, or restart it.",
            )

    def _number(self, attribute: str) -> float:
        text = self._link.read(attribute)
        if not (found := re.fullmatch(r"(-?\d+(?:\.\d+)?)( dB)?", text)):
            raise DeviceError(self._name, f"{attribute} reads {text[:40]!r}, which is not a number")
        return float(found[1])
