"""Keep a bench to one process at a time, and let others ask that process to switch it off.

The locks are the operating system's, so they end with their process however it dies.
"""

import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.errors import DeviceError
from testbed.config.bench import BenchConfig

_POLL_S = 0.05


@contextmanager
def lock_bench(config: BenchConfig) -> Iterator[None]:
    """Lock every device of the bench. Raise `DeviceError` if another process has one."""
    with ExitStack() as stack:
        for name in _names(config):
            try:
                stack.enter_context(_lock(name))
            except Timeout:
                raise DeviceError(
                    name,
                    "it is in use by another ris-testbed process",
                    "Wait for that to end, or stop it with ris off --bench FILE.",
                ) from None
            except OSError as error:
                raise DeviceError(name, f"cannot take its lock ({error})") from error
        yield


@contextmanager
def serving_off_requests(config: BenchConfig, switch_off: Callable[[], None]) -> Iterator[None]:
    """Call `switch_off` whenever another process asks for it.

    A request is a file. Removing that file tells the other process that everything is off.
    """
    request, done = _request_file(config), threading.Event()
    seen = _stamp(request)

    def watch() -> None:
        nonlocal seen
        while not done.wait(_POLL_S):
            if (stamp := _stamp(request)) not in (seen, None):
                # A switch-off that fails is tried again for as long as the request stands.
                with suppress(DeviceError, OSError):
                    switch_off()
                    seen = stamp
                    request.unlink()

    watcher = threading.Thread(target=watch, name="off requests", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join(5)


def ask_holder_to_switch_off(config: BenchConfig, timeout_s: float) -> bool:
    """Return whether another process holds this bench and has confirmed that it is off."""
    with suppress(OSError), _lock(_device_name(config.addresses[-1])):
        return False
    request, deadline = _request_file(config), time.monotonic() + timeout_s
    with suppress(OSError):
        request.touch()
        while time.monotonic() < deadline:
            if not request.exists():
                return True
            time.sleep(_POLL_S / 5)
        request.unlink()
    return False


def _names(config: BenchConfig) -> list[str]:
    names = [_device_name(address) for address in config.addresses]
    if supply := config.amplifiers.supply:
        names.append(f"{_device_name(supply.resource)} channel {supply.channel}")
    return sorted(set(names))


def _device_name(address: str) -> str:
    """Return the same name for a device, by whichever link or protocol it is reached."""
    address = address.replace("localhost", "127.0.0.1")
    kind, _, rest = address.partition("::")
    if kind.upper().startswith("TCPIP"):
        host = rest.partition("::")[0].lower()
        # Emulators and tunnels share a host, and differ by port.
        return rest.upper() if host.startswith("127.") else host
    return os.path.realpath(address) if address.startswith("/") else address.lower()


def _path(name: str, suffix: str) -> Path:
    digest = hashlib.sha256(name.encode()).hexdigest()[:20]
    return Path(tempfile.gettempdir(), f"ris-testbed-{digest}{suffix}")


def _lock(name: str) -> FileLock:
    # Open to all, since a lab's users share the computer as well as the bench.
    return FileLock(_path(name, ".lock"), blocking=False, mode=0o666, thread_local=False)


def _request_file(config: BenchConfig) -> Path:
    # Per bench, so that a yes never comes from a process that has only some of these devices.
    return _path("\n".join(_names(config)), ".off")


def _stamp(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns
    return None
