"""The steps of a software radio, as a flowgraph's variables and its two streams of samples."""

import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.gnuradio.variables import MissingVariable, Variables
from drivers.protocols import Identity, Settings
from drivers.radio import SoftwareRadio
from drivers.radio.off_guard import OffGuard

_PIECE_S = 0.004
# How long a receiver is given to settle after it has been tuned.
_SETTLE_S = 0.05
_SETTINGS = {
    "samp_rate": "sample_rate_hz",
    "tx_freq": "tx_frequency_hz",
    "tx_gain": "tx_gain_db",
    "rx_freq": "rx_frequency_hz",
    "rx_gain": "rx_gain_db",
}


class GnuRadio(SoftwareRadio):
    """A software radio behind a running GNU Radio flowgraph.

    The flowgraph needs the variables and blocks that docs/reference/devices.md lists, and
    `ris init --template gnuradio` writes one that has them. It reports its variables and not what
    the radio made of them, so a frequency or gain beyond the radio's range is not noticed.

    Args:
        resource: The address of the flowgraph's XMLRPC Server block, as `"http://HOST:PORT"`.
        timeout_s: The longest wait for a reply or for samples, in seconds.
        queue_s: How much is kept queued for the transmitter, in seconds. That much silence also
            follows each burst, and that much is discarded at the start of each recording. It must
            be longer than the radio's own buffers.

    Raises:
        DeviceError: The flowgraph does not answer or lacks a variable, or an argument is invalid.
    """

    def __init__(self, resource: str, *, timeout_s: float = 10.0, queue_s: float = 0.01) -> None:
        import zmq

        from drivers.gnuradio import receive, transmit

        self.name = f"GNU Radio at {resource}"
        if not (isinstance(queue_s, int | float) and 0.001 <= queue_s <= 0.2):
            raise DeviceError(self.name, f"queue_s must be from 0.001 to 0.2 s, not {queue_s!r}")
        self._timeout_s, self._queue_s = timeout_s, queue_s
        self._variables = variables = Variables(self.name, resource, timeout_s)
        model, serial = variables.text("radio_model"), variables.text("radio_serial")
        self.identity = Identity("GNU Radio", model, serial, "unknown")
        self.sample_rate_hz = variables.number("samp_rate")
        if self.sample_rate_hz <= 0:
            raise DeviceError(self.name, "its variable samp_rate must be above zero")
        self._context = zmq.Context()
        self._transmit: transmit.SamplePusher | None = None
        self._receive: receive.SampleSubscriber | None = None
        self._guard: OffGuard | None = None
        self._switching = threading.Lock()
        self._burst = np.zeros(0, np.complex64)
        self._gain_db, self._queue = 0.0, round(queue_s * self.sample_rate_hz)
        # Whether the flowgraph runs by itself, and the counts of samples in the present stream.
        self._has_clock = False
        self._sent_before = self._received = 0
        self._discarded: int | None = None

    def settings(self) -> Settings:
        found = {"queue_s": self._queue_s}
        for variable, key in _SETTINGS.items():
            # A flowgraph that only receives, or only transmits, lacks the other half's.
            with suppress(MissingVariable):
                found[key] = self._variables.number(variable)
        return found

    def close(self) -> None:
        if self._guard:
            # If this fails, the guard stays, and tries once more when the program ends.
            with suppress(DeviceError):
                self.switch_transmitter(False)
        self.stop_stream()
        if self._transmit:
            self._transmit.close()
        self._transmit = self._receive = None
        self._context.term()

    def tune_transmitter(self, frequency_hz: float, gain_db: float) -> None:
        from drivers.gnuradio.transmit import SamplePusher

        if not gain_db >= (lowest_db := self._variables.number("tx_min_gain")):
            raise DeviceError(
                self.name, f"a gain of {gain_db:g} dB is below its tx_min_gain, {lowest_db:g} dB"
            )
        self._variables.set("tx_freq", frequency_hz)
        self._gain_db = gain_db
        self._transmit = self._transmit or SamplePusher(
            self.name,
            self._context,
            self._variables.text("tx_address"),
            self.sample_rate_hz,
            self._queue,
            self._timeout_s,
        )
        self._transmit.wait_for_source()

    def switch_transmitter(self, on: bool) -> None:
        if on and self._transmit:
            # The rest of a burst that was cut short must not go out now.
            self._transmit.wait_for_source()
        with self._switching:
            if on:
                self._switch_on()
            else:
                self._switch_off()

    def _switch_on(self) -> None:
        variables = self._variables
        if self._guard is None:
            off = {"set_tx_on": 0.0, "set_tx_gain": variables.number("tx_min_gain")}
            requests = [variables.request(*call) for call in off.items()]
            self._guard = OffGuard(variables.host, variables.port, requests)
        variables.set("tx_gain", self._gain_db)
        variables.set("tx_on", 1)

    def _switch_off(self) -> None:
        variables = self._variables
        # Each of the two steps is worth taking even if the flowgraph lacks the other's variable.
        try:
            variables.set("tx_on", 0)
        except MissingVariable:
            variables.set("tx_gain", variables.number("tx_min_gain"))
            raise
        variables.set("tx_gain", variables.number("tx_min_gain"))
        if self._guard:
            self._guard.dismiss()
        self._guard = None

    def is_transmitter_on(self) -> bool:
        return bool(self._variables.number("tx_on"))

    def load_burst(self, samples: NDArray[np.complex64]) -> None:
        self._burst = samples

    def send_burst(self) -> float | None:
        if self._transmit is None:
            raise DeviceError(self.name, "its transmitter has not been tuned")
        if self._has_clock or (discarded := self._discarded) is None:
            self._transmit.send(self._burst, clocked=True)
            return None
        # In a model of a channel, the burst comes out at the place where it went in. The time is
        # given a little early, since the model's clock may differ and the testbed allows for delay.
        before = self._transmit.send(self._burst, clocked=False) - self._sent_before - discarded
        return (before - self._queue / 2) / self.sample_rate_hz

    def tune_receiver(self, frequency_hz: float, gain_db: float) -> None:
        from drivers.gnuradio.receive import SampleSubscriber

        if self._receive is None:
            address = self._variables.text("rx_address")
            if not (port := re.fullmatch(r"tcp://.+:(\d+)", address)):
                raise DeviceError(
                    self.name, f'its rx_address is {address!r}, not "tcp://HOST:PORT"'
                )
            # The sink may listen at a wildcard, which says nothing of where the flowgraph runs.
            address = f"tcp://{self._variables.host}:{port[1]}"
            self._receive = SampleSubscriber(self.name, self._context, address, self.sample_rate_hz)
        # A USRP states its true sample rate when it is tuned, so listen meanwhile.
        try:
            self._receive.open()
            self._variables.set("rx_gain", gain_db)
            self._variables.set("rx_freq", frequency_hz)
            settled_at = time.perf_counter() + _SETTLE_S
            while time.perf_counter() < settled_at:
                self._receive.read(_PIECE_S, wanted=False)
        finally:
            self._receive.close()

    def start_stream(self) -> None:
        if self._receive is None:
            raise DeviceError(self.name, "its receiver has not been tuned")
        receive = self._receive
        try:
            receive.open()
            # Until the subscription holds, what is sent is lost, so only a trickle is.
            self._read(1, wanted=False, limit=lambda: self._sent + 1 + self._queue / 400)
            # A radio soon gives more samples than it was sent. A model of a channel never does.
            self._has_clock |= receive.produced > 1.01 * self._sent + self._queue
            self._sent_before, self._received = self._sent, 0
            # The first samples have waited in the buffers of the radio and the flowgraph.
            self._read(self._queue, wanted=False, limit=self._limit)
        except BaseException:
            receive.close()
            raise
        self._discarded = self._received

    def read_stream(self) -> NDArray[np.complex64]:
        return self._read(round(_PIECE_S * self.sample_rate_hz), wanted=True, limit=self._limit)

    def stop_stream(self) -> None:
        self._discarded = None
        if self._receive:
            self._receive.close()

    @property
    def _sent(self) -> int:
        return self._transmit.sent if self._transmit else 0

    def _limit(self) -> float:
        """How much may have been sent, if the flowgraph gives samples only for those it gets."""
        return math.inf if self._has_clock else self._sent_before + self._received + self._queue

    def _read(self, count: int, wanted: bool, limit: Callable[[], float]) -> NDArray[np.complex64]:
        """Gather at least that many samples, since a message may have any length."""
        from drivers.gnuradio.receive import SINK_ADVICE

        pieces, enough = [], self._received + max(count, 1)
        deadline = time.perf_counter() + count / self.sample_rate_hz + self._timeout_s
        while self._received < enough:
            if self._receive is None or time.perf_counter() > deadline:
                cause = f"no samples came from it within {self._timeout_s:g} s"
                raise DeviceError(self.name, cause, SINK_ADVICE)
            if self._transmit:
                self._transmit.top_up(limit())
            pieces.append(self._receive.read(self._queue_s / 4, wanted))
            self._received += len(pieces[-1])
            # What was still on its way when the stream began shows as more than has been sent.
            self._sent_before = min(self._sent_before, self._sent - self._received)
        return np.concatenate(pieces)
