"""The receiver's result for one recording, which is the same for clocked and stepped timing."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

PILOT = np.dtype(
    [("received", "<c8"), ("sent", "<c8"), ("slot", "<u4"), ("pattern", "<u2"), ("kind", "u1")]
)
"""The record of one slot whose content the receiver knew: quiet, sync, pilot or probe."""


@dataclass(frozen=True)
class Impairments:
    """The faults of the instruments that were measured in one recording; NaN where none was found.

    Levels in dBc are relative to the reference pattern. Frequencies count from the generator's
    carrier.
    """

    dc_dbc: float = math.nan
    """The DC offset that the receiver took out."""
    spur_dbc: float = math.nan
    """The strongest spur that the receiver took out, at the matched filter's output."""
    spur_hz: float = math.nan
    analyser_image_db: float = math.nan
    """The analyser's IQ image, which the receiver took out."""
    leakage_dbc: float = math.nan
    """The generator's carrier leakage that the waveform was made to cancel."""
    generator_image_db: float = math.nan
    """The generator's IQ image that the waveform was made to cancel."""
    pattern_lag_symbols: float = math.nan
    """How far the controller's sequence was moved ahead, to make up for late patterns."""
    pulse_loss_db: float = math.nan
    """What the matched filter loses because the pulse has another shape than was sent."""
    filter_loss_db: float = math.nan
    """What a narrow filter costs in signal over noise, before any intersymbol interference."""
    compression_db: float = math.nan
    """How far the level at the run's highest power falls short of a straight line."""
    quantisation_db: float = math.nan
    """How much the converter's rounding adds to the noise."""
    timer_slip_ppm: float = math.nan
    """How far the controller's clock is from the radio's, which its timer was trimmed for."""


@dataclass(frozen=True)
class ModulatorError:
    """The errors of the generator's IQ modulator, which sends x + image·x* + leakage for x."""

    values: NDArray[np.complex128] = field(default_factory=lambda: np.zeros(2, np.complex128))
    """The estimates of the leakage and of the image, in that order."""
    variances: NDArray[np.float64] = field(default_factory=lambda: np.full(2, np.inf))
    """The variance of each estimate; infinite where nothing was measured."""


@dataclass(frozen=True)
class Reception:
    """The symbols and measurements that the receiver took from one recording.

    Values are in √mW, and are rotated so that the reference pattern has phase 0.
    """

    received: NDArray[np.complex64]
    """The value received for each symbol of the transmission."""
    pilots: NDArray[np.void]
    """A `PILOT` record for each known slot."""
    gain: float
    """The amplitude of the reference pattern."""
    delay_s: float = 0.0
    frequency_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
    impairments: Impairments = field(default_factory=Impairments)
    modulator: ModulatorError = field(default_factory=ModulatorError)
