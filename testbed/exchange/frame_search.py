"""Find and receive the frames of an exported waveform, wherever they lie in a recording.

A long recording cannot be searched at every time and frequency. So the first pass correlates the
products d[n] = y[n]·y*[n − 1] with those of the sync run, c[n] = x[n]·x*[n − 1]. A frequency offset
rotates every product by the same angle, and so does not affect this share of the energy::

    ρ = |Σ d[n]·c*[n]|² / (K·Σ|d[n]|²),    over the K products of a sync run

This is differential correlation. Each peak of ρ is then confirmed by the coherent search of
`testbed.radio.estimators.sync`, and the label that correlates best says which frame it is. No
payload is used.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Recording
from testbed.exchange.downconverter import Downconverter
from testbed.exchange.formats.iq_file import IqFile
from testbed.exchange.waveform_plan import LABEL_SLOTS, Segment, WaveformPlan
from testbed.radio.estimators.gaps import SamplesLost
from testbed.radio.estimators.matched_filter import MatchedFilter
from testbed.radio.estimators.sync import find
from testbed.radio.receivers.clocked import SEARCH_SYMBOLS, receive
from testbed.radio.reception import Reception
from testbed.radio.transmit.frame import GUARD_SLOTS, SYNC_SLOTS, SlotKind
from testbed.radio.transmit.transmission import QUIET_SLOTS

_SYNC_AT = GUARD_SLOTS + QUIET_SLOTS
# The number of start times tried in each symbol.
_STEPS = 4
_SCAN_SYMBOLS = 16384
# The least ρ of a sync run, and the least share that a label must explain. Noise exceeds a share t
# about once in exp(128·t) tries. The first is lax, since a second search confirms it.
_SYNC_SHARE = 0.1
_LABEL_SHARE = 0.25


@dataclass(frozen=True)
class DetectedFrame:
    """Where a frame lies in a recording, and a downconverter that is tuned to its carrier."""

    segment: Segment
    downconverter: Downconverter
    start: float
    """The start of the frame, in symbols from the recording's first sample."""
    slots: int

    def recording(self) -> Recording:
        """Cut the frame out, as a triggered analyser would have recorded it."""
        dc = self.downconverter.mean(self.start + GUARD_SLOTS, QUIET_SLOTS)
        samples = self.downconverter.read(self.start, self.slots * 1.001 + SEARCH_SYMBOLS, dc)
        return Recording(samples, self.downconverter.sample_rate_hz, overloaded=False)


Frames = list[tuple[DetectedFrame, Reception | None]]


def find_frames(waveform_plan: WaveformPlan, downconverter: Downconverter) -> Frames:
    """Return the frames in the order of the recording, each with its reception.

    A frame with lost samples has None for a reception, whether its symbols show that or the file
    says so. Each stretch that was recorded with one tuning is searched by itself.
    """
    file, rate_hz = downconverter.file, downconverter.file_rate_hz
    carrier_hz = waveform_plan.campaign.frequency_hz
    width = rate_hz / downconverter.signal.symbol_rate_hz
    shortest = (min(map(waveform_plan.slots, waveform_plan.segments)) - LABEL_SLOTS) * width
    gaps = [segment.start for segment in file.segments if segment.missing_before]
    frames: Frames = []
    for first, stretch in _tunings(file):
        if stretch.samples < 0.99 * shortest:
            continue
        expected_hz = carrier_hz - (stretch.frequency_hz or carrier_hz)
        tuned = replace(downconverter, file=stretch)
        for detection, reception in _frames(waveform_plan, tuned, expected_hz):
            begin = first + (detection.start + GUARD_SLOTS) * width
            end = begin + (detection.slots - 2 * GUARD_SLOTS) * width
            if reception and bisect_right(gaps, begin) == bisect_right(gaps, end):
                delay_s = reception.delay_s + first / rate_hz
                frames.append((detection, replace(reception, delay_s=delay_s)))
            else:
                frames.append((detection, None))
    return frames


def _tunings(file: IqFile) -> Iterator[tuple[int, IqFile]]:
    """Yield each stretch that has one centre frequency, after the index of its first sample."""
    changes = [(0, file.frequency_hz)]
    for segment in file.segments:
        if segment.frequency_hz not in (None, changes[-1][1]):
            changes.append((segment.start, segment.frequency_hz))
    stops = [start for start, _ in changes[1:]] + [file.samples]
    for (start, frequency_hz), stop in zip(changes, stops, strict=True):
        yield start, _stretch(file, start, stop, frequency_hz)


def _stretch(file: IqFile, start: int, stop: int, frequency_hz: float | None) -> IqFile:
    return replace(
        file,
        samples=stop - start,
        reader=lambda first, count: file.reader(start + first, count),
        frequency_hz=frequency_hz,
        segments=(),
    )


