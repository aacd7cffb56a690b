"""The process that holds a USRP through UHD, and the format of the messages to and from it.

This script runs under UHD's own interpreter. It must therefore work alone, on Python 3.8 and
NumPy 1. A message is one line of JSON, followed by the bytes of any samples. Each request runs in a
thread of its own, so that none can hold up a switch-off.
"""

from __future__ import annotations

import gc
import importlib
import json
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import numpy as np

GREETING = b"ris-testbed holds UHD\n"

_PIECE_S, _LONGEST_PIECE_S, _MOST_UNREAD_S = 0.005, 0.05, 10.0
# How long a call to UHD may block before its thread looks whether it is still wanted.
_POLL_S = 0.1
# The first part of a burst fits any radio's buffers, so sending it measures the host alone.
_FIRST_SAMPLES, _CHUNK_S = 8000, 0.1
# These zeros push the end of a burst through the radio's filters.
_TAIL_SAMPLES = 64
_FIRST_LEAD_S, _LONGEST_LEAD_S, _LEAD_HALF_LIFE_S = 0.02, 0.5, 4.0
_LOCK_S, _EXIT_S = 2.0, 1.5


class RequestRefused(Exception):
    """A setting did not take. The arguments are the cause and the advice."""


class Spoilt(Exception):
    """Samples were lost or mistimed. The arguments are the cause and the advice."""


def write_message(pipe: IO[bytes], header: dict[str, Any], payload: bytes = b"") -> None:
    pipe.write(json.dumps({**header, "bytes": len(payload)}).encode() + b"\n")
    pipe.write(payload)
    pipe.flush()


def read_message(pipe: IO[bytes]) -> tuple[dict[str, Any], bytes] | None:
    """Return the next header and its payload, or None once the other side has gone."""
    line = pipe.readline()
    if not line.endswith(b"\n"):
        return None
    header = json.loads(line)
    payload = pipe.read(header["bytes"])
    return (header, payload) if len(payload) == header["bytes"] else None


class Lead:
    """How far ahead of the radio's clock a command is timed.

    It is twice what the host has lately needed. It shrinks with the time that it has cost, so one
    long stall is soon forgotten, and short ones are remembered over many bursts.
    """

    def __init__(self, least_s: float) -> None:
        self._least_s, self.seconds = least_s, max(least_s, _FIRST_LEAD_S)

    def needed(self, took_s: float) -> None:
        shrunk_s = self.seconds * 0.5 ** (self.seconds / _LEAD_HALF_LIFE_S)
        self.seconds = max(self._least_s, shrunk_s, min(2 * took_s, _LONGEST_LEAD_S))

    def missed(self) -> None:
        """Allow for a delay on the link, which the host cannot measure."""
        self.seconds = max(self.seconds, min(2 * self.seconds, 2 * _FIRST_LEAD_S))


