"""What a driver must do, for each role on a bench.

The roles are `Surface` (or `ClockedSurface`, or `TimedSurface`), `Amplifiers`, `Supply`,
`Generator` (or `MultiportGenerator`), `Analyser` and `NetworkAnalyser` (or
`ClockingNetworkAnalyser`). A driver is any class that has the methods of its role and those of
`Device`; it need not inherit from anything. `drivers.contract` tests a driver against its device,
and docs/how-to/write-a-driver.md shows how to write one.

Every driver keeps these rules:

- Its constructor connects to the device and identifies it, and changes no output.
- No method waits for ever. When the device fails or a request is invalid, the method raises
  `drivers.errors.DeviceError`, and the driver can be used again afterwards.
- Switching off works at any time, even before `configure`. It may be called from another thread,
  so put a lock around each exchange with the device.

N is the number of elements. A *pattern* is one state code for each of them. The *marker* is a
digital output of the generator, played in step with its waveform, which triggers the analyser and
steps a clocked surface.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Amplifiers",
    "Analyser",
    "ClockedSurface",
    "Clocking",
    "ClockingNetworkAnalyser",
    "Device",
    "Generator",
    "Identity",
    "MultiportGenerator",
    "NetworkAnalyser",
    "Panel",
    "Recording",
    "Supply",
    "Surface",
    "Sweep",
    "TimedSurface",
    "Waveform",
]

Settings = Mapping[str, str | float | int | bool]


@dataclass(frozen=True)
class Identity:
    """The maker, model and serial number of a device, which are stored in each capture.

    Attributes:
        maker: The manufacturer's name.
        model: The model's name.
        serial: The serial number.
        firmware: The firmware version, or `"unknown"` if the device does not report it.

    Example:
        >>> identity = Identity("Our lab", "RIS-64", "0007", "1.2")
        >>> print(identity, identity.virtual)
        Our lab RIS-64 (0007) False
    """

    maker: str
    model: str
    serial: str
    firmware: str

    @property
    def virtual(self) -> bool:
        """Whether the device is an emulator, whose serial number starts with `VIRTUAL`."""
        return self.serial.startswith("VIRTUAL")

    def __str__(self) -> str:
        return f"{self.maker} {self.model} ({self.serial})"


@dataclass(frozen=True)
class Panel:
    """The size of a surface, and the states that each of its elements can take.

    Elements are numbered from 0, row by row from the top left, as seen from the front.

    Attributes:
        rows: The number of rows of elements.
        columns: The number of columns of elements.
        states: The number of states, including the OFF state if there is one. State codes run from
            0 to `states - 1`.
        off_state: The code of the state that reflects nothing, or None if there is no such state.

    Example:
        >>> Panel(rows=8, columns=16, states=5, off_state=4).elements
        128
    """

    rows: int
    columns: int
    states: int
    off_state: int | None

    @property
    def elements(self) -> int:
        """The number of elements, N."""
        return self.rows * self.columns


@dataclass(frozen=True)
class Clocking:
    """The memory and the speed of a surface that steps on the generator's marker.

    Attributes:
        table_size: The largest number of patterns that its pattern table holds.
        sequence_length: The largest number of entries in its sequence, one for each marker edge.
        max_rate_hz: The highest rate of marker edges, and so of symbols, that it can follow, in Hz.
    """

    table_size: int
    sequence_length: int
    max_rate_hz: float


@dataclass(frozen=True)
class Waveform:
    """The baseband IQ samples that a generator plays, with their marker.

    Attributes:
        samples: The complex samples, shape (S,). Full scale is magnitude 1, and none may exceed it.
            They carry no absolute level: `Generator.set_level` sets that.
        sample_rate_hz: The rate at which the samples are played, in Hz.
        marker: True at each sample during which the marker output is high, shape (S,).

    Example:
        A 10 kHz tone of 1 ms, with one marker pulse at its start:

        >>> time_s = np.arange(1000) / 1e6
        >>> tone = np.exp(2j * np.pi * 10e3 * time_s).astype(np.complex64)
        >>> waveform = Waveform(tone, 1e6, marker=np.arange(1000) < 10)
        >>> waveform.samples.shape == waveform.marker.shape
        True
    """

    samples: NDArray[np.complex64]
    sample_rate_hz: float
    marker: NDArray[np.bool_]


@dataclass(frozen=True)
class Recording:
    """The baseband IQ samples that an analyser takes in one go.

    Attributes:
        samples: The complex samples in √mW, as `complex64` of shape (S,). The squared magnitude of
            a sample is the power at the analyser's input in mW, so the driver must convert from the
            instrument's volts or counts.
        sample_rate_hz: The rate that the analyser really used, in Hz. It may differ from the rate
            that was asked for.
        overloaded: Whether the input was overdriven at any time during the recording.
        image_free: Whether the analyser's own IQ image cannot be in the samples, as when it was
            tuned to one side of them. Any image that is found is then the generator's.

    Example:
        A carrier of 0.1 V peak across 50 Ω has a power of −10 dBm:

        >>> volts = np.full(100, 0.1, np.complex64)
        >>> recording = Recording(volts * (1000 / (2 * 50)) ** 0.5, 1e6, overloaded=False)
        >>> round(float(10 * np.log10(np.mean(abs(recording.samples) ** 2))), 1)
        -10.0
    """

    samples: NDArray[np.complex64]
    sample_rate_hz: float
    overloaded: bool
    image_free: bool = False


@dataclass(frozen=True)
class Sweep:
    """The settings with which a network analyser measures at equally spaced frequencies.

    Attributes:
        start_hz: The first frequency, in Hz.
        stop_hz: The last frequency, in Hz. It equals `start_hz` if there is only one point.
        points: The number of frequencies, F.
        if_bandwidth_hz: The bandwidth of the receiver, in Hz. A tenth of it gives 10 dB less noise,
            and takes ten times as long.
        power_dbm: The power that leaves port 1, in dBm.

    Example:
        >>> Sweep(5e9, 6e9, 3, if_bandwidth_hz=1e3, power_dbm=-10).frequencies_hz.tolist()
        [5000000000.0, 5500000000.0, 6000000000.0]
    """

    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float
    power_dbm: float

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """The frequency of each point in Hz, shape (F,)."""
        return np.linspace(self.start_hz, self.stop_hz, self.points)


class Device(Protocol):
    """What every driver has, whatever its role."""

    @property
    def identity(self) -> Identity:
        """The device's identity, as it was read when the driver connected."""

    def settings(self) -> Settings:
        """Read the present settings back from the device, to be stored in the capture.

        Returns:
            A mapping from names to text, numbers or booleans. The driver chooses the names; end
            each in its unit, as in `frequency_hz`.

        Raises:
            DeviceError: The device does not answer.
        """

    def close(self) -> None:
        """Release the connection. This never raises, and may be called twice."""


