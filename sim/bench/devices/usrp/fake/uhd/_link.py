"""Calls to the emulated USRP. Each way, a message is a line of JSON and then any samples."""

from __future__ import annotations

import json
import re
import socket
from typing import Any

_SILENT_S = 10.0


class RadioLink:
    """Gives each call that is under way a connection of its own, since UHD's may overlap."""

    def __init__(self, address: str) -> None:
        match = re.fullmatch(r"virtual=127\.0\.0\.1:(\d+)", address)
        self._port = int(match[1]) if match else 0
        self._idle: list[socket.socket] = []
        try:
            if not match:
                raise RuntimeError("this UHD reaches only the emulator")
            self.call("claim")
        except RuntimeError as error:
            raise RuntimeError(f"LookupError: No devices found for {address}: {error}") from None
        # The radio is ours for as long as this connection lasts.
        self._claim = self._idle.pop()

    def call(self, name: str, *arguments: Any) -> Any:
        return self.exchange(name, arguments)[0]

    def exchange(
        self, name: str, arguments: Any, samples: bytes = b"", wait_s: float = 0.0
    ) -> tuple[Any, bytes]:
        try:
            connection = self._connection()
            connection.settimeout(wait_s + _SILENT_S)
            line = json.dumps([name, arguments, len(samples)]).encode()
            connection.sendall(line + b"\n" + samples)
            with connection.makefile("rb") as replies:
                problem, result, size = json.loads(replies.readline())
                samples = replies.read(size)
            if len(samples) < size:
                raise ConnectionError("the transfer was cut short")
        except (OSError, ValueError) as error:
            raise RuntimeError(f"EnvironmentError: IOError: {error}") from None
        self._idle.append(connection)
        if problem:
            raise RuntimeError(problem)
        return result, samples

    def _connection(self) -> socket.socket:
        try:
            return self._idle.pop()
        except IndexError:
            connection = socket.create_connection(("127.0.0.1", self._port), _SILENT_S)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection
