"""Serve one emulated device on a loopback socket, with the speed and the faults of its link."""

import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Protocol

from sim.bench.rf.signal_path import SignalPath

_TICK_S = 0.05
_SEND_DEADLINE_S = 30.0
_JOIN_DEADLINE_S = 5.0
_UPLOAD_BYTES = 1000
_MOST_BEHIND_S = 0.05

ClientHandler = Callable[[bytes], bytes]
"""Takes what one client sent, split anywhere, and returns what to send back.

If it has a method `close`, that is called when the client has gone. If it has an attribute
`greets`, that says whether the client gets the greeting, whatever the scene's settings say.
"""


@dataclass(frozen=True)
class Wire:
    """The speed of a link to a device, and the delay of each reply."""

    bytes_per_s: float
    reply_s: float


LAN = Wire(10e6, 0.3e-3)
USB = Wire(400e3, 1e-3)


class Emulator(Protocol):
    """What the server needs of an emulated device."""

    wire: Wire

    def accept_client(self) -> ClientHandler:
        """Return the function that handles the bytes of a client that has just connected."""

    def greet(self) -> bytes:
        """Return what the device sends when it starts."""

    def restart(self) -> bytes:
        """Lose all state, as after a dip in the supply, and return what the device then sends."""

    def tick(self) -> None:
        """Do what depends on time alone, such as a watchdog. The server calls this regularly."""


class Server:
    """Listens on a free loopback port, and serves each client in a thread of its own."""

    def __init__(self, role: str, device: Emulator, signal_path: SignalPath) -> None:
        self._role, self._device, self._signal_path = role, device, signal_path
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._wake, self._woken = socket.socketpair()
        self._closing = threading.Event()
        self._behind_s = 0.0
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._thread = threading.Thread(target=self._accept, name="emulator", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._wake.close()
        self._thread.join(_JOIN_DEADLINE_S)
        for client, thread in list(self._clients.items()):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join(_JOIN_DEADLINE_S)
        self._listener.close()
        self._woken.close()

    def _accept(self) -> None:
        while True:
            ready, _, _ = select.select([self._listener, self._woken], [], [], _TICK_S)
            if self._woken in ready:
                return
            self._device.tick()
            if ready:
                client, _ = self._listener.accept()
                thread = threading.Thread(target=self._serve_client, args=[client], daemon=True)
                self._clients[client] = thread
                thread.start()

    def _serve_client(self, client: socket.socket) -> None:
        faults = self._signal_path.faults
        with client, suppress(OSError), ExitStack() as leaving:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(_SEND_DEADLINE_S)
            handle = self._device.accept_client()
            leaving.callback(getattr(handle, "close", lambda: None))
            if getattr(handle, "greets", self._signal_path.settings.greeting):
                client.sendall(self._device.greet())
            while True:
                try:
                    data = client.recv(1 << 20)
                except TimeoutError:
                    continue
                if len(data) > _UPLOAD_BYTES and faults.occurs(self._role, "deaf"):
                    self._closing.wait(self._signal_path.settings.late_s)
                    break
                if not data or faults.occurs(self._role, "drop"):
                    break
                if faults.occurs(self._role, "reset"):
                    client.sendall(self._device.restart())
                started_s, wire = time.perf_counter(), self._device.wire
                reply = handle(data)
                wire_s = (len(data) + len(reply)) / wire.bytes_per_s + wire.reply_s * bool(reply)
                self._pace(started_s, wire_s)
                if reply:
                    self._send(client, reply)
        del self._clients[client]

    def _send(self, client: socket.socket, reply: bytes) -> None:
        faults = self._signal_path.faults
        if faults.occurs(self._role, "lost"):
            return
        if faults.occurs(self._role, "corrupt"):
            # Garble the start, which a parser can notice. On a real link, TCP protects the samples.
            at = min(1, len(reply) - 2)
            reply = reply[:at] + bytes([reply[at] ^ 0xA5]) + reply[at + 1 :]
        if faults.occurs(self._role, "late"):
            self._closing.wait(self._signal_path.settings.late_s)
        if faults.occurs(self._role, "split"):
            for piece in (reply[:1], reply[1:-1]):
                client.sendall(piece)
                self._closing.wait(0.01)
            reply = reply[-1:]
        client.sendall(reply)

    def _pace(self, started_s: float, wire_s: float) -> None:
        """Count an exchange's time on a real link and, with `real_time`, wait for it to pass.

        If the emulator was slower than the link, the next exchange waits that much less.
        """
        if not self._signal_path.is_recording:
            self._signal_path.busy_s += wire_s
        if self._signal_path.settings.real_time:
            due_s = started_s + wire_s - self._behind_s
            if (left_s := due_s - time.perf_counter()) > 0:
                self._closing.wait(left_s)
            self._behind_s = min(max(time.perf_counter() - due_s, 0), _MOST_BEHIND_S)
