"""Turn the progress of a fit into events, and let a `Control` stop or pause it."""

from collections.abc import Iterable

from calibration.table.progress import Progress
from testbed.control import Control
from testbed.events import Fitting, Listener, broadcast


def fit_progress(listeners: Iterable[Listener], control: Control | None) -> Progress:
    """Return a `Progress` that asks `control` at every step, and sends one event a percent."""
    emit, sent = broadcast(*listeners), -1

    def progress(share: float) -> None:
        nonlocal sent
        if control:
            control.checkpoint()
        if (percent := int(100 * share)) > sent:
            sent = percent
            emit(Fitting(percent / 100))

    return progress
