"""Put results into words, which are the same on the command line and in the terminal app."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

import numpy as np

from calibration.antennas.model import Antennas
from calibration.band import Band
from calibration.band.result import MOST_INTERPOLATION_ERROR
from testbed.analysis.diagnosis.causes import FaultKind
from testbed.analysis.diagnosis.health import Health, Impairment
from testbed.analysis.loss import Loss, Verdict
from testbed.analysis.measured_points import MeasuredPoints
from testbed.analysis.results import Comparison, Point
from testbed.analysis.tally import Interval, Tally
from testbed.common.levels import VNA_CHAIN, Levels
from testbed.common.quantities import counted
from testbed.config.campaign import Campaign
from testbed.records import Calibration

_SPECTRUM_ROWS = 4
# These two only choose the advice for an inconclusive run. With 2,000 errors, the SER is known to
# about ±4 %, so more symbols would help little.
_MANY_ERRORS = 2000
_MOST_USEFUL_SER = 0.5


def rate(value: float) -> str:
    """Format an error rate, such as 1.25e-3."""
    if math.isnan(value):
        return "-"
    return f"{value:.2e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def rate_interval(interval: Interval) -> str:
    return "-" if math.isnan(interval[0]) else f"{rate(interval[0])} to {rate(interval[1])}"


def loss(value: Loss) -> str:
    """Format a loss with its interval, or as a limit if only one end is known."""
    low, high = math.isfinite(value.low_db), math.isfinite(value.high_db)
    if low and high:
        return f"{value.db:+z.2f} dB ({value.low_db:+z.2f} to {value.high_db:+z.2f})"
    if low:
        return f"over {value.low_db:+z.2f} dB"
    return f"under {value.high_db:+z.2f} dB" if high else "unknown"


def snr(point: Point) -> str:
    return f"{point.snr_db:.1f}" if math.isfinite(point.snr_db) else "-"


def rejections(tally: Tally) -> str:
    return ", ".join(f"{count} {status.label}" for status, count in tally.rejected.items())


def units(levels: Levels) -> Iterator[str]:
    """Yield a line on what the levels are measured against, if a radio or a VNA took part."""
    if levels.chain.startswith(VNA_CHAIN):
        yield f"Levels are those of {levels.chain} and its cables."
    elif levels.chain:
        meaning = (
            "relative to a radio's full scale" if levels.relative else "by the stated full scale"
        )
        yield f"Levels are {meaning}: {levels}."


def verdict(comparison: Comparison) -> str:
    """Describe the verdict, the reason if it is inconclusive, and the likely causes."""
    text = (
        f"{comparison.verdict.value.upper()}: implementation loss {loss(comparison.loss)}, "
        f"tolerance ±{comparison.tolerance_db:g} dB."
    )
    for wanted, label in (
        ([p for p in comparison.points if p.verdict is Verdict.MISMATCH], "Outside it"),
        ([p for p in comparison.points if not p.predicted], "No usable block"),
    ):
        if wanted:
            text += (
                f" {label} at {comparison.levels.sent(*(p.measured.power_dbm for p in wanted))}."
            )
    if comparison.verdict is Verdict.INCONCLUSIVE:
        text = " ".join([text, *_why_inconclusive(comparison)])
    return "\n".join([text, *causes(comparison)])


def _why_inconclusive(comparison: Comparison) -> Iterator[str]:
    yield from comparison.health.doubts
    if comparison.health.doubts or not all(point.predicted for point in comparison.points):
        return
    tallies = [point.measured for point in comparison.points]
    errors = sum(tally.counts.symbol_errors.overall for tally in tallies)
    if errors < _MANY_ERRORS:
        yield "Too few errors to say: send more symbols, or lower the power."
    elif errors > _MOST_USEFUL_SER * sum(tally.symbols for tally in tallies):
        yield "So many symbols are wrong that the count says little: raise the power."
    else:
        yield "The loss is too near the tolerance to say which side it is on."


def causes(comparison: Comparison) -> Iterator[str]:
    """Yield one line for each cause, the costliest first."""
    lead = "Even so, it has a fault:" if comparison.verdict is Verdict.MATCH else "Likely cause:"
    for cause in comparison.causes:
        cost = f", about {cause.size_db:.1f} dB" if cause.size_db >= 0.05 else ""
        yield f"{lead} {cause.flaw.value}{cost} ({cause.evidence}). {cause.advice}"
        lead = "Also:"
    if comparison.verdict is Verdict.MISMATCH and not comparison.causes:
        yield "Unexplained. No known cause stands out: send more symbols, or run ris check."


def correction(points: MeasuredPoints) -> str:
    """Say what measuring and correcting the patterns found."""

    def power(shortfall_db: float) -> str:
        return f"{abs(shortfall_db):.2f} dB {'less' if shortfall_db < 0 else 'more'}"

    text = f"The points were measured with {points.symbols:,} known symbols. "
    if not points.rounds:
        return f"{text}They need {power(points.shortfall_db)} power than designed."
    return (
        f"{text}They needed {power(points.shortfalls_db[0])} power than designed at first, and "
        f"{power(points.shortfall_db)} after {counted(points.rounds, 'round')} of correction."
    )


def cost(impairment: Impairment) -> str:
    """Say what an impairment costs: the transmit power in dB that would make up for it."""
    if impairment.corrected:
        return "corrected"
    if impairment.name == FaultKind.LOST_SAMPLES:
        return "costs only time"
    if impairment.name == FaultKind.ELEMENT_COUPLING and not impairment.cost_db:
        return "no cost seen"
    return f"{impairment.cost_db:.2f} dB" if impairment.cost_db else "cost unknown"


def health(comparison: Comparison) -> Iterator[str]:
    """Yield a heading and a line for each impairment. `verdict` gives the details of causes."""
    value, named = comparison.health, [Impairment.of(cause) for cause in comparison.causes]
    if value.spectrum_hz:
        floor = f"Bench health: the noise floor is {value.floor_dbm_hz:.1f} {value.unit}/Hz"
        yield floor + ("." if value.impairments else ", and no impairment was found.")
    for each in value.impairments:
        details = "see below." if each in named else f"{each.finding}. {each.cure}".rstrip()
        yield f"  {each.name}, {cost(each)}: {details}"


def spectrum(value: Health, mark: str = "#", width: int = 64) -> Iterator[str]:
    """Draw the quiet slots' spectrum as text. Each bar shows the peak of its part of the band."""
    if not value.spectrum_hz:
        return
    levels, floor = value.spectrum_dbm_hz, value.floor_dbm_hz
    edges = [column * len(levels) // width for column in range(width + 1)]
    bars = [max(levels[begin : max(end, begin + 1)]) for begin, end in pairwise(edges)]
    step_db = max(math.ceil((max(bars) - floor) / (_SPECTRUM_ROWS - 1)), 2)
    yield f"Spectrum of the quiet slots, in {value.unit}/Hz"
    for row in reversed(range(_SPECTRUM_ROWS)):
        level = floor + row * step_db
        drawn = "".join(
            mark if bar > level - step_db / (2 if row else 0.5) else " " for bar in bars
        )
        yield f"{level:5.0f} |{drawn}".rstrip()
    edge = f"{-value.spectrum_hz[0] / 1e3:g} kHz"
    yield f"{'':7}-{edge}{'carrier':^{width - 2 * len(edge) - 2}}+{edge}"


def distances(by_rule: Mapping[str, float | None], campaign: Campaign, levels: Levels) -> str:
    """State each synthesis rule's minimum distance, as a level at the sweep's highest power."""
    power_dbm = max(campaign.sweep.power_dbm)
    parts = [
        f"{rule} {levels.received(power_dbm + 20 * math.log10(field))}"
        if field
        else f"{rule} not possible"
        for rule, field in by_rule.items()
    ]
    modulation = campaign.modulation
    chosen = "adapted" if modulation.scheme == "adapted" else modulation.synthesis
    return (
        f"Minimum distance at {levels.sent(power_dbm)}, by synthesis: {', '.join(parts)}. "
        f"Using {chosen}. (Each is the received power of the gap between the two closest "
        "constellation points, so higher is better.)"
    )


def calibration(value: Calibration) -> Iterator[str]:
    """Yield lines on a calibration's accuracy, its held-out check and its notes."""
    estimate = value.estimate
    board = estimate.model.board
    yield (
        f"{board.rows} × {board.columns} elements, {board.states} states, {estimate.method}: "
        f"phases to {estimate.phase_error_deg:.2f}° rms"
    )
    if check := estimate.check:
        yield (
            f"Check on {check.patterns} patterns that were not fitted: R² {check.r2:.3f}, "
            f"{check.rms_db:.2f} dB rms"
            + ("" if check.linear else "; THE LINEAR MODEL DOES NOT HOLD")
        )
    yield from units(value.levels)
    if value.link_gain_db is not None:
        yield f"Scaled by {value.link_gain_db:+z.2f} dB, from other instruments to this link"
    if (band := value.band) and len(band.frequencies_hz) > 1:
        yield f"These figures are for {value.frequency_hz / 1e9:.9g} GHz. The band is {sweep(band)}"
        yield f"Usable band: {usable(band)}"
        yield f"Between the points: {interpolation(band)}"
    yield from beam(value)
    yield from estimate.notes
    for table in value.tables:
        yield from table.lines()


def beam(value: Calibration) -> Iterator[str]:
    """Yield lines on the beam, if the calibration has several antennas."""
    if (antennas := value.antennas) is None:
        return
    yield f"The beam gives its {len(antennas.beam)} antennas {port_weights(antennas)}."
    if gain := beam_gain(antennas):
        yield f"It needs {gain}."
    if antennas.moved_rad.any():
        moved = port_phases(antennas.moved_rad)
        yield f"Since the calibration, the ports' phases have moved ({moved})."


def port_weights(antennas: Antennas) -> str:
    """List each port's share of the power, and its phase."""
    return ", ".join(
        f"{abs(w) ** 2:.0%} at {np.degrees(np.angle(w)):+z.0f}°" for w in antennas.beam
    )


def beam_gain(antennas: Antennas) -> str:
    """Say what the beam saves, or nothing if no patterns have been chosen for it."""
    gain_db = antennas.gain_db
    text = f"{abs(gain_db):.1f} dB {'less' if gain_db > 0 else 'more'} power than one antenna"
    return text * math.isfinite(gain_db)


def port_phases(phases_rad: Iterable[float]) -> str:
    """List each port's phase against port 0."""
    moves = [f"port {k} by {math.degrees(rad):+z.0f}°" for k, rad in enumerate(phases_rad)]
    return ", ".join(moves[1:])


def sweep(band: Band) -> str:
    return f"{_gigahertz(*band.frequencies_hz[[0, -1]])} in {len(band.frequencies_hz):,} points"


def usable(band: Band) -> str:
    """Give the usable band, and say if the sweep ends before it does."""
    if (ends_hz := band.usable_hz) is None:
        return "none, as the surface hardly shows"
    first, last = ends_hz[0] == band.frequencies_hz[0], ends_hz[1] == band.frequencies_hz[-1]
    sides = " and ".join(["below"] * int(first) + ["above"] * int(last))
    return _gigahertz(*ends_hz) + f", and perhaps {sides}" * bool(sides)


def interpolation(band: Band) -> str:
    errors = band.interpolation_error
    if np.isnan(errors).any():
        return "not tested, so only the points can be used"
    if coarse := int(np.sum(errors > MOST_INTERPOLATION_ERROR)):
        return f"{coarse:,} of {len(errors):,} steps are too coarse to interpolate"
    return f"held-out frequencies miss by at most {errors.max():.1%} beyond the noise"


def _gigahertz(first_hz: float, last_hz: float) -> str:
    return f"{first_hz / 1e9:.7g} to {last_hz / 1e9:.7g} GHz"
