"""UHD's value types. As in the real bindings, an attribute that does not exist cannot be set."""

from __future__ import annotations

from enum import Enum


class StreamMode(Enum):
    start_cont = 97
    stop_cont = 111
    num_done = 100
    num_more = 109


class RXMetadataErrorCode(Enum):
    none = 0
    timeout = 1
    late = 2
    broken_chain = 4
    overflow = 8
    alignment = 12
    bad_packet = 15


class TXMetadataEventCode(Enum):
    burst_ack = 1
    underflow = 2
    seq_error = 4
    time_error = 8
    underflow_in_packet = 16
    seq_error_in_packet = 32
    user_payload = 64


class TimeSpec:
    __slots__ = ("_seconds",)

    def __init__(self, seconds: float, /) -> None:
        self._seconds = float(seconds)

    @staticmethod
    def from_ticks(ticks: int, rate: float, /) -> TimeSpec:
        return TimeSpec(ticks / rate)

    def get_real_secs(self) -> float:
        return self._seconds


class TuneRequest:
    __slots__ = ("rf_freq", "target_freq")

    def __init__(self, target: float, lo_offset: float | None = None, /) -> None:
        self.target_freq = target
        self.rf_freq = 0.0 if lo_offset is None else target + lo_offset


class TuneResult:
    __slots__ = ("actual_dsp_freq", "actual_rf_freq", "clipped_rf_freq")

    def __init__(self) -> None:
        self.clipped_rf_freq = self.actual_rf_freq = self.actual_dsp_freq = 0.0


class MetaRange:
    __slots__ = ("_values",)

    def __init__(self, start: float, stop: float, step: float, /) -> None:
        self._values = start, stop, step

    def start(self) -> float:
        return self._values[0]

    def stop(self) -> float:
        return self._values[1]

    def step(self) -> float:
        return self._values[2]


class SensorValue:
    __slots__ = ("_value",)

    def __init__(self, name: str, value: bool, if_true: str, if_false: str, /) -> None:
        self._value = value

    def to_bool(self) -> bool:
        return self._value


class StreamCMD:
    __slots__ = ("_mode", "num_samps", "stream_now", "time_spec")

    def __init__(self, mode: StreamMode, /) -> None:
        self._mode, self.num_samps, self.stream_now, self.time_spec = mode, 0, True, TimeSpec(0.0)


class RXMetadata:
    __slots__ = ("end_of_burst", "error_code", "has_time_spec", "out_of_sequence", "time_spec")

    def __init__(self) -> None:
        self.end_of_burst = self.has_time_spec = self.out_of_sequence = False
        self.error_code, self.time_spec = RXMetadataErrorCode.none, TimeSpec(0.0)


class TXMetadata:
    __slots__ = ("end_of_burst", "has_time_spec", "start_of_burst", "time_spec")

    def __init__(self) -> None:
        self.start_of_burst = self.end_of_burst = self.has_time_spec = False
        self.time_spec = TimeSpec(0.0)


class TXAsyncMetadata:
    __slots__ = ("_code", "has_time_spec", "time_spec")

    def __init__(self) -> None:
        self._code = _View(TXMetadataEventCode.burst_ack)
        self.has_time_spec, self.time_spec = False, TimeSpec(0.0)

    @property
    def event_code(self) -> _View:
        return self._code


class _View:
    """An enumeration's member as the bindings return it: it changes with the field it came from."""

    def __init__(self, member: Enum) -> None:
        self.member = member

    def __eq__(self, other: object) -> bool:
        return self.member is other

    @property
    def name(self) -> str:
        return self.member.name
