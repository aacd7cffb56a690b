"""A running GNU Radio flowgraph around a USRP, as its XML-RPC and ZeroMQ blocks show it.

It follows GNU Radio 3.10: gr-zeromq for the messages, gr-uhd for the tags, and the Python that
Companion generates for the variables. The radio's ranges are those of a B200, and its levels are
illustrative.
"""

import re
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import Any
from xmlrpc.server import SimpleXMLRPCDispatcher

import numpy as np
import zmq

from sim.bench.rf.radio_ports import RadioPorts, Samples
from sim.bench.server import ClientHandler, Server, Wire

_RATE_HZ = 1e6
_TUNING_HZ, _TX_GAIN_DB, _RX_GAIN_DB = (70e6, 6e9), (0.0, 89.75), (0.0, 76.0)
# The power of a full-scale tone at a gain of 0 dB.
_TX_FULL_SCALE_DBM, _RX_FULL_SCALE_DBM = -80.0, 0.0
# The radio's sink sends only full buffers. Its source is this far behind the antenna.
_TX_BUFFER, _RX_BUFFER = 4096, 4096
_PIECE, _POLL_MS, _UNDERFLOW_S = 4000, 20, 0.002
# How far the emulator may fall behind, with and without `real_time`.
_BEHIND_S = {True: 0.1, False: 3.0}


