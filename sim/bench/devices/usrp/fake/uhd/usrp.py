"""UHD's device and streamers, which pass each call on to the emulated USRP."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from . import types
from ._link import RadioLink

_ALL = 2**64 - 1


class StreamArgs:
    __slots__ = ("channels", "cpu_format", "otw_format")

    def __init__(self, cpu_format: str, otw_format: str, /) -> None:
        self.cpu_format, self.otw_format = cpu_format, otw_format
        self.channels: list[int] = []


class RXStreamer:
    def __init__(self, link: RadioLink, channels: int) -> None:
        self._link, self._channels = link, channels

    def issue_stream_cmd(self, command: types.StreamCMD, /) -> None:
        at_s = None if command.stream_now else command.time_spec.get_real_secs()
        self._link.call("rx.command", command._mode.name, at_s)

    def recv(self, np_array: Any, metadata: types.RXMetadata, timeout: float = 0.1) -> int:
        count = _length("RX", np_array, self._channels)
        header, samples = self._link.exchange("rx.recv", [count, timeout], wait_s=timeout)
        code, stamp_s, metadata.out_of_sequence, metadata.end_of_burst = header
        metadata.error_code = types.RXMetadataErrorCode[code]
        metadata.has_time_spec, metadata.time_spec = bool(samples), types.TimeSpec(stamp_s)
        if code == "overflow":
            os.write(1, b"D" if metadata.out_of_sequence else b"O")
        # The type is never checked, and a strided array gets nothing: its copy does.
        _bytes_of(np_array)[: len(samples)] = np.frombuffer(samples, np.uint8)
        return len(samples) // 8


class TXStreamer:
    def __init__(self, link: RadioLink, channels: int) -> None:
        self._link, self._channels = link, channels

    def send(self, np_array: Any, metadata: types.TXMetadata, timeout: float = 0.1) -> int:
        at_s = metadata.time_spec.get_real_secs() if metadata.has_time_spec else None
        count = _length("TX", np_array, self._channels)
        samples = _bytes_of(np_array)[: 8 * count * self._channels].tobytes()
        arguments = [at_s, metadata.end_of_burst, timeout]
        return int(self._link.exchange("tx.send", arguments, samples, timeout)[0])

    def recv_async_msg(self, async_metadata: types.TXAsyncMetadata, timeout: float = 0.1) -> bool:
        event, _ = self._link.exchange("tx.event", [timeout], wait_s=timeout)
        if event:
            async_metadata._code.member = types.TXMetadataEventCode[event[0]]
            async_metadata.has_time_spec, async_metadata.time_spec = True, types.TimeSpec(event[1])
            os.write(1, {"underflow": b"U", "time_error": b"L"}.get(event[0], b""))
        return bool(event)


class MultiUSRP:
    def __init__(self, args: str = "") -> None:
        os.write(2, b"[INFO] [B200] Detected Device: emulated B210\n")
        os.write(1, b"-- Loading the FPGA image\n")
        self._link = RadioLink(args)

    def _get(self, name: str, chan: int = 0) -> Any:
        return self._link.call("get", name, chan)

    def _tune(self, side: str, request: types.TuneRequest, chan: int) -> types.TuneResult:
        result, lo_hz = types.TuneResult(), request.rf_freq or request.target_freq
        tuned = self._link.call("tune", side, request.target_freq, lo_hz, chan)
        result.clipped_rf_freq, result.actual_rf_freq, result.actual_dsp_freq = tuned
        return result

    def _sensor(self, name: str, chan: int) -> types.SensorValue:
        return types.SensorValue(name, self._get(name, chan), "locked", "unlocked")

    def get_usrp_rx_info(self, chan: int = 0) -> dict[str, str]:
        return dict(self._get("info", chan))

    def get_rx_num_channels(self) -> int:
        return int(self._get("channels"))

    def set_rx_rate(self, rate: float, chan: int = _ALL) -> None:
        self._link.call("set_rate", "rx", rate)

    def get_rx_rate(self, chan: int = 0) -> float:
        return float(self._get("rx_rate", chan))

    def set_rx_freq(self, tune_request: types.TuneRequest, chan: int = 0) -> types.TuneResult:
        return self._tune("rx", tune_request, chan)

    def get_rx_freq(self, chan: int = 0) -> float:
        return float(self._get("rx_freq", chan))

    def set_rx_gain(self, gain: float, chan: int = 0) -> None:
        self._link.call("set_gain", "rx", gain, chan)

    def get_rx_gain(self, chan: int = 0) -> float:
        return float(self._get("rx_gain", chan))

    def get_rx_gain_range(self, chan: int = 0) -> types.MetaRange:
        return types.MetaRange(*self._get("rx_gain_range", chan))

    def set_rx_antenna(self, ant: str, chan: int = 0) -> None:
        self._link.call("choose", "rx_antenna", ant, chan)

    def get_rx_antenna(self, chan: int = 0) -> str:
        return str(self._get("rx_antenna", chan))

    def get_rx_antennas(self, chan: int = 0) -> list[str]:
        return list(self._get("rx_antennas", chan))

    def get_rx_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_rx_sensor(self, name: str, chan: int = 0) -> types.SensorValue:
        return self._sensor(name, chan)

    def get_rx_stream(self, args: StreamArgs, /) -> RXStreamer:
        self._link.call("open_stream", "rx", args.cpu_format, args.channels or [0])
        return RXStreamer(self._link, len(args.channels or [0]))

    def get_usrp_tx_info(self, chan: int = 0) -> dict[str, str]:
        return dict(self._get("info", chan))

    def get_tx_num_channels(self) -> int:
        return int(self._get("channels"))

    def set_tx_rate(self, rate: float, chan: int = _ALL) -> None:
        self._link.call("set_rate", "tx", rate)

    def get_tx_rate(self, chan: int = 0) -> float:
        return float(self._get("tx_rate", chan))

    def set_tx_freq(self, tune_request: types.TuneRequest, chan: int = 0) -> types.TuneResult:
        return self._tune("tx", tune_request, chan)

    def get_tx_freq(self, chan: int = 0) -> float:
        return float(self._get("tx_freq", chan))

    def set_tx_gain(self, gain: float, chan: int = 0) -> None:
        self._link.call("set_gain", "tx", gain, chan)

    def get_tx_gain(self, chan: int = 0) -> float:
        return float(self._get("tx_gain", chan))

    def get_tx_gain_range(self, chan: int = 0) -> types.MetaRange:
        return types.MetaRange(*self._get("tx_gain_range", chan))

    def set_tx_antenna(self, ant: str, chan: int = 0) -> None:
        self._link.call("choose", "tx_antenna", ant, chan)

    def get_tx_antenna(self, chan: int = 0) -> str:
        return str(self._get("tx_antenna", chan))

    def get_tx_antennas(self, chan: int = 0) -> list[str]:
        return list(self._get("tx_antennas", chan))

    def get_tx_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_tx_sensor(self, name: str, chan: int = 0) -> types.SensorValue:
        return self._sensor(name, chan)

    def get_tx_stream(self, args: StreamArgs, /) -> TXStreamer:
        self._link.call("open_stream", "tx", args.cpu_format, args.channels or [0])
        return TXStreamer(self._link, len(args.channels or [0]))

    def set_rx_agc(self, enable: bool, chan: int = 0) -> None:
        self._link.call("set_agc", enable, chan)

    def set_master_clock_rate(self, rate: float, mboard: int = _ALL) -> None:
        self._link.call("set_master_clock", rate)

    def get_master_clock_rate(self, mboard: int = 0) -> float:
        return float(self._get("master_clock"))

    def set_clock_source(self, source: str, mboard: int = _ALL) -> None:
        self._link.call("choose", "clock_source", source, 0)

    def get_clock_source(self, mboard: int, /) -> str:
        return str(self._get("clock_source"))

    def get_clock_sources(self, mboard: int, /) -> list[str]:
        return list(self._get("clock_sources"))

    def get_mboard_sensor_names(self, mboard: int = 0) -> list[str]:
        return ["ref_locked"]

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> types.SensorValue:
        return self._sensor(name, 0)

    def set_time_now(self, time_spec: types.TimeSpec, mboard: int = _ALL) -> None:
        self._link.call("set_time", time_spec.get_real_secs())

    def get_time_now(self, mboard: int = 0) -> types.TimeSpec:
        return types.TimeSpec(self._link.call("get_time"))

    def get_gpio_banks(self, mboard: int, /) -> list[str]:
        return ["FP0"]

    def set_gpio_attr(
        self, bank: str, attr: str, value: int, mask: int = 0xFFFFFFFF, mboard: int = 0
    ) -> None:
        self._link.call("set_gpio", f"{bank} {attr}", value, mask)

    def get_gpio_attr(self, bank: str, attr: str, mboard: int = 0) -> int:
        return int(self._get(f"{bank} {attr}"))


def _length(side: str, array: Any, channels: int) -> int:
    """Return the number of samples for each channel, which needs a row of its own."""
    if channels > 1 and (array.ndim != 2 or len(array) < channels):
        raise RuntimeError(f"RuntimeError: the array does not suit {channels} {side} channels")
    return int(array.shape[-1])


def _bytes_of(array: Any) -> Any:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)
