"""A stand-in for UHD's Python package, which reaches the emulated USRP and nothing else.

It has a part of the real package's names, with their values and signatures. Like the real one, it
may run under another interpreter, so it needs only Python 3.8 and NumPy 1.
"""

from . import types, usrp

__all__ = ["EMULATED", "types", "usrp"]

EMULATED = True
"""The one name that the real package lacks."""
