"""The driver for Ettus USRP software radios, through UHD in a child process.

UHD's Python bindings are built for one interpreter and one NumPy, which are seldom ours. `child` is
the script that runs under that interpreter, `process` talks to it, and `interpreter` finds it.
"""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings
from drivers.radio import SoftwareRadio
from drivers.usrp.interpreter import find_python
from drivers.usrp.process import SessionLost, UhdProcess

__all__ = ["Usrp"]

# The child's own deadlines should pass first, since it can say more about the cause.
_GRACE_S = 1.0
# A networked USRP stays claimed for about two seconds after its holder has died.
_CLAIM_S = 3.0
# A new child is told the last of each of these again. It is never told to switch on.
_KEPT = ("set_clock_source", "tune_transmitter", "tune_receiver", "use_ports", "load")


class Usrp(SoftwareRadio):
    """An Ettus USRP, such as a B210 or an X310, as a generator, an analyser or both.

    Bursts and recordings are timed by the radio's own clock. If this program dies, the child
    process turns the transmitter off. If the child dies, a new one is started to do so.

    Args:
        resource: UHD's device arguments, such as `type=b200,serial=31F0000` or `addr=192.0.2.10`.
        timeout_s: The longest that the radio may stay silent, in seconds.
        python: The path of a Python that can import UHD. With None, the usual places are tried.
        uhd_path: A folder that holds the package `uhd`, if that Python does not find it alone.
        sample_rate_hz: The sample rate of both halves. The radio takes the nearest that it has.
        master_clock_hz: The master clock, which the sample rate divides. With None, UHD chooses.
        clock_source: `"internal"`, `"external"` or `"gpsdo"`. With None, it is left as it is.
        tx_channel: The transmit channel, counted from 0.
        tx_ports: How many transmit channels have an antenna, from `tx_channel` upwards. A campaign
            can use up to this many `antennas`.
        rx_channel: The receive channel, counted from 0.
        tx_antenna: The connector that transmits.
        rx_antenna: The connector that receives.
        tx_lo_offset_hz: How far from the carrier the transmitter's local oscillator is tuned, and
            its leakage with it.
        lead_s: The least time ahead for which a burst is timed. It grows if the host is slow.
        marker_pin: The bit of the GPIO bank that is high during each burst, or None for no pin.
        gpio_bank: The GPIO bank of that pin.
        open_timeout_s: The longest that opening may take, which includes loading the FPGA.

    Raises:
        DeviceError: UHD is not installed, the radio cannot be opened, or an option is invalid.
    """

    def __init__(
        self,
        resource: str,
        *,
        timeout_s: float = 10.0,
        python: str | None = None,
        uhd_path: str | None = None,
        sample_rate_hz: float = 2e6,
        master_clock_hz: float | None = None,
        clock_source: str | None = None,
        tx_channel: int = 0,
        rx_channel: int = 0,
        tx_antenna: str = "TX/RX",
        rx_antenna: str = "RX2",
        tx_lo_offset_hz: float = 0.0,
        lead_s: float = 0.005,
        marker_pin: int | None = None,
        gpio_bank: str = "FP0",
        open_timeout_s: float = 90.0,
        tx_ports: int = 1,
    ) -> None:
        self.name, self._resource = f"USRP at {resource}", resource
        number = self._number
        self._options: dict[str, Any] = {
            "timeout_s": number("timeout_s", timeout_s, 0.001, 600.0),
            "sample_rate_hz": number("sample_rate_hz", sample_rate_hz, 1e4, 5e8),
            "master_clock_hz": number("master_clock_hz", master_clock_hz, 1e5, 1e9),
            "clock_source": clock_source,
            "tx_channel": number("tx_channel", tx_channel, 0, 63),
            "tx_ports": number("tx_ports", tx_ports, 1, 4),
            "rx_channel": number("rx_channel", rx_channel, 0, 63),
            "tx_antenna": tx_antenna,
            "rx_antenna": rx_antenna,
            "tx_lo_offset_hz": number("tx_lo_offset_hz", tx_lo_offset_hz, -1e8, 1e8),
            "lead_s": number("lead_s", lead_s, 0.0001, 2.0),
            "marker_pin": number("marker_pin", marker_pin, 0, 31),
            "gpio_bank": gpio_bank,
        }
        self._open_timeout_s = number("open_timeout_s", open_timeout_s, 0.001, 600.0)
        if "virtual" in resource.lower() and not uhd_path:
            raise DeviceError(
                self.name,
                "a virtual address needs the options that its emulator gives",
                "Use the bench file that ris emulate writes.",
            )
        self._uhd_path = [str(uhd_path)] if uhd_path else []
        self._python = str(python or find_python(self.name, self._uhd_path))
        self.ports, self.marks_bursts = tx_ports, marker_pin is not None
        if self.marks_bursts and tx_channel:
            raise DeviceError(self.name, "marker_pin follows only transmit channel 0")
        self._kept: dict[str, Sequence[Any] | bytes] = {}
        self._lock, self._closed, self._transmits = threading.RLock(), False, False
        self._on = False
        # Why a transmitter that should be on is not. It stands until the next switching.
        self._interruption: DeviceError | None = None
        self._process: UhdProcess | None = None
        self._burst_s = 0.0
        self._open(self._open_timeout_s)

    def settings(self) -> Settings:
        """Read the settings of both halves back from the radio."""
        chosen = ("tx_channel", "tx_ports", "rx_channel", "tx_lo_offset_hz")
        return {**self._ask("settings"), **{key: self._options[key] for key in chosen}}

    def close(self) -> None:
        """End the child process, which switches off a transmitter that was used."""
        with self._lock:
            process = self._process
            if process and process.ended.is_set():
                self._replace(process, process.loss())
            self._closed, process, self._process = True, self._process, None
        if process:
            process.close()

    def tune_transmitter(self, frequency_hz: float, gain_db: float) -> None:
        """Tune the transmitter and note its gain, but leave it off."""
        self._transmits, self._on, self._interruption = True, False, None
        self._ask("tune_transmitter", (float(frequency_hz), float(gain_db)))

    def switch_transmitter(self, on: bool) -> None:
        """Apply the gain, or end any burst and turn the gain right down."""
        self._transmits, self._on, self._interruption = True, on, None
        try:
            self._ask("switch", [bool(on)])
        except SessionLost:
            # If there is a new child, it has confirmed that the transmitter is off.
            if on or self._process is None:
                raise

    def is_transmitter_on(self) -> bool:
        """Ask whether bursts are allowed, or the transmit gain is above its lowest."""
        on = bool(self._ask("is_on"))
        self._require_uninterrupted()
        return on

    def load_burst(self, samples: NDArray[np.complex64]) -> None:
        """Hand the child the samples that `send_burst` sends."""
        rows = np.atleast_2d(np.asarray(samples, np.complex64))
        if self._kept.get("use_ports", [1]) != [len(rows)]:
            self._kept.pop("load", None)
            self._ask("use_ports", [len(rows)])
        self._ask("load", rows.tobytes())
        self._burst_s = max(self._burst_s, rows.shape[1] / self.sample_rate_hz)

    def send_burst(self) -> float | None:
        """Time a burst, and return its start in sample time. With no stream, wait for its end."""
        start_s: float | None = self._ask("send_burst", waits=True)
        self._require_uninterrupted()
        return start_s

    def tune_receiver(self, frequency_hz: float, gain_db: float) -> None:
        """Tune the receiver, switch its automatic gain control off and fix its gain."""
        self._ask("tune_receiver", (float(frequency_hz), float(gain_db)))

    def start_stream(self) -> None:
        """Time the start of a stream."""
        self._ask("start_stream", waits=True)

    def read_stream(self) -> NDArray[np.complex64]:
        """Return the samples that have arrived since the last call, and wait if there are none."""
        return np.frombuffer(self._ask("read_stream", waits=True), np.complex64)

    def stop_stream(self) -> None:
        """Stop receiving, and raise `StreamFault` if the stream or a burst was spoilt."""
        if self._process:
            self._ask("stop_stream", waits=True)

    def use_external_reference(self) -> None:
        """Run the radio from its 10 MHz input."""
        self._ask("set_clock_source", ["external"], waits=True)

    def reference_locked(self) -> bool:
        """Ask whether the radio is locked to a reference other than its own crystal."""
        return bool(self._ask("reference_locked"))

    def _require_uninterrupted(self) -> None:
        if self._interruption:
            advice = "Its transmitter has been switched off. Use --resume to carry on with a run."
            raise DeviceError(self.name, self._interruption.cause, advice)

    def _ask(self, name: str, arguments: Sequence[Any] | bytes = (), waits: bool = False) -> Any:
        """Put a request to the child. One that `waits` may also wait for the radio's clock."""
        with self._lock:
            if self._closed:
                raise DeviceError(self.name, "it has been closed")
            process = self._process or self._open(self._open_timeout_s)
        timeout_s = self._options["timeout_s"] + _GRACE_S
        timeout_s += waits * (self._burst_s + self._options["lead_s"] + _GRACE_S)
        try:
            result = process.ask(name, arguments, timeout_s)
        except SessionLost as error:
            self._replace(process, error)
            raise
        if name in _KEPT:
            self._kept[name] = arguments
        return result

    def _open(self, timeout_s: float) -> UhdProcess:
        """Start a child, and bring it to where the last one was, but with the transmitter off."""
        process = UhdProcess(self.name, self._python, self._uhd_path)
        try:
            opened = process.ask("open", (self._resource, self._options), timeout_s)
            if self._transmits:
                process.ask("switch", [False], timeout_s)
            for name in filter(self._kept.__contains__, _KEPT):
                process.ask(name, self._kept[name], timeout_s)
        except BaseException:
            process.close()
            raise
        info, self.sample_rate_hz = opened["info"], opened["rate_hz"]
        self.identity = Identity(
            "Ettus Research", info["mboard_id"], info["mboard_serial"], "unknown"
        )
        self._process = process
        threading.Thread(target=self._watch, args=[process], name="UHD watch", daemon=True).start()
        return process

    def _watch(self, process: UhdProcess) -> None:
        """Switch off as soon as the child dies, even if nobody is using the radio just then."""
        process.ended.wait()
        self._replace(process, process.loss())

    def _replace(self, process: UhdProcess, why: DeviceError) -> None:
        """Give up on a child. If the transmitter is in use, a new one confirms that it is off."""
        with self._lock, suppress(DeviceError):
            if process is not self._process:
                return
            self._process, self._interruption = None, why if self._on else None
            process.close()
            deadline_s = time.monotonic() + min(_CLAIM_S, self._options["timeout_s"])
            while self._transmits and not self._process:
                try:
                    self._open(self._options["timeout_s"] + _CLAIM_S)
                except SessionLost:
                    if time.monotonic() > deadline_s:
                        raise
                    time.sleep(0.2)

    def _number(self, option: str, value: Any, least: float, most: float) -> Any:
        """Check an option, which must be whole if its limits are. Two may be None."""
        if value is None and option in ("master_clock_hz", "marker_pin"):
            return None
        whole = isinstance(least, int)
        fits = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
        if not (fits and math.isfinite(value) and least <= value <= most):
            advice = f"Give a {'whole ' * whole}number from {least:g} to {most:g}."
            raise DeviceError(self.name, f"its option {option} cannot be {value!r}", advice)
        return value if whole else float(value)
