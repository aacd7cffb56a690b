"""One channel of a Keysight E36300 bench supply."""

from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings
from drivers.scpi import Scpi


class KeysightE36300:
    """Every command names the channel, and the supply is never reset: it may feed other things."""

    def __init__(
        self, resource: str, channel: int, *, visa_library: str = "@py", timeout_s: float = 5
    ) -> None:
        self._scpi = Scpi("Supply", resource, visa_library=visa_library, timeout_s=timeout_s)
        if channel not in (1, 2, 3):
            raise DeviceError(self._scpi.name, f"it has channels 1 to 3, not {channel!r}")
        self._identity = self._scpi.identify(r"E363\d\dA", "Keysight E36300")
        self._channel = int(channel)
        self._list = f"(@{self._channel})"
        self._configured = False

    @property
    def identity(self) -> Identity:
        return self._identity

    def settings(self) -> Settings:
        scpi = self._scpi
        return {
            "channel": self._channel,
            "powered": self.is_powered(),
            "volts": scpi.number(f"VOLT? {self._list}"),
            "amps": scpi.number(f"CURR? {self._list}"),
            "measured_volts": scpi.number(f"MEAS:VOLT? {self._list}"),
            "measured_amps": scpi.number(f"MEAS:CURR? {self._list}"),
        }

    def configure(self, volts: float, amps: float) -> None:
        scpi = self._scpi
        self._configured = False
        if not (volts > 0 and amps > 0):
            raise DeviceError(scpi.name, "the voltage and the current limit must be above zero")
        scpi.errors()  # Not ours.
        scpi.set_number("CURR", amps, tolerance=0.002, channel=self._list)
        scpi.set_number("VOLT", volts, tolerance=0.01, channel=self._list)
        self._configured = True

    def set_power(self, on: bool) -> None:
        scpi = self._scpi
        if on and not self._configured:
            raise DeviceError(scpi.name, "its voltage has not been set", "Configure it first.")
        command = f"OUTP {on:d},{self._list}"
        scpi.switch(f"channel {self._channel}", on, lambda: scpi.write(command), self.is_powered)

    def is_powered(self) -> bool:
        return self._scpi.flag(f"OUTP? {self._list}")

    def close(self) -> None:
        self._scpi.close()