class Surface(Device, Protocol):
    """A reconfigurable surface, on which the computer sets one pattern at a time.

    This is all that stepped timing needs. For clocked timing, see `ClockedSurface`.
    """

    @property
    def panel(self) -> Panel:
        """The size of the surface, and the states of its elements."""

    def set_pattern(self, states: NDArray[np.uint8]) -> None:
        """Put a pattern on the elements, and return once the board has latched (applied) it.

        Args:
            states: The state code of each element, shape (N,), in the order that `Panel` gives.

        Raises:
            DeviceError: The shape or a state code is wrong, in which case the previous pattern must
                stay in place; or the board failed.
            BoardReset: The board has restarted, and lost its pattern.
        """

    def read_pattern(self) -> NDArray[np.uint8]:
        """Ask the board which pattern it has latched.

        Returns:
            The state code of each element, shape (N,).

        Raises:
            DeviceError: The board failed.
        """


@runtime_checkable
class ClockedSurface(Surface, Protocol):
    """A surface that steps through stored patterns by itself, one on each marker edge.

    The board holds a *pattern table* and a *sequence* of row numbers of that table. For each block,
    the testbed calls `load_table`, `load_sequence` and `arm`, plays the waveform, and calls
    `disarm`. A driver counts as clocked if it has all of these members.
    """

    @property
    def clocking(self) -> Clocking:
        """The board's limits on the pattern table, the sequence and the symbol rate."""

    def load_table(self, states: NDArray[np.uint8], amplifiers: NDArray[np.bool_]) -> None:
        """Replace the board's pattern table with K patterns.

        Args:
            states: The state codes, shape (K, N). K is at most `clocking.table_size`.
            amplifiers: True where an element amplifies in that pattern, shape (K, N). It is all
                False for a passive surface.

        Raises:
            DeviceError: The patterns do not fit or are invalid, or the board failed.
        """

    def load_sequence(self, rows: NDArray[np.uint16]) -> None:
        """Replace the sequence, which says which pattern to latch at each marker edge.

        Args:
            rows: One row number of the pattern table for each edge, counted from 0, shape (L,). L
                is at most `clocking.sequence_length`.

        Raises:
            DeviceError: The sequence is too long or invalid, or the board failed.
        """

    def arm(self) -> None:
        """Set the edge count to zero, and start to follow the marker.

        Rising edge k, counted from 0, then latches the pattern that entry k of the sequence names.

        Raises:
            DeviceError: The pattern table or the sequence is missing, or the board failed.
        """

    def disarm(self) -> int:
        """Stop following the marker.

        Returns:
            The number of rising edges since `arm`. The testbed rejects the block if this is not the
            number that it sent.

        Raises:
            DeviceError: The board failed.
        """


