"""Notice that a recording has lost samples, or holds zeros in their place.

Either happens, with no error message, when a host cannot keep up with its radio. Five tests look
for the traces. They use no payload, and they allow for noise and for bursts of interference.

- `check_filled` finds zeros. If a sample repeats by chance with probability q, then L repeats in a
  row occur somewhere among n samples with a probability of at most n·q^L.
- `check_slip` finds a step in the timing. It compares the pilots' coherent energy under a steady
  clock with that under the best single step.
- `check_jump` finds a step in phase or level. The difference d between the means of two adjacent
  groups of pilots is Gaussian, so Prob(|d|² > k·E|d|²) = exp(−k).
- `check_bursts` finds a step in phase between bursts. A gap in the silence between them leaves no
  other trace, and turns the carrier by the frequency at which the radio is tuned off centre.
- `check_runs` finds a gap inside a run of known symbols. With u = y·x*, the coherent power |mean
  u|² of a group is near mean |u|² for the right symbols, and far below it for others.

The tests are derived here. Their thresholds, the numbers inside the functions included, were chosen
by trial on the virtual bench and on the second bench in tests/independent.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.radio.estimators.matched_filter import MatchedFilter
from testbed.radio.estimators.outliers import limited, row_median

# Known symbols are averaged in groups of this many.
_GROUP = 8
# Fewer equal samples in a row than this are never taken for a gap.
_SHORTEST_FILL = 5
_FALSE_ALARM = 1e-4
# The k of `check_jump`. Gaussian noise gets there with probability exp(−25) ≈ 1e-11.
_BEYOND_NOISE = 25.0
# A jump must also exceed this share of the pilots' amplitude, which is about 11° of phase.
_LEAST_JUMP = 0.2
# Between bursts, where an oscillator has longer to wander, it must exceed this many radians.
_LEAST_BURST_JUMP = 0.5
# About how far two small radios' oscillators wander apart from one pilot burst to the next.
_USUAL_WANDER = 0.05


class SamplesLost(Exception):
    """The frame was found, but a part of it is missing."""


def check_filled(
    samples: NDArray[np.complex64], span: NDArray[np.float64], quiet: NDArray[np.float64]
) -> None:
    """Raise `SamplesLost` for a run of equal samples within `span`. Positions are in samples.

    A coarse converter, or a signal without noise, repeats values too. How often is measured at the
    `quiet` positions, in two halves since a gap may cover one of them.
    """
    first, last = np.clip(span, 0, len(samples)).astype(np.intp)
    values = np.ascontiguousarray(samples, np.complex64).view(np.uint64)
    same = np.append(values[1:] == values[:-1], False)
    if np.count_nonzero(same[first:last]) < _SHORTEST_FILL - 1:
        return
    seen = same.take(quiet.astype(np.intp), mode="clip")
    chance = min((half.sum() + 1) / (len(half) + 1) for half in np.array_split(seen, 2))
    if chance > 0.5:
        return
    edges = np.flatnonzero(np.diff(same[first:last], prepend=False, append=False))
    longest = int(np.max(edges[1::2] - edges[::2]))
    if longest >= _SHORTEST_FILL - 1 and (last - first) * chance**longest < _FALSE_ALARM:
        raise SamplesLost


def check_slip(
    matched: MatchedFilter,
    starts: NDArray[np.float64],
    sent: NDArray[np.complex64],
    frequency: float,
    anchors: NDArray[np.float64],
) -> None:
    """Raise `SamplesLost` if the timing moved in one step, and not gradually as with a fast clock.

    `starts` are the times of the known symbols `sent` for a steady clock. `anchors`, shape (2, K),
    are their times as counted from the frame's beginning alone, and from its end alone.
    """
    count = len(sent) // _GROUP * _GROUP
    times = np.vstack([starts, anchors])[:, :count]
    unmodulated = matched.at(times, frequency) * sent[:count].conj()
    unmodulated = limited(unmodulated, row_median(np.abs(unmodulated)).max()).reshape(3, -1, _GROUP)
    steady, before, after = np.abs(unmodulated.sum(axis=2)) ** 2 / _GROUP
    gained = np.append(0, np.cumsum(before - after)).max() + after.sum() - steady.sum()
    noise = float(row_median(unmodulated.var(axis=2, ddof=1).ravel())[0])
    if gained > 0.03 * steady.sum() + 4 * np.sqrt(noise * steady.sum()):
        raise SamplesLost


def check_jump(unmodulated: NDArray[np.complex64]) -> None:
    """Raise `SamplesLost` if the phase or level of the pilots jumps. They are given as y·x*."""
    if len(unmodulated) < 8 * _GROUP:
        return
    sums = np.cumsum(np.append(0, unmodulated), dtype=np.complex128)
    means = (sums[_GROUP:] - sums[:-_GROUP]) / _GROUP
    jumps = np.abs(means[_GROUP:] - means[:-_GROUP]) ** 2
    usual, level = row_median(jumps)[0] / np.log(2), row_median(np.abs(means))[0]
    if jumps.max() > max(_BEYOND_NOISE * usual, (_LEAST_JUMP * level) ** 2):
        raise SamplesLost


def check_bursts(unmodulated: NDArray[np.complex64], starts: NDArray[np.float64]) -> None:
    """Raise `SamplesLost` if the phase jumps from one pilot burst to the next.

    `unmodulated` has y·x* for one burst in each row, and `starts` are their times. The frequency is
    measured roughly inside the bursts, where no gap between them can change it. Near that, the one
    is taken that leaves the least sum of absolute steps, which a single jump does not pull away.
    """
    half, apart = unmodulated.shape[1] // 2, np.diff(starts)
    halves = limited(unmodulated)[:, : 2 * half].reshape(-1, 2, half)
    means, variance = halves.mean(axis=2), float(halves.var(axis=2).mean())
    # The variance of the phase of one half's mean, which is also that of a step between bursts.
    spread = variance / half / (2 * float(np.mean(np.abs(means) ** 2)) + 1e-30)
    wander = _USUAL_WANDER**2 * half / float(np.median(apart))
    unsure = np.sqrt((2 * spread + wander) / len(means)) / half
    sigmas = np.linspace(-5, 5, int(np.clip(100 * unsure * apart.max(), 11, 2000)))
    slopes = np.angle(np.vdot(means[:, 0], means[:, 1])) / half + unsure * sigmas
    whole = means.sum(axis=1)
    steps = np.abs(np.angle(whole[1:] * whole[:-1].conj() * np.exp(-1j * np.outer(slopes, apart))))
    best = steps[np.argmin(steps.sum(axis=1) / (_USUAL_WANDER + np.sqrt(spread)) + sigmas**2 / 2)]
    if best.max() > _LEAST_BURST_JUMP + 4 * max(np.sqrt(spread), np.median(best)):
        raise SamplesLost


def check_runs(unmodulated: NDArray[np.complex64], noise_mw: float, streamed: bool = False) -> None:
    """Raise `SamplesLost` if a stretch of a known run holds other symbols than were sent.

    `unmodulated` has y·x* for one run in each row. Such a stretch has the power of the rest, but
    random phases. Interference differs in having more power, and a change of pattern in keeping the
    phases together. A `streamed` run may also fall silent, when a radio runs out of samples. Only
    its second half is tested for that, since a slow surface can pass through zero as it settles.
    """
    for width in (_GROUP, 4 * _GROUP):
        groups = unmodulated[:, unmodulated.shape[1] % width :].reshape(len(unmodulated), -1, width)
        if groups.shape[1] < 2:
            return
        coherent = np.abs(groups.mean(axis=2)) ** 2
        power = np.mean(groups.real**2 + groups.imag**2, axis=2)
        # One of the cleanest groups shows the run's usual level, and the scatter that distortion
        # causes even there.
        clean = np.argsort(power - coherent, axis=1)[:, groups.shape[1] // 10, None]
        usual = np.take_along_axis(coherent, clean, axis=1)
        scatter = np.maximum(np.take_along_axis(power, clean, axis=1) - usual, noise_mw)
        clear = usual * width > 8 * _BEYOND_NOISE * scatter
        scrambled = (coherent < 0.25 * usual) & (coherent < 0.3 * (power - scatter))
        # A run that lies under a burst of interference cannot be judged.
        clear &= power.max(axis=1, keepdims=True) < 2 * (usual + scatter)
        if (clear & scrambled).sum(axis=1).max() > (width == _GROUP):
            raise SamplesLost
        silent = clear & (coherent < 0.15 * usual) & (power < 0.15 * usual + 2 * scatter)
        if streamed and silent[:, groups.shape[1] // 2 :].any():
            raise SamplesLost
