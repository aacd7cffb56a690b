"""Calibration across a band, with a vector network analyser (VNA).

A VNA reads every frequency of its sweep for each pattern, so one fixed set of patterns must serve
them all. `survey` measures them, `codes` and `fit` solve for the responses, `drift` follows the
analyser, and `holdout` and `interpolation` test the result, which is a `Band`.
"""

from calibration.band.result import Band

__all__ = ["Band"]