@runtime_checkable
class TimedSurface(ClockedSurface, Protocol):
    """A clocked surface that can also step on its own timer, for a radio that has no marker.

    One rising edge starts the timer, such as that of a pin which is high while the radio transmits.
    `arm_timed` takes the place of `arm`, and `disarm` then returns the number of steps taken.
    """

    def has_timer(self) -> bool:
        """Ask whether this very board can step on its timer, which may depend on its firmware.

        Returns:
            Whether `arm_timed` can be used.

        Raises:
            DeviceError: The board failed.
        """

    def arm_timed(self, period_s: float, delay_s: float, steps: int) -> None:
        """Set the step count to zero, and wait for the starting edge.

        Step k, counted from 0, latches the pattern that entry k of the sequence names. It comes
        `delay_s + k * period_s` after the edge by the board's own clock, which may be tens of ppm
        off. Later edges are ignored, and the last pattern stays.

        Args:
            period_s: The time from one step to the next, in seconds. The board keeps it on average
                to well under 1 ppm, so that the caller can trim it to the radio's clock.
            delay_s: The time from the edge to the first step, in seconds, from 0.
            steps: The number of steps, from 1 to the length of the sequence.

        Raises:
            DeviceError: The board has no timer, a value is out of range, the pattern table or the
                sequence is missing, or the board failed.
        """


class Amplifiers(Device, Protocol):
    """The reflection amplifiers of an active surface.

    There are two independent controls: the selection, which belongs to the pattern, and the power,
    which is the safety switch. An element amplifies only while it is selected and the power is on.
    """

    @property
    def groups(self) -> tuple[int, ...]:
        """The number of each element's enable line, N values in all.

        Elements that share a line form a group, and can only be switched together.
        """

    def select(self, elements: NDArray[np.bool_]) -> None:
        """Choose the elements that amplify. This must not switch the power on or off.

        Args:
            elements: True for each element that is to amplify, shape (N,).

        Raises:
            DeviceError: The shape is wrong, only part of a group is selected, or the device failed.
        """

    def set_power(self, on: bool) -> None:
        """Switch the amplifiers' power, and confirm it by reading back.

        Args:
            on: True to switch on, False to switch off.

        Raises:
            DeviceError: The device failed, or did not switch.
        """

    def is_powered(self) -> bool:
        """Ask the device whether the power is on.

        Returns:
            True if it is on, even while no element is selected.

        Raises:
            DeviceError: The device failed.
        """


