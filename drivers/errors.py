"""The exceptions that drivers raise."""

__all__ = ["BoardReset", "DeviceError", "NoTrigger", "StreamFault"]


class DeviceError(Exception):
    """A device failed, or refused a request. The message names it, the cause and what to try.

    Raise this from your own driver, so that the testbed tries the block again. Any other exception
    ends the run.

    Args:
        device: The device's name, with its address.
        cause: What went wrong, as a clause with no capital letter and no full stop.
        advice: What the user can try, in whole sentences.

    Attributes:
        device: The device's name, as it was given.
        cause: The cause, as it was given.
        advice: The advice, which may be empty.

    Example:
        >>> print(DeviceError("Our board at COM5", "it does not answer", "Check its cable."))
        Our board at COM5: it does not answer. Check its cable.
    """

    def __init__(self, device: str, cause: str, advice: str = "") -> None:
        super().__init__(f"{device}: {cause}." + (f" {advice}" if advice else ""))
        self.device = device
        self.cause = cause
        self.advice = advice


class NoTrigger(DeviceError):
    """An armed analyser saw no marker edge within its time-out."""


class StreamFault(DeviceError):
    """A radio lost samples, ran out of them, or was too late for a burst.

    That spoils one recording, which the testbed takes again.
    """


class BoardReset(DeviceError):
    """A board restarted, and so lost its patterns and outputs.

    The driver can still be used, but they must be set again.
    """
