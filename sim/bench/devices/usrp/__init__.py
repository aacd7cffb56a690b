"""An emulated Ettus USRP B210.

UHD has no wire protocol that could be emulated, so a program reaches this radio through the
stand-in for UHD's Python package in `fake`. That passes each call on over a loopback socket.
"""

import json
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from sim.bench.devices.usrp.state import State, UhdError
from sim.bench.devices.usrp.streams import ReceiveStream, TransmitStream
from sim.bench.rf.radio_ports import RadioPorts
from sim.bench.server import Server, Wire

FAKE_UHD = Path(__file__).parent / "fake"
# A program that has just died is given this long to be noticed.
_CLAIM_S = 1.0


class EmulatedUsrp:
    """Belongs to one program at a time. If that dies, the streams end but the gains stay."""

    wire = Wire(200e6, 0.2e-3)  # USB 3

    def __init__(self, ports: RadioPorts) -> None:
        self._ports, self._path, self.claim = ports, ports.signal_path, threading.Lock()
        self._boot()

    def serve(self, stack: ExitStack) -> tuple[str, dict[str, Any]]:
        server = stack.enter_context(closing(Server(self._ports.role, self, self._path)))
        options = {"python": sys.executable, "uhd_path": str(FAKE_UHD)}
        return f"virtual=127.0.0.1:{server.port}", options

    def accept_client(self) -> "_UhdClient":
        return _UhdClient(self)

    def greet(self) -> bytes:
        return b""

    def restart(self) -> bytes:
        self.release()
        self._boot()
        self.state.drive_output()
        return b"the radio has left the bus\n"

    def tick(self) -> None:
        # At the lowest gain, the output counts as on only for as long as a burst lasts.
        with self._path.lock:
            idle = self._ports.transmit.busy_until_s < self._path.now_s
            lowest = not any(own["tx_gain"] for own in self.state.channels)
            if self._ports.role != "analyser" and self._path.rf_on and idle and lowest:
                self.state.drive_output()

    def release(self) -> None:
        self.rx.reset()
        self.tx.reset()
        self.state.close_streams()
        for port in self._ports.transmits:
            port.stop()

    def call(self, name: str, arguments: list[Any], payload: bytes) -> tuple[Any, bytes]:
        match name:
            case "rx.recv":
                return self.rx.recv(*arguments)
            case "rx.command":
                self.rx.command(*arguments)
                return None, b""
            case "tx.send":
                at_s, last, timeout_s = arguments
                return self.tx.send(at_s, last, timeout_s, payload), b""
            case "tx.event":
                return self.tx.event(*arguments), b""
        with self._path.lock:
            return getattr(self.state, name)(*arguments), b""

    def _boot(self) -> None:
        self.state = State(self._ports)
        self.rx = ReceiveStream(self._ports, self.state)
        self.tx = TransmitStream(self._ports, self.state)


class _UhdClient:
    """One connection, which carries one call at a time."""

    def __init__(self, radio: EmulatedUsrp) -> None:
        self._radio, self._received, self._has_claim = radio, bytearray(), False

    def __call__(self, data: bytes) -> bytes:
        self._received += data
        if (start := self._received.find(b"\n") + 1) == 0:
            return b""
        name, arguments, size = json.loads(self._received[:start])
        if len(self._received) < start + size:
            return b""
        payload, self._received = bytes(self._received[start:]), bytearray()
        problem, result, samples = None, None, b""
        try:
            if name != "claim":
                result, samples = self._radio.call(name, arguments, payload)
            elif self._radio.claim.acquire(timeout=_CLAIM_S):
                self._has_claim = True
            else:
                raise UhdError("another program holds it")
        except UhdError as error:
            problem = str(error)
        return json.dumps([problem, result, len(samples)]).encode() + b"\n" + samples

    def close(self) -> None:
        if self._has_claim:
            self._radio.release()
            self._radio.claim.release()