def _frames(
    waveform_plan: WaveformPlan, downconverter: Downconverter, expected_hz: float
) -> Frames:
    """Search one tuning. `expected_hz` is the offset from its centre of the stated carrier."""
    offsets_hz = downconverter.likely_offsets_hz()
    if abs(expected_hz) < downconverter.file_rate_hz / 2:
        offsets_hz.insert(1, expected_hz)
    broken: Frames = []
    for offset_hz in offsets_hz:
        found: Frames = []
        for detection in _detections(waveform_plan, replace(downconverter, offset_hz=offset_hz)):
            frame = waveform_plan.frame(detection.segment)
            try:
                reception = receive(detection.recording(), frame, waveform_plan.campaign.signal)
            except SamplesLost:
                found.append((detection, None))
                continue
            if reception:
                reception = replace(
                    reception,
                    delay_s=reception.delay_s
                    + detection.start / downconverter.signal.symbol_rate_hz,
                    frequency_offset_hz=reception.frequency_offset_hz
                    + (detection.downconverter.offset_hz - expected_hz),
                )
                found.append((detection, reception))
        if any(reception for _, reception in found):
            return found
        broken = broken or found
    return broken


def _detections(
    waveform_plan: WaveformPlan, downconverter: Downconverter
) -> Iterator[DetectedFrame]:
    """Yield each frame whose sync run and label are found near the downconverter's frequency."""
    segments = waveform_plan.segments
    frame = waveform_plan.frame(segments[0])
    sync = frame.symbols[frame.slots(SlotKind.SYNC)[:SYNC_SLOTS]]
    labels = np.array([waveform_plan.label(segment) for segment in segments]).conj()
    lead = LABEL_SLOTS + _SYNC_AT
    for time in _likely_syncs(downconverter, sync):
        begin = downconverter.sampled(time - lead - 4)
        matched = _matched(downconverter, begin, lead + SYNC_SLOTS + 8)
        found = find(matched, sync, time - begin - 1, time - begin + 1)
        if found is None:
            continue
        outputs = matched.at(
            found.start - lead + np.arange(LABEL_SLOTS, dtype=float), found.frequency
        )
        explained = np.abs(labels @ outputs) ** 2 / LABEL_SLOTS
        if explained.max() > _LABEL_SHARE * np.vdot(outputs, outputs).real:
            segment = segments[int(explained.argmax())]
            # Each frame has its own carrier, so a free-running radio may wander between them.
            offset_hz = (
                downconverter.offset_hz + found.frequency * downconverter.signal.symbol_rate_hz
            )
            start = downconverter.sampled(begin + found.start - _SYNC_AT)
            slots = waveform_plan.slots(segment) - LABEL_SLOTS
            yield DetectedFrame(segment, replace(downconverter, offset_hz=offset_hz), start, slots)


def _likely_syncs(downconverter: Downconverter, sync: NDArray[np.complex64]) -> Iterator[float]:
    """Yield the times, in symbols, at which the differential correlation peaks."""
    from scipy.signal import fftconvolve, find_peaks

    known = (sync[1:] * sync[:-1].conj())[::-1, None].conj()
    symbols, last = _SCAN_SYMBOLS + 2 * SYNC_SLOTS, -np.inf
    times = np.arange(symbols * _STEPS, dtype=np.float64).reshape(symbols, _STEPS) / _STEPS
    for chunk in range(0, int(downconverter.duration), _SCAN_SYMBOLS):
        begin = downconverter.sampled(chunk)
        outputs = _matched(downconverter, begin, symbols + 1).at(times).astype(np.complex128)
        products = outputs[1:] * outputs[:-1].conj()
        explained = np.abs(fftconvolve(products, known, "valid", 0)).ravel() ** 2 / len(known)
        energy = fftconvolve(np.abs(products) ** 2, np.ones(known.shape), "valid", 0).ravel()
        # Digital silence has no energy but the transform's rounding.
        share = explained / np.maximum(energy, 1e-12 * energy.max() + 1e-300)
        # The share is nearly level across a symbol, so the peak is taken from the correlation.
        peaks, _ = find_peaks(np.where(share > _SYNC_SHARE, explained, 0), distance=2 * _STEPS)
        for time in (begin + peaks / _STEPS).tolist():
            if time > last + 1:
                last = time
                yield time


def _matched(downconverter: Downconverter, time: float, symbols: float) -> MatchedFilter:
    samples = np.nan_to_num(downconverter.read(time, symbols), posinf=0, neginf=0)
    return MatchedFilter(samples, downconverter.samples_per_symbol, downconverter.signal.taper)