class Radio:
    """What both halves share. Times are counted in samples of the radio's clock."""

    def __init__(self, uhd: Any, address: str, options: dict[str, Any]) -> None:
        # Real UHD would search the network for an address that it does not know.
        if "virtual" in address.lower() and not hasattr(uhd, "EMULATED"):
            raise RequestRefused(
                "its address is virtual, but uhd_path does not hold the emulator's UHD"
            )
        self.uhd, self.options, self.lead = uhd, options, Lead(options["lead_s"])
        self.usrp = usrp = uhd.usrp.MultiUSRP(address)
        if options["clock_source"]:
            self.set_clock_source(options["clock_source"])
        if options["master_clock_hz"]:
            usrp.set_master_clock_rate(options["master_clock_hz"])
        tx, rx = options["tx_channel"], options["rx_channel"]
        self.has_tx, self.has_rx = tx < usrp.get_tx_num_channels(), rx < usrp.get_rx_num_channels()
        if not (self.has_tx or self.has_rx):
            raise RequestRefused("it has no such channels", "They are counted from 0.")
        self.tx_channels, self.rx_channels = list(range(tx, tx + options["tx_ports"])), [rx]
        if self.has_tx and self.tx_channels[-1] >= usrp.get_tx_num_channels():
            raise RequestRefused(
                f"it has no transmit channel {self.tx_channels[-1]}", "Lower tx_ports."
            )
        self.info = usrp.get_usrp_rx_info(rx) if self.has_rx else usrp.get_usrp_tx_info(tx)
        if len(self.tx_channels) == 2 and self.info["mboard_id"].startswith("B2") and rx < 2:
            # A B210 refuses to send on two channels while it receives on only one.
            self.rx_channels.append(1 - rx)
        for channel in self.tx_channels * self.has_tx:
            usrp.set_tx_rate(options["sample_rate_hz"], channel)
        for channel in self.rx_channels * self.has_rx:
            usrp.set_rx_rate(options["sample_rate_hz"], channel)
        self.rate_hz: float = usrp.get_rx_rate(rx) if self.has_rx else usrp.get_tx_rate(tx)
        if self.has_tx and not math.isclose(usrp.get_tx_rate(tx), self.rate_hz):
            raise RequestRefused("its two halves run at different rates", "Change sample_rate_hz.")
        # Last, since a new rate may change the master clock, which loses the time.
        usrp.set_time_now(uhd.types.TimeSpec(0.0))

    def set_clock_source(self, source: str) -> None:
        _require_among("clock source", source, self.usrp.get_clock_sources(0))
        self.usrp.set_clock_source(source)
        if source != "internal" and not _comes_true(self.reference_locked):
            raise RequestRefused(
                f"it does not lock to its {source} reference", "Check the 10 MHz cable."
            )

    def reference_locked(self) -> bool:
        if self.usrp.get_clock_source(0) == "internal":
            return False
        if "ref_locked" not in self.usrp.get_mboard_sensor_names(0):
            return True
        sensor = self.usrp.get_mboard_sensor("ref_locked", 0)
        return bool(sensor.to_bool())

    def sample_after(self, lead_s: float) -> int:
        time_spec = self.usrp.get_time_now()
        return math.ceil((float(time_spec.get_real_secs()) + lead_s) * self.rate_hz)

    def time_of(self, sample: int) -> Any:
        return self.uhd.types.TimeSpec.from_ticks(sample, self.rate_hz)

    def stream_args(self, channels: list[int]) -> Any:
        stream_args = self.uhd.usrp.StreamArgs("fc32", "sc16")
        stream_args.channels = channels
        return stream_args


