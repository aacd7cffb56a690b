"""The public Python names, which `tests/public.json` pins, sorted by job for the API reference."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel

from docs.tools.pages import ROOT, anchor, sentence, table

PINNED = json.loads((ROOT / "tests/public.json").read_text("utf-8"))
# Users get these back from calls and never import them, so they may move.
RESULTS = {
    "Cause": "testbed.analysis.diagnosis.causes",
    "Codebook": "testbed.records",
    "Correction": "testbed.records",
    "Cost": "testbed.sequencer.plan",
    "Damage": "testbed.files.capture.damage",
    "Focus": "testbed.focusing.result",
    "Finding": "testbed.checks.bench_check",
    "Header": "testbed.records",
    "Health": "testbed.analysis.diagnosis.health",
    "Impairment": "testbed.analysis.diagnosis.health",
    "IqFile": "testbed.exchange.formats.iq_file",
    "Kit": "testbed.exchange.export_waveform",
    "Level": "testbed.calibrating.level_meter",
    "Levels": "testbed.common.levels",
    "Loss": "testbed.analysis.loss",
    "MeasuredPoints": "testbed.analysis.measured_points",
    "Outcome": "testbed.offline.batch",
    "Part": "testbed.exchange.export_waveform",
    "Plan": "testbed.sequencer.plan",
    "Point": "testbed.analysis.results",
    "Prediction": "testbed.analysis.prediction",
    "Redetection": "testbed.offline.redetect",
    "Round": "calibration.correction",
    "Tally": "testbed.analysis.tally",
}
# A bare name is one of `testbed`, or a result. A name that ends in a dot takes all under it.
JOBS = {
    "Settings": "init load_campaign save_campaign load_bench changed Campaign BenchConfig",
    "The bench": "connect check hold switch_off emulate Bench Finding Level Levels sim.bench.",
    "Calibrations": "calibrate calibrate_from_table save_calibration load_calibration Calibration",
    "Focusing": "focus Focus",
    "Runs": "plan run resume Control Plan Cost",
    "Events": "testbed.events.",
    "Results": "compare write_report Comparison Verdict Origin Point Tally Prediction Loss Cause "
    "Health Impairment MeasuredPoints",
    "Captures": "info redetect redetect_many recover_file Capture Header Codebook Block Status "
    "Correction Round Damage Redetection Outcome",
    "Other tools": "export_waveform open_recording import_recording export_results export_symbols "
    "export_iq export_calibration Kit Part IqFile",
    "Errors": "InputError InputWarning FileError DeviceError CalibrationError Stopped",
    "Calibration mathematics": "calibration.",
    "Design and simulation": "sim.",
    "Drivers": "drivers.",
}


def resolve(name: str) -> Any:
    """The object behind a name of `public.json`."""
    return resolve_name(f"{RESULTS[name]}:{name}" if name in RESULTS else name)


def shown(name: str) -> str:
    """A name as users write it. A result has no path, because they never import it."""
    return name.replace(":", ".")


def by_job() -> dict[str, list[str]]:
    """Every public function and class, under the first job that takes it."""
    # Methods are shown with their class, and the module of events by what it holds.
    names = (re.sub(r"(:\w+)\..*", r"\1", name) for name in PINNED["calls"] | PINNED["members"])
    left = [name for name in dict.fromkeys(names) if not inspect.ismodule(resolve(name))]
    left.sort(key=lambda name: name.partition(":")[0])
    jobs: dict[str, list[str]] = {job: [] for job in JOBS}
    for job, words in JOBS.items():
        for word in words.split():
            if word.endswith("."):
                jobs[job] += [name for name in left if shown(name).startswith(word)]
            else:
                jobs[job].append(word if word in RESULTS else f"testbed:{word}")
        left = [name for name in left if name not in jobs[job]]
    if left:
        raise LookupError(f"Add {', '.join(left)} to JOBS in docs/tools/api.py.")
    return jobs


def members(name: str) -> list[str]:
    """The public attributes and methods of a class. The keys of settings have their own page."""
    thing = resolve(name)
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return []
    methods = [call.rpartition(".")[2] for call in PINNED["calls"] if call.startswith(f"{name}.")]
    return sorted({*PINNED["members"].get(name, "").split(), *methods})


def page_of(job: str) -> str:
    """The site's page for a job, as a path from the folder of api.md."""
    return f"api/{anchor(job)[1:]}.md"


def index(*, linked: bool = False) -> Iterator[str]:
    """The paragraphs of api.md. With `linked`, each name leads to its full text in the site."""
    for job, names in by_job().items():
        rows = []
        for name in names:
            title = f"`{shown(name)}`"
            if linked:
                title = f"[{title}]({page_of(job)}{anchor(shown(name))})"
            summary = sentence((inspect.getdoc(resolve(name)) or "").partition("\n\n")[0])
            if has := [f"`{each}`" for each in members(name) if each[0] != "_"]:
                summary += f" It has {', '.join(has)}."
            rows.append((title, summary))
        yield f"## {job}"
        yield table(("Name", "Summary"), rows)


def full_text(job: str, names: list[str]) -> Iterator[str]:
    """The paragraphs of the site's page for a job, which autodoc fills in."""
    yield f"# {job}"
    yield "This page has the full text of these names of the [Python API](../api.md)."
    for name in names:
        thing = resolve(name)
        path = f"{RESULTS[name]}.{name}" if name in RESULTS else shown(name)
        yield f"## `{shown(name)}`"
        if name in RESULTS:
            yield "You get this back from a call. You do not import it or make one yourself."
        if inspect.isclass(thing):
            # Show the constructor only if users call it, and each attribute only once.
            call = "" if name in PINNED["calls"] else "()"
            attributes = re.search(r"^Attributes:\n(( .*\n?)+)", inspect.getdoc(thing) or "", re.M)
            told = re.findall(r"^(\w+)", textwrap.dedent(attributes[1]), re.M) if attributes else []
            rest = [each for each in members(name) if each not in told]
            directive = f".. autoclass:: {path}{call}"
            if rest:
                directive += f"\n   :members: {', '.join(rest)}\n   :undoc-members:"
        else:
            directive = f".. autofunction:: {path}"
        yield f"```{{eval-rst}}\n{directive}\n   :no-index:\n```"
