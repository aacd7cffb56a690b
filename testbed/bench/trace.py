"""Log every exchange with the devices."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def tracing(handler: logging.Handler) -> Iterator[None]:
    """Give `handler` one line for each message on any wire, with its time."""
    logger = logging.getLogger("drivers.wire")
    handler.setFormatter(logging.Formatter("%(asctime)s.%(msecs)03d %(message)s", "%H:%M:%S"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)