class Supply(Device, Protocol):
    """The channel of a bench supply that feeds the amplifiers.

    A driver must leave the other channels as they are, since they may feed another experiment.
    """

    def configure(self, volts: float, amps: float) -> None:
        """Set the voltage and the current limit, without switching the output on or off.

        Args:
            volts: The output voltage, in V.
            amps: The current limit, in A.

        Raises:
            DeviceError: A value is out of range or not a number, or the supply failed.
        """

    def set_power(self, on: bool) -> None:
        """Switch the channel's output, and confirm it by reading back.

        Args:
            on: True to switch on, which needs `configure` first. False to switch off, which must
                work at any time.

        Raises:
            DeviceError: The voltage has not been set, or the supply failed or did not switch.
        """

    def is_powered(self) -> bool:
        """Ask the supply whether the channel's output is on.

        Returns:
            True if it is on.

        Raises:
            DeviceError: The supply failed.
        """


class Generator(Device, Protocol):
    """A vector signal generator, which plays a stored waveform once on each trigger.

    The testbed calls `configure` first. To transmit, it calls `load`, `set_level`, `set_rf(True)`
    and `trigger`. It may trigger the same waveform many times.
    """

    def configure(self, frequency_hz: float) -> None:
        """Bring the generator to a known state, in which RF is off and a trigger plays one pass.

        Args:
            frequency_hz: The carrier frequency, in Hz.

        Raises:
            DeviceError: The frequency is out of range, or the generator failed.
        """

    def load(self, waveform: Waveform) -> None:
        """Upload a waveform, ready for `trigger`. RF must be off when this returns.

        Args:
            waveform: The samples, their rate and their marker.

        Raises:
            DeviceError: A sample exceeds full scale, the generator cannot play this length or rate,
                or it failed.
        """

    def set_level(self, level_dbm: float) -> float:
        """Set the output level, without switching RF on or off.

        Args:
            level_dbm: The mean power over the whole waveform, silence included, in dBm.

        Returns:
            The level that the generator reads back, in dBm.

        Raises:
            DeviceError: The level is out of range or not a number, or the generator failed.
        """

    def set_rf(self, on: bool) -> None:
        """Switch the RF output, and confirm it by reading back.

        Args:
            on: True to switch on. False to switch off, which must work before `configure` too.

        Raises:
            DeviceError: The generator failed, or did not switch.
        """

    def is_rf_on(self) -> bool:
        """Ask the generator whether its RF output is on.

        Returns:
            True if it is on.

        Raises:
            DeviceError: The generator failed.
        """

    def trigger(self) -> None:
        """Start one pass of the waveform and its marker. This need not wait for the pass to end.

        Raises:
            DeviceError: No waveform is loaded, or the generator failed.
        """


@runtime_checkable
class MultiportGenerator(Generator, Protocol):
    """A generator with several RF outputs, called ports, for a campaign with several antennas.

    The ports start together and are *phase-coherent*: the phases between them stay the same from
    one waveform and level to the next. `configure` may change them. `load` uses port 0 alone,
    `set_level` sets the total power of all ports, and `set_rf(False)` switches every port off.
    """

    @property
    def ports(self) -> int:
        """The number of ports, which are counted from 0."""

    def load_ports(self, waveforms: Sequence[Waveform]) -> None:
        """Upload one waveform for each of the first ports, as `load` does. The others stay silent.

        All ports must be scaled by the same factor, since the ratios between them are the beam.

        Args:
            waveforms: From 1 to `ports` waveforms, with the same length, rate and marker.

        Raises:
            DeviceError: There are too many or none, they differ in length or rate, or `load` would
                refuse one of them.
        """


