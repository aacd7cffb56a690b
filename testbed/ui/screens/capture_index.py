"""List the captures in a folder, and describe one of them for the Captures screen."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import testbed
from testbed.common.quantities import counted
from testbed.ui import formatting
from testbed.ui.widgets.text import MUTED, WARN, Span, verdict

if TYPE_CHECKING:
    from testbed.analysis.results import Comparison
    from testbed.offline.redetect import Redetection


@dataclass(frozen=True)
class Listing:
    file: Path
    facts: dict[str, Any]
    """The result of `testbed.info` and the campaign's note; empty if the file cannot be read."""
    problem: str | None = None


class CaptureIndex:
    """The captures in one folder. A file is read again only when it has changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._known: dict[tuple[int, int, Path], Listing | None] = {}

    def scan(self) -> list[Listing]:
        """Return the captures, the newest first. An unchanged file keeps the same `Listing`."""
        files = [file for file in self.folder.glob("*.h5") if file.is_file()]
        stamps = [(file.stat().st_mtime_ns, file.stat().st_size, file) for file in files]
        before = self._known
        self._known = known = {
            stamp: before[stamp] if stamp in before else _read(stamp[-1])
            for stamp in sorted(stamps, reverse=True)
        }
        return [item for item in known.values() if item]


def _read(file: Path) -> Listing | None:
    import tomllib

    try:
        facts = testbed.info(file)
        if facts["kind"] != "capture":
            return None
        with testbed.Capture(file) as capture:
            note = tomllib.loads(capture.header.campaign_toml).get("note", "")
    except Exception as error:
        return Listing(file, {}, formatting.explain(error))
    return Listing(file, facts | {"note": note})


def describe(
    item: Listing, comparison: "Comparison", redetection: "Redetection | None"
) -> Iterator[Span]:
    from testbed.analysis import summaries
    from testbed.report.renewals import correction_lines

    facts = item.facts
    yield from verdict(summaries.verdict(comparison))
    if not comparison.complete:
        yield ("\n▲ INCOMPLETE: the run has not reached its end.", WARN)
    yield from ((f"\n▲ {warning}", WARN) for warning in comparison.warnings)
    yield from (f"\n{line}" for line in correction_lines(comparison.corrections))
    yield from (f"\n{line}" for line in summaries.units(comparison.levels))
    if redetection:
        candidates = f", I = {redetection.candidates}" if redetection.candidates else ""
        learnt = " and learnt points" * (redetection.points_from == "pilots")
        yield (f"\n\nDetected again with {redetection.detector}{candidates}{learnt}", "bold")
        yield f": {counted(redetection.changed, 'decision')} changed"
        for tally, stored in zip(redetection.points, comparison.points, strict=False):
            yield f"\n{tally.levels.sent(tally.power_dbm):>10}"
            yield f"  SER {summaries.rate(tally.ser.overall):<8}"
            yield (f" stored {summaries.rate(stored.measured.ser.overall)}", MUTED)
    rows = {
        "campaign": f"{facts['name']}, A = {facts['psk']}, P = {facts['patterns']}",
        "note": facts["note"],
        "data": f"{comparison.origin.label}, {facts['timing']}, {facts['symbols']:,} symbols",
        "started": f"{formatting.local_time(facts['started'])}, {formatting.age(facts['started'])}",
        **{role: _instrument(it) for role, it in facts["instruments"].items()},
    }
    yield "\n"
    for label, text in rows.items():
        if text:
            yield from ((f"\n{label:<10} ", MUTED), text)


def _instrument(facts: dict[str, Any]) -> str:
    """Name a device, or the recording or waveform that an imported capture lists in its place."""
    if "model" in facts:
        return "{model} ({serial})".format(**facts)
    return str(facts.get("file") or f"the exported waveform {facts.get('id', '')}")