class EmulatedFlowgraph:
    """The flowgraph that comes with the testbed.

    Attributes:
        variables: The flowgraph's variables. Each holds what it was given, whatever the radio does.
        source_alive: False once a message of broken samples has stopped the ZMQ PULL Source.
    """

    wire = Wire(100e6, 1e-3)

    def __init__(self, ports: RadioPorts) -> None:
        self._ports, self._path = ports, ports.signal_path
        self._rng = np.random.default_rng(self._path.settings.seed)
        self._closing = threading.Event()
        self.variables: dict[str, Any] = {
            "radio_model": "Emulated flowgraph",
            "radio_serial": f"VIRTUAL-{ports.role}",
            "samp_rate": _RATE_HZ,
            "tx_min_gain": _TX_GAIN_DB[0],
        }
        self.source_alive = True
        self._held = np.zeros(0, np.complex64)
        self._queued_until_s = self._retuned_s = 0.0
        self._tuning = self._old_tuning = (0.0, 0.0)
        self._offset, self._tag_due, self._gaps = 0, True, 0
        self.variables.update(tx_freq=2.45e9, tx_gain=0.0, rx_freq=2.45e9)
        self._set("tx_on", 0)
        self._set("rx_gain", 0.0)

    def serve(self, stack: ExitStack) -> tuple[str, dict[str, Any]]:
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        # Unlike PUB, this shows who listens, so that no samples are computed for nobody.
        sink = context.socket(zmq.XPUB)
        sink.setsockopt(zmq.XPUB_MANUAL, 1)
        sink.bind("tcp://127.0.0.1:0")
        source, address = context.socket(zmq.PULL), f"tcp://127.0.0.1:{_free_port(stack)}"
        source.connect(address)
        self.variables.update(
            tx_address=address, rx_address=sink.getsockopt_string(zmq.LAST_ENDPOINT)
        )
        for work in (partial(self._pull, source), partial(self._publish, sink)):
            thread = threading.Thread(target=work, name="flowgraph", daemon=True)
            thread.start()
            stack.callback(thread.join, 5.0)
            stack.callback(self._closing.set)
        server = stack.enter_context(closing(Server(self._ports.role, self, self._path)))
        return f"http://127.0.0.1:{server.port}", {}

    def accept_client(self) -> ClientHandler:
        received = bytearray()

        def handle(data: bytes) -> bytes:
            received.extend(data)
            head, _, body = bytes(received).partition(b"\r\n\r\n")
            length = re.search(rb"(?i)content-length: *(\d+)", head)
            if not length or len(body) < int(length[1]):
                return b""
            received.clear()
            dispatcher = SimpleXMLRPCDispatcher(allow_none=True)
            for name in list(self.variables):
                getter: Callable[[], Any] = partial(self.variables.get, name)
                dispatcher.register_function(getter, f"get_{name}")
                dispatcher.register_function(partial(self._set, name), f"set_{name}")
            reply: Any = dispatcher._marshaled_dispatch(body)
            lines = f"HTTP/1.0 200 OK\r\nContent-type: text/xml\r\nContent-length: {len(reply)}\r\n"
            return f"{lines}\r\n".encode() + bytes(reply)

        return handle

    def greet(self) -> bytes:
        return b""

    def restart(self) -> bytes:
        """Do nothing: the fault `reset` restarts boards, but not instruments."""
        return b""

    def tick(self) -> None:
        pass

    def _set(self, name: str, value: Any) -> None:
        """The radio takes the nearest value in its range, and tells nobody."""

        def taken(variable: str, limits: tuple[float, float]) -> float:
            return float(np.clip(self.variables.get(variable, 0), *limits))

        with self._path.lock:
            self.variables[name] = value
            if name.startswith("tx_"):
                gain_db, on = taken("tx_gain", _TX_GAIN_DB), bool(self.variables.get("tx_on"))
                if not on:
                    self._ports.transmit.stop()
                self._ports.transmit.set(
                    taken("tx_freq", _TUNING_HZ), _TX_FULL_SCALE_DBM + gain_db, on or gain_db > 0
                )
            elif name.startswith("rx_"):
                self._old_tuning, self._retuned_s = self._tuning, self._path.now_s
                full_scale_dbm = _RX_FULL_SCALE_DBM - taken("rx_gain", _RX_GAIN_DB)
                self._tuning = taken("rx_freq", _TUNING_HZ), full_scale_dbm
                self._tag_due |= name == "rx_freq"

    def _pull(self, source: zmq.Socket[bytes]) -> None:
        while self.source_alive and not self._closing.is_set():
            if source.poll(_POLL_MS):
                data = source.recv()
                if len(data) % 8:
                    self.source_alive = False
                else:
                    self._transmit(np.frombuffer(data, "<c8"))

    def _transmit(self, samples: Samples) -> None:
        with self._path.lock:
            waiting = np.concatenate([self._held, samples * self.variables.get("tx_on", 1)])
            samples, self._held = np.split(waiting, [len(waiting) // _TX_BUFFER * _TX_BUFFER])
            now_s, signal = self._path.now_s, np.flatnonzero(samples)
            # Silence that this thread was slow to fetch must not delay all that follows it.
            late_s = 0.0 if self._path.settings.real_time else _BEHIND_S[False]
            start_s = max(self._queued_until_s, now_s - late_s)
            if len(signal):
                burst = samples[signal[0] : signal[-1] + 1]
                if self._path.faults.occurs("generator", "underflow"):
                    pause = np.zeros(round(_UNDERFLOW_S * _RATE_HZ))
                    burst = np.insert(burst, len(burst) // 2, pause)
                lead_s = signal[0] / _RATE_HZ
                at_s = start_s + lead_s if start_s + lead_s > now_s else None
                start_s = self._ports.transmit.play(burst, _RATE_HZ, at_s) - lead_s
            self._queued_until_s = start_s + len(samples) / _RATE_HZ

    def _publish(self, sink: zmq.Socket[bytes]) -> None:
        port, listening = self._ports.receive, 0
        while not self._closing.is_set():
            if not sink.poll(0 if listening else _POLL_MS):
                if listening:
                    self._publish_piece(sink)
            elif sink.recv() == b"\x01":
                sink.subscribe(b"")
                listening += 1
                # The radio has been running meanwhile.
                start_s = self._path.now_s - _RX_BUFFER / _RATE_HZ
                self._offset += max(round((start_s - port.time_s(port.position)) * _RATE_HZ), 0)
                port.start(_RATE_HZ, start_s)
            elif not (listening := max(listening - 1, 0)):
                port.stop()

    def _publish_piece(self, sink: zmq.Socket[bytes]) -> None:
        port = self._ports.receive
        behind_s = self._path.now_s - port.time_s(port.position)
        if behind_s > _BEHIND_S[self._path.settings.real_time]:
            port.skip(round(behind_s * _RATE_HZ))
            self._tag_due = True
        stale = port.time_s(port.position) < self._retuned_s
        # A long piece costs less for each sample, which lets a slow computer catch up.
        count = int(np.clip(behind_s * _RATE_HZ * (not stale), _PIECE, 25 * _PIECE))
        piece = port.take(count, *(self._old_tuning if stale else self._tuning))
        if piece.lost:
            # In turn, the radio overflows, and the sink drops a message for a slow reader.
            self._gaps += 1
            self._tag_due |= self._gaps % 2 == 1
            self._offset += piece.lost * (self._gaps % 2 == 0)
        tags = []
        if self._tag_due and not stale:
            self._tag_due, time_s = False, max(port.time_s(port.position - count), 0)
            tags = [
                self._tag(
                    b"rx_time", struct.pack(">BIBQBd", 12, 2, 11, int(time_s), 4, time_s % 1)
                ),
                self._tag(b"rx_rate", struct.pack(">Bd", 4, _RATE_HZ)),
                self._tag(b"rx_freq", struct.pack(">Bd", 4, self._tuning[0])),
            ]
        for samples in np.split(piece.samples, [self._rng.integers(1, count)]):
            header = struct.pack("<HBQQ", 0x5FF0, 1, self._offset, len(tags))
            sink.send(b"".join([header, *tags, samples.astype("<c8").tobytes()]))
            self._offset, tags = self._offset + len(samples), []

    def _tag(self, key: bytes, value: bytes) -> bytes:
        key, source = (struct.pack(">BH", 2, len(text)) + text for text in (key, b"usrp_source1"))
        return struct.pack("<Q", self._offset) + key + value + source


def _free_port(stack: ExitStack) -> int:
    """Choose the port at which the driver will listen. Linux can keep it free until then."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port: int = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return port
