"""The scripting API.

>>> import testbed
>>> testbed.run(out="first.h5").verdict  # doctest: +SKIP
<Verdict.MATCH: 'match'>

Names are imported when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed.shadowing import refuse_shadows

if TYPE_CHECKING:
    from calibration.model import CalibrationError as CalibrationError
    from drivers.errors import DeviceError as DeviceError
    from testbed import events as events
    from testbed.analysis.loss import Verdict as Verdict
    from testbed.analysis.results import Comparison as Comparison
    from testbed.analysis.scoreboard import compare as compare
    from testbed.bench.connect import connect as connect
    from testbed.bench.devices import Bench as Bench
    from testbed.bench.emulation import emulate as emulate
    from testbed.bench.off import switch_off as switch_off
    from testbed.config.bench import BenchConfig as BenchConfig
    from testbed.config.bench import load_bench as load_bench
    from testbed.config.campaign import Campaign as Campaign
    from testbed.config.campaign import load_campaign as load_campaign
    from testbed.config.editing import save_campaign as save_campaign
    from testbed.config.tables import changed as changed
    from testbed.control import Control as Control
    from testbed.errors import FileError as FileError
    from testbed.errors import InputError as InputError
    from testbed.errors import InputWarning as InputWarning
    from testbed.errors import Stopped as Stopped
    from testbed.exchange.export_capture import export_iq as export_iq
    from testbed.exchange.export_capture import export_results as export_results
    from testbed.exchange.export_capture import export_symbols as export_symbols
    from testbed.exchange.export_waveform import export_waveform as export_waveform
    from testbed.exchange.formats import open_recording as open_recording
    from testbed.exchange.import_recording import import_recording as import_recording
    from testbed.files.calibration_file import load_calibration as load_calibration
    from testbed.files.calibration_file import save_calibration as save_calibration
    from testbed.files.capture import Capture as Capture
    from testbed.files.describe import info as info
    from testbed.offline.batch import redetect_many as redetect_many
    from testbed.offline.redetect import recover_file as recover_file
    from testbed.offline.redetect import redetect as redetect
    from testbed.records import Block as Block
    from testbed.records import Calibration as Calibration
    from testbed.records import Origin as Origin
    from testbed.records import Status as Status
    from testbed.report.page import write_report as write_report
    from testbed.sequencer.checks import check as check
    from testbed.sequencer.from_table import calibrate_from_table as calibrate_from_table
    from testbed.sequencer.hold import hold as hold
    from testbed.sequencer.resume import resume as resume
    from testbed.sequencer.run import calibrate as calibrate
    from testbed.sequencer.run import plan as plan
    from testbed.sequencer.run import run as run

_HOMES = {
    "Bench": "testbed.bench.devices",
    "BenchConfig": "testbed.config.bench",
    "Block": "testbed.records",
    "Calibration": "testbed.records",
    "CalibrationError": "calibration.model",
    "Campaign": "testbed.config.campaign",
    "Capture": "testbed.files.capture",
    "Comparison": "testbed.analysis.results",
    "Control": "testbed.control",
    "DeviceError": "drivers.errors",
    "FileError": "testbed.errors",
    "InputError": "testbed.errors",
    "InputWarning": "testbed.errors",
    "Origin": "testbed.records",
    "Status": "testbed.records",
    "Stopped": "testbed.errors",
    "Verdict": "testbed.analysis.loss",
    "calibrate": "testbed.sequencer.run",
    "calibrate_from_table": "testbed.sequencer.from_table",
    "changed": "testbed.config.tables",
    "check": "testbed.sequencer.checks",
    "compare": "testbed.analysis.scoreboard",
    "connect": "testbed.bench.connect",
    "emulate": "testbed.bench.emulation",
    "export_iq": "testbed.exchange.export_capture",
    "export_results": "testbed.exchange.export_capture",
    "export_symbols": "testbed.exchange.export_capture",
    "export_waveform": "testbed.exchange.export_waveform",
    "hold": "testbed.sequencer.hold",
    "import_recording": "testbed.exchange.import_recording",
    "info": "testbed.files.describe",
    "load_bench": "testbed.config.bench",
    "load_calibration": "testbed.files.calibration_file",
    "load_campaign": "testbed.config.campaign",
    "open_recording": "testbed.exchange.formats",
    "plan": "testbed.sequencer.run",
    "recover_file": "testbed.offline.redetect",
    "redetect": "testbed.offline.redetect",
    "redetect_many": "testbed.offline.batch",
    "resume": "testbed.sequencer.resume",
    "run": "testbed.sequencer.run",
    "save_calibration": "testbed.files.calibration_file",
    "save_campaign": "testbed.config.editing",
    "switch_off": "testbed.bench.off",
    "write_report": "testbed.report.page",
}
__all__ = [*_HOMES, "events"]

refuse_shadows()


def __getattr__(name: str) -> Any:
    if name == "events":
        return import_module("testbed.events")
    if name == "__version__":
        return import_module("importlib.metadata").version("ris-testbed")
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
