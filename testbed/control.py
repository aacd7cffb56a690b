"""Stop or pause a measurement from another thread."""

import threading

from testbed.errors import Stopped


class Control:
    """Both take effect between captures. A pause switches RF and amplifiers off."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._stopped = False
        self.paused = False

    @property
    def stopped(self) -> bool:
        """Whether `stop` was called. A limit or a lost output raises `Stopped` without it."""
        return self._stopped

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def pause(self) -> None:
        self.paused = True

    def resume(self) -> None:
        with self._changed:
            self.paused = False
            self._changed.notify_all()

    def checkpoint(self) -> None:
        """For the measuring thread: wait out a pause, and raise `Stopped` after a stop."""
        with self._changed:
            while self.paused and not self._stopped:
                self._changed.wait(0.2)
        if self._stopped:
            raise Stopped("stopped on request")
