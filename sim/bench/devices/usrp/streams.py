"""The timed streams of the emulated USRP. As in UHD, a fault is reported and never raised."""

import cmath
import math
import threading
from collections import deque

import numpy as np

from sim.bench.devices.usrp.state import State, UhdError
from sim.bench.rf.radio_ports import RadioPorts

_PACKET_SAMPLES = 2040
# What the buffers hold. Unless the bench runs in real time they hold seconds, since a busy computer
# may compute a stream more slowly than it runs.
_BUFFER_SAMPLES, _LENIENT_S = 32 * _PACKET_SAMPLES, {"tx": 1.0, "rx": 5.0}
# The signal leaves the radio's filters this long after the time that its burst was given.
_DELAY_SAMPLES = 20

Header = tuple[str, float, bool, bool]
"""The error code, the time stamp, and the flags out_of_sequence and end_of_burst."""


def _buffer_s(ports: RadioPorts, side: str, rate_hz: float) -> float:
    return _BUFFER_SAMPLES / rate_hz if ports.signal_path.settings.real_time else _LENIENT_S[side]


class ReceiveStream:
    """A continuous stream.

    Attributes:
        gap_reported_as: How the fault `gap` shows: as an "overflow", as a "sequence" error, or only
            in the "time stamps".
    """

    def __init__(self, ports: RadioPorts, state: State) -> None:
        self._ports, self._port, self._path = ports, ports.receive, ports.signal_path
        self._state, self._lock = state, threading.Lock()
        self._first_s: float | None = None
        self._waiting: deque[tuple[Header, bytes]] = deque()
        self.gap_reported_as = "overflow"

    def command(self, mode: str, at_s: float | None) -> None:
        with self._lock:
            if mode == "stop_cont":
                if self._first_s is not None:
                    # What was on its way stays there until it is read.
                    last = ("none", self._stamp_s(self._port.position), False, True)
                    self._waiting.append((last, bytes(8 * _PACKET_SAMPLES)))
                self._first_s = None
                self._port.stop()
            elif mode != "start_cont":
                raise UhdError("NotImplementedError: only continuous streams are emulated")
            elif at_s is not None and at_s < self._state.get_time():
                self._waiting.append((("late", 0.0, False, False), b""))
            else:
                self._first_s = self._state.get_time() if at_s is None else at_s
                self._port.start(self._rate_hz, self._state.bench_s(self._first_s))

    def reset(self) -> None:
        self.command("stop_cont", None)
        self._waiting.clear()

    def recv(self, count: int, timeout_s: float) -> tuple[Header, bytes]:
        """Return whole packets only, so usually fewer samples than were asked for."""
        port, state, until_s = self._port, self._state, self._path.now_s + timeout_s
        count = count // _PACKET_SAMPLES * _PACKET_SAMPLES or count
        with self._lock:
            if self._waiting:
                header, samples = self._waiting.popleft()
                return header, samples[: 8 * count]
            if self._first_s is not None and port.time_s(port.position) < until_s:
                behind_s = self._path.now_s - port.time_s(port.position)
                if behind_s > _buffer_s(self._ports, "rx", self._rate_hz):
                    port.skip(int(behind_s * self._rate_hz))
                    return ("overflow", 0.0, False, False), b""
                piece = port.take(count, state.shared["rx_freq"], state.rx_full_scale_dbm)
                header = "none", self._stamp_s(port.position - count), False, False
                if not piece.lost or self.gap_reported_as == "time stamps":
                    return header, piece.samples.tobytes()
                self._waiting.append((header, piece.samples.tobytes()))
                return ("overflow", 0.0, self.gap_reported_as == "sequence", False), b""
        self._path.sleep_until(until_s)
        return ("timeout", 0.0, False, False), b""

    @property
    def _rate_hz(self) -> float:
        return float(self._state.shared["rx_rate"])

    def _stamp_s(self, sample: int) -> float:
        return (self._first_s or 0.0) + sample / self._rate_hz


