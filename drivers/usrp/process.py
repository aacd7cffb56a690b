"""Start the child process that holds UHD, and put requests to it from any thread."""

import itertools
import os
import queue
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from drivers.errors import DeviceError, StreamFault
from drivers.usrp import child

_EXIT_S = 2.0
_Reply = tuple[dict[str, Any], bytes]


class SessionLost(DeviceError):
    """The child process has ended or hangs, or UHD has failed in it. Only a new one can help."""


class UhdProcess:
    """One child process. `ended` is set once it has gone, for whatever reason."""

    def __init__(self, name: str, python: str, uhd_path: Sequence[str]) -> None:
        self._name, self._python, self.ended = name, python, threading.Event()
        self._waiting: dict[int, queue.SimpleQueue[_Reply | None]] = {}
        self._numbers, self._writing = itertools.count(), threading.Lock()
        self._last_words = ""
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            # In a session of its own, it outlives a signal to our group, and can still switch off.
            self._process = subprocess.Popen(
                [python, child.__file__, *uhd_path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env={key: value for key, value in os.environ.items() if key != "PYTHONHOME"},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            self._log.close()
            cause = f"{python} cannot be started ({error.strerror})"
            raise DeviceError(name, cause, "Correct the option python.") from error
        self.pid = self._process.pid
        threading.Thread(target=self._read, name="UHD replies", daemon=True).start()

    def ask(self, name: str, arguments: Sequence[Any] | bytes, timeout_s: float) -> Any:
        """Run one of `child.Requests`, and return its result."""
        number, box = next(self._numbers), queue.SimpleQueue[_Reply | None]()
        payload, arguments = (arguments, ()) if isinstance(arguments, bytes) else (b"", arguments)
        header = {"id": number, "name": name, "arguments": arguments}
        self._waiting[number] = box
        try:
            # A pipe has no time-out, and an interrupt must not leave half a message in it.
            threading.Thread(target=self._write, args=[header, payload], daemon=True).start()
            message = None if self.ended.is_set() else box.get(timeout=timeout_s)
        except queue.Empty:
            cause = f"it did not answer within {timeout_s:g} s"
            raise SessionLost(self._name, cause, "Check its cable and its power.") from None
        finally:
            del self._waiting[number]
        if message is None:
            raise self.loss()
        reply, samples = message
        if "refused" in reply:
            raise DeviceError(self._name, *reply["refused"])
        if "spoilt" in reply:
            raise StreamFault(self._name, *reply["spoilt"])
        if "failed" in reply:
            raise SessionLost(
                self._name,
                f"UHD failed ({reply['failed']})",
                "Check its address, its cable and its power, and that no other program holds it.",
            )
        return samples or reply["result"]

    def loss(self) -> SessionLost:
        """Describe how the process ended."""
        words = f", after it printed {self._last_words!r}" if self._last_words else ""
        cause = f"the process that holds UHD ended with status {self._process.returncode}{words}"
        advice = f"{self._python} lacks UHD or NumPy. Correct the option python."
        return SessionLost(self._name, cause, advice * ("No module named" in words))

    def close(self) -> None:
        """End the child's input, upon which it switches off and exits. Kill it if it does not."""
        threading.Thread(target=self._end_input, daemon=True).start()
        if not self.ended.wait(_EXIT_S):
            self._process.kill()
            self.ended.wait(_EXIT_S)

    def _write(self, header: dict[str, Any], payload: bytes) -> None:
        assert self._process.stdin
        with self._writing, suppress(OSError, ValueError):
            child.write_message(self._process.stdin, header, payload)

    def _end_input(self) -> None:
        assert self._process.stdin
        with self._writing, suppress(OSError):
            self._process.stdin.close()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as replies, suppress(OSError, ValueError):
            # A site's start-up scripts may print before the child's first line runs.
            while replies.readline() not in (child.GREETING, b""):
                pass
            while message := child.read_message(replies):
                if box := self._waiting.get(message[0]["id"]):
                    box.put(message)
        try:
            self._process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
        with self._log as log:
            log.seek(max(log.seek(0, os.SEEK_END) - 300, 0))
            self._last_words = log.read().decode(errors="replace").strip().split("\n")[-1]
        self.ended.set()
        for box in list(self._waiting.values()):
            box.put(None)
        self._end_input()
