"""Read a recording's slots at known times, and correct their phase and the radios' faults.

Both timings use this. It tracks the phase through the pilots, then fits the faults and subtracts
them. If faults or interference had disturbed the pilots, it tracks the phase once more.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from testbed.radio.estimators.bandwidth import filter_loss_db
from testbed.radio.estimators.corrections import LocatedSlots, fit_corrections
from testbed.radio.estimators.matched_filter import MatchedFilter, rotation
from testbed.radio.estimators.outliers import inliers, limited
from testbed.radio.estimators.phase_tracking import track
from testbed.radio.estimators.tones import Tone
from testbed.radio.reception import Impairments, ModulatorError
from testbed.radio.transmit.frame import Frame, SlotKind

# The phase is tracked a second time if the faults have more than this share of the noise power, or
# if more than this share of the pilots are outliers. Both were chosen by trial on the virtual bench
# and on the second bench in tests/independent.
_DISTURBED_NOISE, _DISTURBED_PILOTS = 0.1, 0.005
# For speed, the pulse's shape is measured on at most this many pilots.
_SHAPE_SLOTS = 128


@dataclass(frozen=True)
class Demodulated:
    """The corrected value of every slot, and what was measured on the way."""

    received: NDArray[np.complex64]
    """One value a slot, rotated so that the reference pattern has phase 0."""
    gain: float
    frequency: float
    """In cycles per symbol."""
    trusted: NDArray[np.intp]
    """The sync and pilot slots that are free of interference."""
    steady: NDArray[np.complex64]
    """Their y·x*, corrected for the frequency but not for phase wander, so that a jump shows."""
    noise_mw: float
    impairments: Impairments
    modulator: ModulatorError


def demodulate(
    matched: MatchedFilter,
    tones: Sequence[Tone],
    frame: Frame,
    times: NDArray[np.float64],
    frequency: float,
    all_known: bool,
    symbol_rate_hz: float,
    image_free: bool = False,
) -> Demodulated | None:
    """Demodulate the frame, whose slots start at `times`; return None if the pilots hold no signal.

    `times` are in symbols, and must rise. `frequency` is the estimate from the sync search. With
    `all_known`, the data slots hold known symbols too, and help to measure the radios' faults.
    """
    pilots = frame.slots(SlotKind.SYNC, SlotKind.PILOT)
    sent, rotating = frame.symbols[pilots], matched.at_rotating(times, frequency)
    coarse = rotation(-2 * np.pi * frequency * times[pilots]) * sent.conj()
    carrier = track(times[pilots], limited(rotating[pilots] * coarse))
    derotation = rotation(-2 * np.pi * frequency * times - carrier.phase(times))
    received = rotating * derotation
    gain = float(limited(received[pilots] * sent.conj()).real.mean())
    if not gain > 0:
        return None

    known = frame.slots(SlotKind.SYNC, SlotKind.PILOT, SlotKind.PROBE, *[SlotKind.DATA] * all_known)
    slots = LocatedSlots(matched, tones, frequency, times, derotation, image_free)
    correction = fit_corrections(
        slots, received, frame, known, frame.slots(SlotKind.QUIET), gain, symbol_rate_hz
    )
    received -= correction.removable
    leakage, image, constant = correction.left
    # The generator's errors stay in the payload, but can be taken off the pilots, whose field is
    # known.
    left = (gain * (leakage + image * sent.conj()) + constant).astype(np.complex64)
    clean = received[pilots] - left
    kept = inliers(clean * sent.conj() - np.float32(gain))
    disturbance = float(np.mean(np.abs(correction.removable[pilots] + left) ** 2))
    trusted, clean = pilots[kept], clean[kept]
    steady = clean * derotation[trusted].conj() * coarse[kept]
    if disturbance > _DISTURBED_NOISE * correction.noise_mw or 1 - kept.mean() > _DISTURBED_PILOTS:
        carrier = track(times[trusted], steady)
        better = rotation(-2 * np.pi * frequency * times - carrier.phase(times))
        adjustment, derotation = better * derotation.conj(), better
        received *= adjustment
        clean *= adjustment[trusted]

    unmodulated = clean * sent[kept].conj()
    sampled = trusted[:: -(-len(trusted) // _SHAPE_SLOTS)]
    pulse_loss_db = matched.shape_loss_db(
        times[sampled], derotation[sampled] * frame.symbols[sampled].conj(), frequency
    )
    found = replace(correction.impairments, pulse_loss_db=pulse_loss_db)
    if all_known and not len(frame.slots(SlotKind.PORT)):
        loss_db = filter_loss_db(replace(slots, derotation=derotation), frame, received)
        found = replace(found, filter_loss_db=loss_db)
    return Demodulated(
        received,
        float(unmodulated.real.mean()),
        frequency + carrier.frequency,
        trusted,
        steady * rotation(-2 * np.pi * carrier.frequency * times[trusted]),
        correction.noise_mw,
        found,
        correction.modulator,
    )
