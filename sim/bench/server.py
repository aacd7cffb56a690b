"""Serve one emulated device on a loopback socket."""

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

_TICK_S = 0.05
_SEND_DEADLINE_S = 30.0
_JOIN_DEADLINE_S = 5.0

Conversation = Callable[[bytes], bytes]
"""Takes what one client sent, split anywhere, and returns what to send back."""


class Emulator(Protocol):
    def converse(self) -> Conversation:
        """A client has connected."""

    def tick(self) -> None:
        """Time has passed."""


class Server:
    def __init__(self, device: Emulator) -> None:
        self._device = device
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._wake, self._woken = socket.socketpair()
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._thread = threading.Thread(target=self._accept, name="emulator", daemon=True)
        self._thread.start()

    def close(self) -> None:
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
                thread = threading.Thread(target=self._talk, args=[client], daemon=True)
                self._clients[client] = thread
                thread.start()

    def _talk(self, client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(_SEND_DEADLINE_S)
            conversation = self._device.converse()
            while True:
                try:
                    data = client.recv(1 << 20)
                except TimeoutError:
                    continue
                if not data:
                    break
                client.sendall(conversation(data))
        del self._clients[client]
