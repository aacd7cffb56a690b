"""What clocked and stepped timing share: find the carrier, load a waveform and record it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from calibration.antennas.model import first_port
from calibration.model import Patterns
from drivers.errors import DeviceError, StreamFault
from drivers.protocols import MultiportGenerator, Recording
from sim.common.arrays import Complex
from sim.common.units import to_db
from testbed.backends import linearity
from testbed.backends.base import Acquisition, tries
from testbed.backends.predistortion import Predistortion
from testbed.backends.recorder import RecordAgain, Recorder
from testbed.backends.tuning import Tuning
from testbed.bench.devices import Bench
from testbed.bench.limits import check_amplifier_count, check_ports
from testbed.common.levels import RELATIVE
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.events import Listener, Note, Warned
from testbed.radio.reception import Reception
from testbed.radio.transmit.frame import Frame
from testbed.radio.transmit.pulse import modulate, port_waveforms
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Status

T = TypeVar("T")

# Only a guard against a loop: the input range, tuning and trigger each settle in a few recordings.
_MOST_ADJUSTMENTS = 12
_LINEARITY_TRIES = 2


@dataclass(frozen=True)
class RecordingLimits:
    """How much one recording of a calibration can hold.

    Attributes:
        patterns: The most patterns.
        symbols: The most known symbols, over all the patterns.
        symbol_s: The air time of one symbol, with its share of the pilots and pauses.
        least_repeats: The number of symbols in which a weak pattern can still be found.
        most_repeats: The most symbols for one pattern.
    """

    patterns: int
    symbols: int
    symbol_s: float
    least_repeats: int = 1
    most_repeats: int = 1 << 30


class HardwareBackend(ABC):
    """Sends transmissions through the drivers of a bench.

    Building one configures the instruments and leaves RF off. The caller must switch the bench's
    power on before it sends anything.

    Attributes:
        timing: "clocked" or "stepped".
        locked: Whether the transmitter and the receiver run from one reference.
        carrier_found: Whether the analyser is known to be tuned to the generator's carrier.
        calibrated_at_dbm: The transmit power of the fields that this backend has measured.
            Compression is measured at that power too, since it would have distorted the model.
        beam: The weight of each of the campaign's antennas. At first port 0 sends alone.
    """

    timing: str
    _loaded: tuple[Frame, float, int] | None

    def __init__(self, bench: Bench, campaign: Campaign, control: Control, emit: Listener) -> None:
        self.bench, self.campaign, self._control, self._emit = bench, campaign, control, emit
        generator = bench.generator
        self._multiport = generator if isinstance(generator, MultiportGenerator) else None
        check_ports(campaign, self._multiport.ports if self._multiport else 1)
        # A block must be judged before the next is sent, since the ports' phases may have moved.
        self.overlaps = campaign.antennas == 1
        self._predistortions: dict[bytes, Predistortion] = {}
        self.steer(first_port(campaign.antennas))
        self.recorder = Recorder(bench, campaign, emit)
        self.carrier_found = False
        self.calibrated_at_dbm = -math.inf
        self.locked = bench.config.one_radio or bench.config.receiver.shared_reference
        self._tuning = Tuning(
            self.recorder, campaign, self.locked, lambda: bench.generator.trigger(), self.checkpoint
        )
        self._linearity: dict[str, float] = {}
        self._stream_faults: set[str] = set()
        self._linearity_tries = _LINEARITY_TRIES
        self._cancelled, self._power_dbm, self._level_dbm = (
            self._predistortion.wanted(0),
            0.0,
            math.nan,
        )
        self.with_retries(lambda: bench.generator.configure(campaign.frequency_hz))
        self.with_retries(self.recorder.configure)

    @property
    @abstractmethod
    def recording_limits(self) -> RecordingLimits: ...

    def limits_for(self, repeats: int) -> RecordingLimits:
        """Return what a recording can hold if each pattern is to get `repeats` symbols."""
        return self.recording_limits

    @abstractmethod
    def _play(self, transmission: Transmission, meanwhile: Callable[[], object]) -> Acquisition: ...

    def play(
        self, transmission: Transmission, meanwhile: Callable[[], object] = lambda: None
    ) -> Acquisition:
        """Send and record one transmission, as `Backend.play` describes."""
        check_amplifier_count(self.bench.config, transmission.table)
        if (
            not transmission.known
            and self._linearity_tries
            and (failed := self._measure_linearity(transmission))
        ):
            return failed
        reference = transmission.table[transmission.reference_row]
        return self.attempt(
            lambda: self._play(transmission, meanwhile),
            reference,
            transmission.power_dbm,
            meanwhile,
        )

    def attempt(
        self,
        record: Callable[[], Acquisition],
        pattern: Patterns,
        power_dbm: float,
        idle: Callable[[], object] = lambda: None,
    ) -> Acquisition:
        """Call `record`, and turn a device's failure into a rejected acquisition.

        If the carrier has not been found yet, it is first searched for with `pattern` and
        `power_dbm`. `idle` is called when a pause begins.
        """
        for _ in range(_MOST_ADJUSTMENTS):
            self.checkpoint(idle)
            try:
                self._prepare(pattern, power_dbm)
                self.recorder.configure()
                return record()
            except RecordAgain:
                continue
            except StreamFault as fault:
                if fault.cause not in self._stream_faults:
                    self._stream_faults.add(fault.cause)
                    self._emit(Warned(f"{fault} Such a recording is taken again."))
                return Acquisition(Status.LOST_SAMPLES)
            except DeviceError as error:
                self._loaded = None
                return Acquisition(Status.DEVICE_FAULT, error=error)
        return Acquisition(Status.OVERLOAD)

    def checkpoint(self, idle: Callable[[], object] = lambda: None) -> None:
        """Stop, or pause with the power off, if the user has asked for that."""
        if self._control.paused:
            with self.bench.power.paused():
                idle()
                self._control.checkpoint()
        self._control.checkpoint()

    def with_retries(self, action: Callable[[], T]) -> T:
        """Call `action`, and after a device's failure try it again as often as a block is tried."""
        for _ in range(self.campaign.capture.retries):
            try:
                return action()
            except DeviceError:
                self._control.checkpoint()
        return action()

    def steer(self, beam: Complex) -> None:
        """Send with these weights on the ports from now on."""
        sends = self.bench.config.transmitter
        # The ports' leakages and images add up to one of each, which differ from beam to beam.
        fresh = Predistortion((sends.full_scale_dbm or 0.0) if sends.is_radio else None)
        self._predistortion = self._predistortions.setdefault(beam.tobytes(), fresh)
        self.beam, self._loaded = beam, None

    def set_pattern(self, pattern: Patterns) -> None:
        """Put one pattern on the surface."""
        self.bench.surface.set_pattern(pattern.states[0])
        if self.bench.amplifiers and self.campaign.modulation.amplified:
            self.bench.amplifiers.select(pattern.amplifiers[0])

    def load(self, frame: Frame, power_dbm: float) -> None:
        """Upload a frame to the generator and set its level, unless it is there already."""
        generator, power, loaded = self.bench.generator, self.bench.power, self._loaded
        if loaded and loaded[0] is frame and loaded[1:] == (power_dbm, power.generation):
            return
        self._loaded, self._power_dbm = None, power_dbm
        self._cancelled = self._predistortion.wanted(power_dbm)
        waveform, duty_db = modulate(frame, self.campaign.signal, *self._cancelled)
        level_dbm = round(power_dbm + duty_db, 2)
        limits, in_dbm = self.bench.config.limits, self.bench.config.levels.transmit != RELATIVE
        if in_dbm and limits and limits.generator_dbm is not None:
            # Cancelling the carrier leakage adds to the waveform's power.
            level_dbm = min(level_dbm, limits.generator_dbm)
        with power.muted():
            if self._multiport and len(self.beam) > 1:
                signal = self.campaign.signal
                self._multiport.load_ports(port_waveforms(waveform, frame, signal, self.beam))
            else:
                generator.load(waveform)
            self._level_dbm = generator.set_level(level_dbm)
        self._loaded = (frame, power_dbm, power.generation)

    def fire(self, frame: Frame) -> None:
        """Start a recording, and trigger the generator to send the frame that is loaded."""
        self.recorder.arm(len(frame) / self.campaign.signal.symbol_rate_hz)
        self.bench.generator.trigger()

    def fetch(self, receive: Callable[[Recording], Reception | None] | None = None) -> Acquisition:
        """Download the recording.

        When `receive` is run on it later, what it finds also corrects the analyser's tuning and the
        generator's predistortion for the recordings that follow.
        """
        recorder, cancelled, power_dbm = self.recorder, self._cancelled, self._power_dbm
        range_dbm, tuned_hz = recorder.range.level_dbm, recorder.offset_hz
        recording, predistortion = recorder.fetch(), self._predistortion
        leakage_dbc, image_db = (2 * to_db(abs(each)) if each else math.nan for each in cancelled)
        facts = {
            "leakage_dbc": leakage_dbc,
            "generator_image_db": image_db,
            **self._linearity,
            "quantisation_db": recorder.range.quantisation_db,
        }

        def receiver(iq: Recording) -> Reception | None:
            if (reception := receive(iq) if receive else None) is None:
                self.carrier_found = False
                recorder.lengthen()
                return None
            offset_hz = tuned_hz + reception.frequency_offset_hz
            recorder.follow(reception.delay_s, offset_hz)
            predistortion.learn(cancelled, reception.modulator, power_dbm)
            impairments = replace(reception.impairments, **facts)
            return replace(reception, frequency_offset_hz=offset_hz, impairments=impairments)

        return Acquisition(
            Status.OVERLOAD if recording.overloaded else Status.OK,
            receiver if receive else None,
            recording=recording,
            level_dbm=self._level_dbm,
            max_level_dbm=range_dbm,
        )

    def _prepare(self, pattern: Patterns, power_dbm: float) -> None:
        if self.carrier_found:
            return
        self.set_pattern(pattern)
        self.load(self._tuning.burst, power_dbm)
        before_hz, carrier = self.recorder.offset_hz, self._tuning.search()
        self.carrier_found = carrier is not None
        if (
            carrier
            and abs(self.recorder.offset_hz - before_hz) > self.campaign.signal.symbol_rate_hz / 4
        ):
            ppm = 1e6 * carrier.offset_hz / self.campaign.frequency_hz
            text = f"The carrier is {carrier.offset_hz:+,.0f} Hz ({ppm:+.2f} ppm) off"
            self._emit(Note(f"{text}, so the analyser is tuned to it."))

    def _measure_linearity(self, like: Transmission) -> Acquisition | None:
        """Measure compression before the first block. Return an acquisition if a device failed."""
        campaign, receptions = self.campaign, []
        top_dbm = max(self.calibrated_at_dbm, *campaign.sweep.power_dbm)
        # Taken once, since the limits follow the host's speed and the two levels must agree.
        symbols = min(linearity.SYMBOLS, self.recording_limits.symbols)
        for power_dbm in (top_dbm, top_dbm - linearity.BACK_OFF_DB):
            transmission = linearity.probe_transmission(like, power_dbm, symbols)
            *_, acquisition = tries(self, transmission, 1 + campaign.capture.retries)
            if acquisition.error:
                return acquisition
            if acquisition.reception is None:
                self._linearity_tries -= 1
                return None
            receptions.append(acquisition.reception)
        self._linearity, self._linearity_tries = linearity.losses(transmission, *receptions), 0
        return None
