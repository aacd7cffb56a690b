"""Detect many captures again at once, with one worker for each file."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from testbed.common.paths import user_path
from testbed.common.workers import executor
from testbed.errors import FileError, InputError
from testbed.offline.redetect import (
    DetectionInputs,
    Redetection,
    choose_detectors,
    redetect_with_each,
)
from testbed.records import Calibration

# Starting a worker process takes about as long as detecting this many bytes of captures.
_WORTH_WORKERS_BYTES = 500e6
_DEADLINE_S = 24 * 3600


@dataclass(frozen=True)
class Outcome:
    """What `redetect_many` made of one file: a result for each detector, or an error.

    Attributes:
        file: The capture, under the path that was given.
        results: One `Redetection` for each detector, in the order asked for; empty after an error.
        error: The `InputError` or `FileError` that stopped this file, or None.
    """

    file: Path
    results: tuple[Redetection, ...] = ()
    error: Exception | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the outcome as plain data.

        It has the keys of the first detector's result, and a list of all results under "detectors".
        After an error, it has only "file" and "error".
        """
        if self.error:
            return {"file": str(self.file), "error": str(self.error)}
        results = [result.as_dict() for result in self.results]
        own = ("detector", "candidates", "changed", "points")
        return results[0] | {"detectors": [{key: each[key] for key in own} for each in results]}


def redetect_many(
    paths: Iterable[str | Path],
    detectors: Iterable[str] = ("ml",),
    candidates: Iterable[int] = (),
    *,
    calibration: Calibration | str | Path | None = None,
    learn: bool = False,
    receive: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Outcome]:
    """Do what `redetect` does, for several captures and detectors.

    A file that fails does not stop the others. Nothing is checked or run until the result is
    iterated over.

    A script that uses several processes needs Python's usual `if __name__ == "__main__":` guard.

    Args:
        paths: The captures.
        detectors: A list of detectors, from "ml", "lc" and "likelihood".
        candidates: The values of I to try with the "lc" detector, each of which gives a result.
        calibration: Another calibration, or its file, from which to take the constellation points.
        learn: Take the constellation points from each capture's probe slots.
        receive: Run the receiver again on the stored raw IQ.
        workers: The number of processes. By default there is one, unless there are several files
            with 500 MB or more in all.
        scheduler: The address of a Dask scheduler, such as "tcp://HOST:8786", to use in place of
            local processes. Its workers must see the files under the same absolute paths.

    Yields:
        An `Outcome` for each file, in the order of `paths`.

    Raises:
        InputError: A detector is unknown, the arguments contradict each other, `calibration` is not
            a calibration, or the scheduler cannot be used.
        FileError: The file of `calibration` is damaged.

    Example:
        >>> import testbed
        >>> [type(each.error).__name__ for each in testbed.redetect_many(["missing.h5"])]
        ['InputError']
    """
    files, chosen = list(map(user_path, paths)), choose_detectors(detectors, candidates)
    inputs = DetectionInputs(calibration, learn, receive).loaded()
    if scheduler is None:
        size = sum(os.path.getsize(file) for file in files if os.path.isfile(file))
        if workers is None and (len(files) < 2 or size < _WORTH_WORKERS_BYTES):
            workers = 1
        workers = workers and min(workers, max(len(files), 1))
    with executor(workers, scheduler) as pool:
        places = [file.absolute() for file in files] if scheduler else files
        jobs = (pool.submit(redetect_with_each, place, chosen, inputs) for place in places)
        # A lone worker does a job as it is submitted, so each result can be shown at once.
        for file, job in zip(files, jobs if workers == 1 else list(jobs), strict=True):
            try:
                results = job.result(_DEADLINE_S)
            except (InputError, FileError) as error:
                yield Outcome(file, error=error)
            except Exception as error:
                cause = "a worker died" if isinstance(error, BrokenExecutor) else repr(error)
                failure = FileError(f"{file} could not be detected again: {cause}")
                failure.__cause__ = error
                yield Outcome(file, error=failure)
            else:
                yield Outcome(file, tuple(replace(result, file=file) for result in results))
