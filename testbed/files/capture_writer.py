"""The listener that writes a run into a capture."""

from contextlib import suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from testbed.errors import FileError
from testbed.events import BlockDone, Event, Finished, SchemeChosen, Started
from testbed.files.capture import Capture
from testbed.files.capture_store import CaptureStore
from testbed.files.safe import refuse_existing, writing


class CaptureWriter:
    """Entering claims the name, so that a bad one is refused before bench time is spent."""

    def __init__(self, path: Path, *, resume: bool = False) -> None:
        self._path, self._resume = path, resume
        self._lock = FileLock(f"{path}.lock", blocking=False)
        self._store: CaptureStore | None = None

    def __enter__(self) -> Self:
        if not self._resume:
            refuse_existing(self._path)
        with writing(self._path):
            try:
                self._lock.acquire()
            except Timeout:
                raise FileError(f"another run is writing {self._path}") from None
        return self

    def __exit__(self, *_: object) -> None:
        try:
            # With no room for the copy, the file keeps its spare rows and is as good as before.
            with suppress(FileError):
                if self._store:
                    self._store.trim()
        finally:
            self._lock.release()
            with suppress(OSError):
                Path(self._lock.lock_file).unlink()

    def __call__(self, event: Event) -> None:
        match event, self._store:
            case Started(resumed=True), _:
                with Capture(self._path) as capture:
                    self._store = CaptureStore.reopen(capture)
            case Started(header), _:
                self._store = CaptureStore(self._path, header)
            case SchemeChosen(scheme), CaptureStore() as store:
                store.add_scheme(scheme)
            case BlockDone(block), CaptureStore() as store:
                store.append(block)
            case Finished(), CaptureStore() as store:
                store.mark_complete()