class Transmitter:
    """Sends timed bursts. It is off when it sends none and every port's gain is at the lowest."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self.usrp, self._types = radio, radio.usrp, radio.uhd.types
        self._channels, self._in_use = radio.tx_channels, 1
        self._lock, self._sending = threading.Lock(), threading.Lock()
        self._tx_streamer: Any = None
        self._samples = np.zeros((0, len(self._channels)), np.complex64)
        self._gain_db, self._mixers_hz = 0.0, np.zeros(len(self._channels))
        self._on = self.used = self.barred = False
        self.fault: Exception | None = None

    def tune(self, frequency_hz: float, gain_db: float) -> None:
        options = self._radio.options
        self.switch(False)
        self._mixers_hz = np.array([self._tune(c, frequency_hz, gain_db) for c in self._channels])
        self._gain_db = gain_db
        if self._tx_streamer is None:
            self._tx_streamer = self.usrp.get_tx_stream(self._radio.stream_args(self._channels))
        if options["marker_pin"] is not None:
            self._mark_bursts(options["gpio_bank"], options["marker_pin"])

    def _tune(self, channel: int, frequency_hz: float, gain_db: float) -> float:
        """Tune one channel, and return what its digital mixer adds."""
        usrp, options = self.usrp, self._radio.options
        _require_among("transmit antenna", options["tx_antenna"], usrp.get_tx_antennas(channel))
        _require_within("transmit gain", gain_db, usrp.get_tx_gain_range(channel))
        usrp.set_tx_antenna(options["tx_antenna"], channel)
        request = self._types.TuneRequest(frequency_hz, options["tx_lo_offset_hz"])
        tune_result = usrp.set_tx_freq(request, channel)
        _require_tuned(frequency_hz, usrp.get_tx_freq(channel))
        if "lo_locked" in usrp.get_tx_sensor_names(channel):
            _require_lock(lambda: usrp.get_tx_sensor("lo_locked", channel))
        return float(usrp.get_tx_freq(channel) - tune_result.actual_rf_freq)

    def _mark_bursts(self, bank: str, pin: int) -> None:
        """Hand one pin to the radio's automatic transmit/receive (ATR) logic."""
        _require_among("GPIO bank", bank, self.usrp.get_gpio_banks(0))
        # The levels come first, so that the pin makes no edge as it becomes an output.
        for name in ("ATR_0X", "ATR_RX", "ATR_TX", "ATR_XX", "CTRL", "DDR"):
            value = 0 if name in ("ATR_0X", "ATR_RX") else 1 << pin
            self.usrp.set_gpio_attr(bank, name, value, 1 << pin)
        if not self.usrp.get_gpio_attr(bank, "DDR") >> pin & 1:
            raise RequestRefused(f"its GPIO bank {bank} has no pin {pin}", "Change marker_pin.")

    def switch(self, on: bool) -> None:
        if not self._radio.has_tx:
            raise RequestRefused(
                f"it has no transmit channel {self._channels[0]}", "Change tx_channel."
            )
        with self._lock:
            self._on, self.used = False, True
            on = on and not self.barred
            wanted = []
            # Every port is set before any is checked, so that one fault leaves no other port on.
            for port, channel in enumerate(self._channels):
                meta_range = self.usrp.get_tx_gain_range(channel)
                gain_db = self._gain_db if on and port < self._in_use else meta_range.start()
                self.usrp.set_tx_gain(gain_db, channel)
                wanted.append((channel, gain_db, meta_range))
            for channel, gain_db, meta_range in wanted:
                _require_gain(gain_db, self.usrp.get_tx_gain(channel), meta_range)
            self._on = on

    def is_on(self) -> bool:
        for channel in self._channels:
            meta_range = self.usrp.get_tx_gain_range(channel)
            if self._on or self.usrp.get_tx_gain(channel) > meta_range.start():
                return True
        return False

    def use_ports(self, count: int) -> None:
        """Leave the other ports at the lowest gain, so that their carriers do not leak."""
        self._in_use = count
        if self._on:
            self.switch(True)

    def load(self, payload: bytes) -> None:
        """Keep the samples with a column for each port."""
        used = np.frombuffer(payload, np.complex64).reshape(self._in_use, -1)
        self._samples = np.pad(used.T, ((0, _TAIL_SAMPLES), (0, len(self._channels) - len(used))))

    def send(self) -> float | None:
        """Begin a burst and return its start on the radio's clock, or None if RF is off."""
        self.finish()
        if not self._on:
            return None
        self._sending.acquire()
        try:
            began_s = time.perf_counter()
            samples = self._samples
            # A long burst can afford to wait until the buffers have filled.
            fill_s = min(0.1 * len(samples) / self._radio.rate_hz, 2 * _CHUNK_S)
            start = self._radio.sample_after(self._radio.lead.seconds + fill_s)
            # The digital mixer starts each burst at phase 0. This is where it would have got to.
            turns = self._mixers_hz * start / self._radio.rate_hz % 1
            phasor = np.exp(2j * np.pi * turns).astype(np.complex64)
            self._put(samples[:_FIRST_SAMPLES] * phasor, len(samples) <= _FIRST_SAMPLES, start)
            self._radio.lead.needed(time.perf_counter() - began_s)
        except BaseException:
            self._sending.release()
            raise
        _in_thread(self._send_rest, samples, phasor, start)
        return start / self._radio.rate_hz

    def finish(self) -> None:
        """Wait for the burst's end, and raise its fault if it had one."""
        with self._sending:
            fault, self.fault = self.fault, None
        if fault:
            raise fault

    def _send_rest(self, samples: Any, phasor: Any, start: int) -> None:
        rate_hz = self._radio.rate_hz
        try:
            step, cut_short = math.ceil(_CHUNK_S * rate_hz), False
            for first in range(_FIRST_SAMPLES, len(samples), step):
                cut_short = not self._on
                if cut_short:
                    self._put(samples[-_TAIL_SAMPLES:], True)
                    break
                self._put(samples[first : first + step] * phasor, first + step >= len(samples))
            self._await_acknowledgement(start / rate_hz, len(samples) / rate_hz)
            if cut_short:
                raise Spoilt("it was switched off during a burst")
        except Exception as error:
            self.fault = error
        finally:
            self._sending.release()

    def _put(self, samples: Any, last: bool, start: int | None = None) -> None:
        tx_metadata = self._types.TXMetadata()
        tx_metadata.end_of_burst = last
        if start is not None:
            tx_metadata.time_spec = self._radio.time_of(start)
        timeout_s = self._radio.lead.seconds + self._radio.options["timeout_s"] + 2 * _CHUNK_S
        while len(samples):
            tx_metadata.start_of_burst = tx_metadata.has_time_spec = start is not None
            # UHD takes a row for each channel, and reads it as complex64 whatever its type.
            rows = np.ascontiguousarray(samples.T, np.complex64)
            taken = self._tx_streamer.send(rows, tx_metadata, timeout_s)
            if not taken:
                raise TimeoutError("the radio takes no samples")
            samples, start = samples[taken:], None

    def _await_acknowledgement(self, start_s: float, length_s: float) -> None:
        events, async_metadata = self._types.TXMetadataEventCode, self._types.TXAsyncMetadata()
        timeout_s = self._radio.lead.seconds + length_s + self._radio.options["timeout_s"]
        awaited = len(self._channels)
        while self._tx_streamer.recv_async_msg(async_metadata, timeout_s):
            code, time_spec = async_metadata.event_code, async_metadata.time_spec
            if code != events.burst_ack:
                break
            # An acknowledgement from before the start is that of an earlier, spoilt burst.
            if not async_metadata.has_time_spec or time_spec.get_real_secs() >= start_s:
                awaited -= 1
            if not awaited:
                return
        else:
            raise Spoilt("it did not acknowledge a burst", "Check its cable.")
        # One fault may bring a message for each packet, and none must be left for the next burst.
        # They go into other metadata, since `code` is only a view of the first.
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            if not self._tx_streamer.recv_async_msg(self._types.TXAsyncMetadata(), _POLL_S):
                break
        if code in (events.seq_error, events.seq_error_in_packet):
            raise Spoilt("part of a burst was lost on the link (sequence error)", _LINK)
        self._radio.lead.missed()
        if code == events.time_error:
            raise Spoilt("a burst reached it late", "If this is frequent, raise the option lead_s.")
        raise Spoilt("it ran out of samples during a burst (underflow)", _SLOW)