class Analyser(Device, Protocol):
    """A signal analyser, or any other receiver that records IQ samples.

    The testbed calls `configure` first. For each recording it calls `arm`, triggers the generator,
    and calls `fetch`.
    """

    def configure(self, frequency_hz: float, sample_rate_hz: float, max_level_dbm: float) -> None:
        """Tune the analyser, and set its sample rate and input range.

        This may be called again at any time. It discards a recording that is armed.

        Args:
            frequency_hz: The centre frequency, in Hz.
            sample_rate_hz: The wanted sample rate, in Hz. The analyser may use another, and reports
                the true rate in each `Recording`.
            max_level_dbm: The highest peak power that the input must take without overload, in dBm.
                The driver may choose a higher range, but not a lower one.

        Raises:
            DeviceError: A value is out of range, or the analyser failed.
        """

    def arm(self, duration_s: float, triggered: bool = True) -> None:
        """Start one recording, and return as soon as it is safe to transmit.

        That is when the analyser is waiting for its trigger or, with no trigger, when it is really
        recording. If this returns sooner, the start of the signal is lost.

        Args:
            duration_s: The shortest acceptable length of the recording, in seconds.
            triggered: True to record from the next rising marker edge, False to start at once.

        Raises:
            DeviceError: The duration is not above zero or is too long, or the analyser is not
                configured or failed.
        """

    def fetch(self) -> Recording:
        """Wait for the armed recording to end, and download it. Each can be fetched only once.

        Returns:
            The recording, which is at least as long as `arm` asked for. An overload is reported in
            it, and is not an error.

        Raises:
            NoTrigger: The marker edge did not come within the driver's time-out.
            DeviceError: No recording is armed, or the analyser failed.
        """

    def reference_locked(self) -> bool:
        """Ask whether the analyser is locked to an external 10 MHz reference.

        `configure` chooses the external one if it is connected, and otherwise the analyser's own.

        Returns:
            True if the analyser runs on the external 10 MHz reference.

        Raises:
            DeviceError: The analyser failed.
        """


class NetworkAnalyser(Device, Protocol):
    """A vector network analyser (VNA), which measures S21: what reaches port 2 from port 1.

    The testbed calls `configure`, `drives_port_2` and `set_rf(True)`. For each pattern it then
    calls `sweep` and `fetch`. A driver must not reset the instrument, since that would drop the
    lab's own calibration. It may name that calibration in `settings`, as `correction`.
    """

    def configure(self, sweep: Sweep) -> Sweep:
        """Switch RF off, stop sweeping, and set up a sweep of S21 with no averaging.

        Args:
            sweep: The wanted settings.

        Returns:
            The settings as they read back. Only the IF bandwidth may have been rounded.

        Raises:
            DeviceError: A value is out of range or not a number, or the instrument failed.
        """

    def drives_port_2(self) -> bool:
        """Ask whether a sweep would also send power out of port 2.

        A two-port calibration makes it do so, and so does a trace such as S12 or S22.

        Returns:
            True if it would, or if the driver cannot tell.

        Raises:
            DeviceError: The instrument failed.
        """

    def set_rf(self, on: bool) -> None:
        """Switch the RF output, and confirm it by reading back.

        Args:
            on: True to switch on. False to switch off, which must work before `configure` and
                during a sweep too.

        Raises:
            DeviceError: The instrument failed, or did not switch.
        """

    def is_rf_on(self) -> bool:
        """Ask the instrument whether its RF output is on.

        Returns:
            True if it is on.

        Raises:
            DeviceError: The instrument failed.
        """

    def sweep(self) -> None:
        """Take one new sweep, and return when its last point has been measured.

        Raises:
            DeviceError: The instrument is not configured, or it failed.
        """

    def fetch(self) -> NDArray[np.complex64]:
        """Download the last sweep, which can be done only once.

        The testbed calls this from another thread, while it sets the next pattern.

        Returns:
            S21 at each point as a ratio of amplitudes, as `complex64` of shape (F,).

        Raises:
            DeviceError: There is no new sweep, or the instrument failed.
        """


@runtime_checkable
class ClockingNetworkAnalyser(NetworkAnalyser, Protocol):
    """A network analyser whose trigger output can step a `ClockedSurface`, as a marker does."""

    def clock_points(self, frequency_hz: float, points: int, dwell_s: float) -> None:
        """Make the next sweeps stay at one frequency, with a rising edge after each point.

        RF, the power and the IF bandwidth stay as they are. `configure` ends this mode.

        Args:
            frequency_hz: The frequency of every point, in Hz.
            points: The number of points, which is at least 2.
            dwell_s: The wait before each point, in seconds, in which the surface settles.

        Raises:
            DeviceError: The instrument has no such output, is not configured, or failed.
        """
