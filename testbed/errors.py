"""What the testbed raises, beside the drivers' `DeviceError`."""


class InputError(Exception):
    """Something that the user wrote or asked for is wrong."""


class FileError(Exception):
    """A capture or calibration could not be read or written."""


class Stopped(Exception):
    """The work was stopped on request."""