class Receiver:
    """Reads a timed stream in a thread of its own, so that a busy parent causes no overflow."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self.usrp, self._types = radio, radio.usrp, radio.uhd.types
        self._channel = radio.options["rx_channel"]
        self._rx_streamer: Any = None
        self._thread: threading.Thread | None = None
        self._arrived, self._unread, self._wanted = threading.Condition(), bytearray(), False
        self._fault: Exception | None = None
        self.first_s: float | None = None
        """The time stamp of the running stream's first sample."""

    def tune(self, frequency_hz: float, gain_db: float) -> None:
        usrp, channel, antenna = self.usrp, self._channel, self._radio.options["rx_antenna"]
        if not self._radio.has_rx:
            raise RequestRefused(f"it has no receive channel {channel}", "Change rx_channel.")
        meta_range = usrp.get_rx_gain_range(channel)
        _require_among("receive antenna", antenna, usrp.get_rx_antennas(channel))
        _require_within("receive gain", gain_db, meta_range)
        usrp.set_rx_antenna(antenna, channel)
        usrp.set_rx_freq(self._types.TuneRequest(frequency_hz), channel)
        _require_tuned(frequency_hz, usrp.get_rx_freq(channel))
        if "lo_locked" in usrp.get_rx_sensor_names(channel):
            _require_lock(lambda: usrp.get_rx_sensor("lo_locked", channel))
        with suppress(RuntimeError):  # Most models have no AGC, and some say so.
            usrp.set_rx_agc(False, channel)
        usrp.set_rx_gain(gain_db, channel)
        _require_gain(gain_db, usrp.get_rx_gain(channel), meta_range)
        if self._rx_streamer is None:
            self._rx_streamer = usrp.get_rx_stream(self._radio.stream_args(self._radio.rx_channels))

    def start(self) -> None:
        with suppress(Spoilt):
            self.stop()
        stream_cmd = self._types.StreamCMD(self._types.StreamMode.start_cont)
        stream_cmd.stream_now = False
        # There is one start to many bursts, so it can afford a longer lead.
        began_s = time.perf_counter()
        start = self._radio.sample_after(_FIRST_LEAD_S + self._radio.lead.seconds)
        stream_cmd.time_spec = self._radio.time_of(start)
        self._rx_streamer.issue_stream_cmd(stream_cmd)
        self._radio.lead.needed(time.perf_counter() - began_s)
        self._unread, self._wanted = bytearray(), True
        self._thread = _in_thread(self._run, start / self._radio.rate_hz)

    def read(self) -> bytes:
        with self._arrived:
            self._arrived.wait_for(lambda: self._unread or self._fault or not self._wanted)
            if self._fault or not self._wanted:
                raise self._fault or Spoilt("its stream has ended")
            payload, self._unread = bytes(self._unread), bytearray()
        return payload

    def stop(self) -> None:
        self._wanted, thread, self._thread = False, self._thread, None
        if thread:
            thread.join()
        fault, self._fault, self.first_s = self._fault, None, None
        if fault:
            raise fault

    def _run(self, start_s: float) -> None:
        try:
            try:
                self._receive(start_s)
            finally:
                self._flush()
        except Exception as error:
            self._fault = error
        with self._arrived:
            self._wanted = False
            self._arrived.notify_all()

    def _receive(self, start_s: float) -> None:
        errors, rx_metadata = self._types.RXMetadataErrorCode, self._types.RXMetadata()
        rate_hz, received = self._radio.rate_hz, 0
        rows = len(self._radio.rx_channels)
        piece = np.zeros(rows * math.ceil(_LONGEST_PIECE_S * rate_hz), np.complex64)
        began_s = math.inf
        heard_s = time.monotonic() + self._radio.lead.seconds
        while self._wanted:
            # A host that has fallen behind catches up in longer pieces, which cost it less.
            piece_s = max(time.monotonic() - began_s - received / rate_hz, _PIECE_S)
            # Only the first row is kept.
            wanted = piece[: rows * math.ceil(piece_s * rate_hz)].reshape(rows, -1)
            count = self._rx_streamer.recv(wanted, rx_metadata, _POLL_S)
            code, time_spec = rx_metadata.error_code, rx_metadata.time_spec
            if code == errors.late:
                self._radio.lead.missed()
                raise Spoilt("the command to record reached it late")
            if code == errors.overflow and rx_metadata.out_of_sequence:
                raise Spoilt("samples were lost on the link (sequence error)", _LINK)
            if code == errors.overflow:
                raise Spoilt("it lost samples (overflow)", _SLOW)
            if code not in (errors.none, errors.timeout):
                raise Spoilt(f"its stream broke ({code.name})", _LINK)
            stamp_s = time_spec.get_real_secs()
            # Samples from well before the start are left over from an earlier stream.
            if not count or (not received and stamp_s < start_s - _PIECE_S):
                if time.monotonic() > heard_s + self._radio.options["timeout_s"]:
                    raise TimeoutError("no samples arrive")
                continue
            if self.first_s is None:
                self.first_s = stamp_s
            if abs(jump := (stamp_s - self.first_s) * rate_hz - received) > 0.5:
                raise Spoilt(f"its time stamps jump by {jump:.0f} samples", _LINK)
            if len(self._unread) > _MOST_UNREAD_S * rate_hz * piece.itemsize:
                raise Spoilt("its samples were not collected in time (overflow)", _SLOW)
            received, heard_s = received + count, time.monotonic()
            began_s = min(began_s, heard_s - received / rate_hz)
            with self._arrived:
                self._unread += piece[:count].tobytes()
                self._arrived.notify_all()

    def _flush(self) -> None:
        self._rx_streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))
        rx_metadata, rest = (
            self._types.RXMetadata(),
            np.zeros((len(self._radio.rx_channels), 1 << 16), np.complex64),
        )
        deadline_s = time.monotonic() + self._radio.options["timeout_s"]
        while time.monotonic() < deadline_s and not rx_metadata.end_of_burst:
            self._rx_streamer.recv(rest, rx_metadata, _POLL_S)
            if rx_metadata.error_code == self._types.RXMetadataErrorCode.timeout:
                break


