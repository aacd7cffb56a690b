"""One channel of a Rohde & Schwarz HMP or NGP bench supply.

A channel is live while it is marked and the master switch is on. The master serves all channels,
so this driver switches by the mark, never lowers the master, and never resets the supply.
"""

from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings
from drivers.scpi import Scpi


class RsHmp:
    def __init__(
        self, resource: str, channel: int, *, visa_library: str = "@py", timeout_s: float = 5
    ) -> None:
        self._scpi = Scpi("Supply", resource, visa_library=visa_library, timeout_s=timeout_s)
        self._identity = self._scpi.identify(
            r"HMP[24]0[234]0|NGP8\d[24]", "Rohde & Schwarz HMP or NGP"
        )
        count = int(self._identity.model[5])  # In both families this digit counts the channels.
        self._channels = range(1, count + 1)
        if channel not in self._channels:
            self.close()
            raise DeviceError(self._scpi.name, f"it has channels 1 to {count}, not {channel!r}")
        self._channel = int(channel)
        self._configured = False

    @property
    def identity(self) -> Identity:
        return self._identity

    def settings(self) -> Settings:
        scpi = self._scpi
        return {
            "channel": self._channel,
            "powered": self.is_powered(),  # Selects the channel for the rest.
            "volts": scpi.number("VOLT?"),
            "amps": scpi.number("CURR?"),
            "measured_volts": scpi.number("MEAS:VOLT?"),
            "measured_amps": scpi.number("MEAS:CURR?"),
        }

    def configure(self, volts: float, amps: float) -> None:
        scpi = self._scpi
        self._configured = False
        if not (volts > 0 and amps > 0):
            raise DeviceError(scpi.name, "the voltage and the current limit must be above zero")
        scpi.errors()  # Not ours.
        self._select(self._channel)
        scpi.set_number("CURR", amps, tolerance=0.002)
        scpi.set_number("VOLT", volts, tolerance=0.01)
        self._configured = True

    def set_power(self, on: bool) -> None:
        if on and not self._configured:
            raise DeviceError(
                self._scpi.name, "its voltage has not been set", "Configure it first."
            )
        send = self._send_on if on else self._send_off
        self._scpi.switch(f"channel {self._channel}", on, send, self.is_powered)

    def is_powered(self) -> bool:
        return self._is_marked(self._channel) and self._scpi.flag("OUTP:GEN?")

    def close(self) -> None:
        self._scpi.close()

    def _send_on(self) -> None:
        scpi = self._scpi
        master_on = scpi.flag("OUTP:GEN?")
        for other in () if master_on else self._channels:
            if other != self._channel and self._is_marked(other):
                raise DeviceError(
                    scpi.name,
                    f"its master switch is off, and would switch on channel {other} too",
                    f"At the front panel, deselect channel {other} or press Output.",
                )
        self._select(self._channel)
        scpi.write("OUTP:SEL 1")
        if not master_on:
            scpi.write("OUTP:GEN 1")

    def _send_off(self) -> None:
        self._select(self._channel)
        self._scpi.write("OUTP:SEL 0")

    def _is_marked(self, channel: int) -> bool:
        self._select(channel)
        return self._scpi.flag("OUTP:SEL?")

    def _select(self, channel: int) -> None:
        """Before every use, since the front panel and other programs move the selection."""
        self._scpi.write(f"INST:NSEL {channel}")
        if self._scpi.number("INST:NSEL?") != channel:
            raise self._scpi.distrust(
                f"it did not select channel {channel}", "Check that nothing else is controlling it."
            )
