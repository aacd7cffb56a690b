"""Switch a networked radio off if this program dies, even by a signal that it cannot catch.

A small child process waits on a pipe. The operating system closes that pipe however the program
ends, and the child then sends the radio the messages that switch it off. This file is also that
child's script, so it imports nothing but the standard library.
"""

import json
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

_TIMEOUT_S = 1.0


class OffGuard:
    """Sends each of `messages` on a TCP connection of its own, unless it is dismissed first."""

    def __init__(self, host: str, port: int, messages: Sequence[bytes]) -> None:
        orders = json.dumps([host, port, [message.hex() for message in messages]])
        # In a session of its own, a signal to the program's whole group does not reach it.
        self._child = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, orders],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def dismiss(self) -> None:
        """End the child without a word to the radio, once that is known to be off."""
        self._child.kill()
        with suppress(subprocess.TimeoutExpired):
            self._child.communicate(timeout=_TIMEOUT_S)


def _guard(host: str, port: int, messages: list[str]) -> None:
    sys.stdin.buffer.read()
    for message in messages:
        with suppress(OSError), socket.create_connection((host, port), _TIMEOUT_S) as link:
            link.sendall(bytes.fromhex(message))
            link.recv(4096)


if __name__ == "__main__":
    _guard(*json.loads(sys.argv[1]))