class Requests:
    """What the parent may ask for. `open` comes first."""

    def __init__(self, uhd: Any) -> None:
        self._uhd = uhd
        self._opened = False

    def open(self, address: str, options: dict[str, Any]) -> dict[str, Any]:
        self._radio = radio = Radio(self._uhd, address, options)
        self._tx, self._rx = Transmitter(radio), Receiver(radio)
        self.tune_transmitter, self.tune_receiver = self._tx.tune, self._rx.tune
        self.switch, self.is_on, self.load = self._tx.switch, self._tx.is_on, self._tx.load
        self.use_ports, self.set_clock_source = self._tx.use_ports, radio.set_clock_source
        self.reference_locked = radio.reference_locked
        self._opened = True
        return {"info": dict(radio.info), "rate_hz": radio.rate_hz}

    def settings(self) -> dict[str, Any]:
        radio, usrp = self._radio, self._radio.usrp
        tx, rx = radio.options["tx_channel"], radio.options["rx_channel"]
        settings = {
            "sample_rate_hz": radio.rate_hz,
            "master_clock_hz": usrp.get_master_clock_rate(),
            "clock_source": usrp.get_clock_source(0),
        }
        if radio.has_tx:
            settings["tx_frequency_hz"] = usrp.get_tx_freq(tx)
            settings["tx_gain_db"] = usrp.get_tx_gain(tx)
            settings["tx_antenna"] = usrp.get_tx_antenna(tx)
        if radio.has_rx:
            settings["rx_frequency_hz"] = usrp.get_rx_freq(rx)
            settings["rx_gain_db"] = usrp.get_rx_gain(rx)
            settings["rx_antenna"] = usrp.get_rx_antenna(rx)
        return settings

    def send_burst(self) -> float | None:
        first_s, start_s = self._rx.first_s, self._tx.send()
        if first_s is not None and start_s is not None:
            return start_s - first_s
        # With no stream to report it, a fault would be blamed on the next recording.
        self._tx.finish()
        return None

    def start_stream(self) -> None:
        with suppress(Spoilt):
            self._tx.finish()
        self._rx.start()

    def read_stream(self) -> bytes:
        if self._tx.fault:
            self._tx.finish()
        return self._rx.read()

    def stop_stream(self) -> None:
        try:
            self._rx.stop()
        finally:
            self._tx.finish()

    def leave(self) -> None:
        if not self._opened:
            return
        # The parent's last request may have been to switch on, and may not have run yet.
        self._tx.barred = True
        if self._tx.used:
            self._tx.switch(False)
        with suppress(Spoilt):
            self.stop_stream()
        # UHD frees the radio for the next program when its last object has gone.
        vars(self).clear()
        gc.collect()