class TransmitStream:
    """Bursts, and the messages that say what became of each.

    Attributes:
        underflow_reported_as: The event that the fault `underflow` gives.
    """

    def __init__(self, ports: RadioPorts, state: State) -> None:
        self._ports, self._port, self._path = ports, ports.transmit, ports.signal_path
        self._state = state
        self._events: deque[tuple[str, float]] = deque(maxlen=1000)
        self._next_s: float | None = None
        self._held: list[np.ndarray] = []
        self._phasor = 1 + 0j
        self.underflow_reported_as = "underflow"

    def reset(self) -> None:
        with self._path.lock:
            self._events.clear()
            self._next_s, self._held = None, []

    def send(self, at_s: float | None, last: bool, timeout_s: float, payload: bytes) -> int:
        """Take as many samples as there is room for within the time-out."""
        path, rate_hz = self._path, self._state.shared["tx_rate"]
        channels, room_s = len(self._state.streamed["tx"]), _buffer_s(self._ports, "tx", rate_hz)
        samples = np.frombuffer(payload, np.complex64).reshape(channels, -1).T
        if self._next_s is not None:
            room_at_s = self._next_s + sum(map(len, self._held)) / rate_hz - room_s
            path.sleep_until(min(room_at_s, path.now_s + timeout_s))
            if room_at_s > path.now_s:
                return 0
        last &= len(samples) <= room_s * rate_hz
        samples = samples[: int(room_s * rate_hz)]
        with path.lock:
            if self._next_s is None:
                start_s = path.now_s if at_s is None else self._state.bench_s(at_s)
                late = path.faults.occurs("generator", "late_burst")
                if at_s is not None and (late or start_s < max(path.now_s, self._ends_s)):
                    # Each packet is dropped, with a message of its own.
                    for _ in range(0, len(samples), _PACKET_SAMPLES):
                        self._report("time_error", path.now_s)
                    return len(samples)
                self._begin(max(start_s, self._ends_s))
                if path.faults.occurs("generator", "underflow"):
                    half = len(samples) // 2
                    self._play(samples[:half])
                    self._starve(self.underflow_reported_as, self._ends_s + 0.001)
                    self._play(samples[half:])
                else:
                    self._play(samples)
            else:
                if self._next_s < path.now_s:
                    self._starve("underflow", path.now_s)
                # Each piece costs the port as much as all that waits, so it is given few.
                self._held.append(samples)
                if last or self._next_s < path.now_s + room_s / 2:
                    self._play(np.concatenate(self._held))
                    self._held = []
            if last:
                for _ in range(channels):
                    self._report("burst_ack", self._ends_s)
                self._next_s = None
            if not path.rf_on:
                self._state.drive_output()
        return len(samples)

    def event(self, timeout_s: float) -> tuple[str, float] | None:
        """Return the next message, once its time has come."""
        path, until_s = self._path, self._path.now_s + timeout_s
        while not path.closed:
            with path.lock:
                due_s = self._events[0][1] if self._events else math.inf
                if due_s <= path.now_s:
                    return self._events.popleft()[0], self._state.radio_s(due_s)
            if path.now_s >= until_s:
                break
            path.sleep_until(min(due_s, until_s, path.now_s + 0.02))
        return None

    @property
    def _delay_s(self) -> float:
        return float(_DELAY_SAMPLES / self._state.shared["tx_rate"])

    @property
    def _ends_s(self) -> float:
        return self._port.busy_until_s - self._delay_s if self._next_s is None else self._next_s

    def _begin(self, start_s: float) -> None:
        # The port's carrier runs on. The real mixer starts from phase 0, so it lags by this much.
        self._next_s = start_s
        self._phasor = cmath.exp(-2j * math.pi * self._state.mixer_hz * start_s)
        if self._state.marks_bursts and self._ports.role != "analyser":
            self._path.play(np.zeros(1), start_s)

    def _play(self, samples: np.ndarray) -> None:
        assert self._next_s is not None
        rate_hz = self._state.shared["tx_rate"]
        for port, column in zip(self._ports.transmits, samples.T, strict=False):
            if len(column) and (port is self._port or column.any()):
                turned = np.nan_to_num(column) * np.complex64(self._phasor)
                port.play(turned, rate_hz, self._next_s + self._delay_s)
        self._next_s += len(samples) / rate_hz

    def _starve(self, event: str, resumes_s: float) -> None:
        """The radio falls idle, and takes what comes next for the start of another burst."""
        self._report(event, self._ends_s)
        self._begin(resumes_s)

    def _report(self, event: str, bench_s: float) -> None:
        self._events.append((event, bench_s))