_SLOW = "If this is frequent, lower the sample rate or close other programs."
_LINK = "If this is frequent, check its cable, and connect it with no hub or switch between."


def _require_among(what: str, name: str, names: list[str]) -> None:
    if name not in names:
        raise RequestRefused(f"it has no {what} {name!r}", f"Choose from {', '.join(names)}.")


def _require_within(what: str, gain_db: float, meta_range: Any) -> None:
    if not meta_range.start() <= gain_db <= meta_range.stop():
        advice = f"Choose from {meta_range.start():g} to {meta_range.stop():g} dB."
        raise RequestRefused(f"it has no {what} of {gain_db:g} dB", advice)


def _require_gain(asked_db: float, got_db: float, meta_range: Any) -> None:
    if abs(got_db - asked_db) > max(meta_range.step(), 0.01):
        raise RequestRefused(f"a gain of {asked_db:g} dB became {got_db:g} dB")


def _require_tuned(asked_hz: float, got_hz: float) -> None:
    if not abs(got_hz - asked_hz) <= 10:
        cause = f"it tuned to {got_hz / 1e6:.3f} MHz in place of {asked_hz / 1e6:.3f} MHz"
        raise RequestRefused(cause, "Choose a frequency within its range.")


def _require_lock(read_sensor: Callable[[], Any]) -> None:
    if not _comes_true(lambda: read_sensor().to_bool()):
        raise RequestRefused("its local oscillator does not lock", "Check its reference clock.")


def _comes_true(condition: Callable[[], bool]) -> bool:
    deadline_s = time.monotonic() + _LOCK_S
    while not condition():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.005)
    return True


def _in_thread(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _serve(uhd_path: list[str]) -> None:
    # UHD prints to the standard output, so the replies get a copy of it that UHD does not know.
    replies, writing = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)
    sys.path[:0] = uhd_path
    requests = Requests(importlib.import_module("uhd"))

    def answer(request: dict[str, Any], payload: bytes) -> None:
        reply, samples = {"id": request["id"]}, b""
        try:
            arguments = [payload] if payload else request["arguments"]
            result = getattr(requests, request["name"])(*arguments)
            samples, reply["result"] = (result, None) if type(result) is bytes else (b"", result)
        except (RequestRefused, Spoilt) as error:
            reply["spoilt" if isinstance(error, Spoilt) else "refused"] = error.args
        except Exception as error:
            reply["failed"] = " ".join(str(error).split()) or type(error).__name__
        with writing, suppress(OSError):
            write_message(replies, reply, samples)

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        replies.write(b"\n" + GREETING)
        replies.flush()
        # The system ends this input however the parent ends.
        while message := read_message(sys.stdin.buffer):
            _in_thread(answer, *message)
    finally:
        _in_thread(requests.leave).join(_EXIT_S)
        # A thread may be stuck in UHD, and would keep the radio from the next program.
        os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1:])
