"""Run a campaign from start to end, on hardware or in the simulator."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Literal

from testbed.analysis.comparator import Comparator
from testbed.analysis.results import Comparison
from testbed.backends.hardware import HardwareBackend
from testbed.backends.selection import with_symbol_rate
from testbed.backends.simulated import SimulatedBackend, nominal_calibration
from testbed.bench.connect import BenchLike, config_of
from testbed.bench.devices import Bench
from testbed.calibrating.codebook import remarks
from testbed.calibrating.saving import CalibrationSaver
from testbed.calibrating.suitability import check_usable, refusal
from testbed.calibrating.with_vna import calibrate_with_vna, uses_vna
from testbed.common.atomic import unused_name
from testbed.common.paths import user_path
from testbed.config import toml_io
from testbed.config.campaign import Campaign, load_campaign
from testbed.config.starter import bench_with_antennas, built_in_campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import CodebookChosen, Finished, Listener, Note, Started, Warned, broadcast
from testbed.files.calibration_file import load_calibration
from testbed.files.capture.writer import CaptureWriter
from testbed.records import Calibration, Codebook, Origin
from testbed.sequencer.codebooks import CodebookSource
from testbed.sequencer.drift_monitor import DriftMonitor
from testbed.sequencer.plan import Plan, make_plan
from testbed.sequencer.start import start_backend
from testbed.sequencer.sweep import PointProgress, Sweeper

BackendName = Literal["hardware", "sim"]
CampaignLike = Campaign | str | Path | None
CalibrationLike = Calibration | str | Path | None


def plan(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    backend: BackendName = "hardware",
    calibration: CalibrationLike = None,
) -> Plan:
    """Check what `run` would do with the same arguments, without touching any device.

    If the campaign leaves the symbol rate out, the plan assumes the default rate. Only a connected
    `Bench` can say whether its board needs a lower one.

    Args:
        campaign: A `Campaign`, the path of a campaign file, or None for the built-in campaign.
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.
        backend: "hardware" for the bench's devices, or "sim" for the simulator.
        calibration: A `Calibration`, the path of a file that holds one, or None.

    Returns:
        The plan, with the least and the most that the run can take in time and disk space.

    Raises:
        InputError: If a setting is wrong, a limit would be broken or the calibration does not suit.
        FileError: If the calibration's file cannot be read.

    Example:
        >>> planned = plan()
        >>> planned.least.symbols <= planned.most.symbols
        True
    """
    if backend not in ("hardware", "sim"):
        raise InputError(f"the backend is hardware or sim, not {backend!r}")
    config, calibration = config_of(bench_for(campaign, bench)), calibration_of(calibration)
    campaign = campaign_of(campaign, None if backend == "sim" else config)
    if calibration:
        calibration = calibration.at(campaign.frequency_hz)
        check_usable(calibration)
    if backend == "sim":
        return make_plan(campaign, None, calibration or nominal_calibration(campaign))
    if isinstance(bench, Bench):
        campaign = with_symbol_rate(campaign, bench)
    return make_plan(campaign, config, calibration)


def run(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    backend: BackendName = "hardware",
    calibration: CalibrationLike = None,
    out: str | Path | None = None,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> Comparison:
    """Calibrate, sweep the transmit power, save a capture and compare it with the prediction.

    On a bench, the chosen patterns are measured and corrected before the sweep, unless the campaign
    says otherwise. Detection and prediction then use the measured points. A calibration from other
    instruments, such as a VNA, is first scaled to this link's gain.

    However the run ends, RF and the amplifiers are switched off. If it ends early, a calibration
    that it measured is saved, and both a `CalibrationSaved` event and a note on the exception say
    where.

    Args:
        campaign: A `Campaign`, the path of a campaign file, or None for the built-in campaign.
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.
        backend: "hardware" for the bench's devices, or "sim" for the simulator.
        calibration: A `Calibration` or the path of a file that holds one. With None, the hardware
            backend calibrates first, and the simulator draws a channel from the campaign's seed.
        out: The path of the capture, which must not exist yet. With None, a new name in the current
            folder is chosen.
        listeners: Functions that are called with each event of `testbed.events`.
        control: Lets another thread pause or stop the work.

    Returns:
        The error rates of each sweep point, the implementation loss and the verdict.

    Raises:
        InputError: If a setting is wrong, a limit would be broken or the calibration does not suit.
        CalibrationError: If calibrating fails, or gives a model that no run can use.
        DeviceError: If a device keeps failing.
        FileError: If the capture cannot be written.
        Stopped: If the work was stopped.
    """
    bench = bench_for(campaign, bench)
    planned = plan(campaign, config_of(bench), backend=backend, calibration=calibration)
    campaign, codebook, control = planned.campaign, planned.codebook, control or Control()
    path = unused_name("capture") if out is None else user_path(out)
    comparator, others = Comparator(path), broadcast(*listeners)
    with CalibrationSaver(path, others) as saver, ExitStack() as stack:
        # The writer is the first listener, so a block is on disk before any other is told of it.
        emit = broadcast(stack.enter_context(CaptureWriter(path)), saver, comparator, others)
        opened: HardwareBackend | SimulatedBackend
        if codebook and backend == "sim":
            opened = SimulatedBackend(codebook.calibration, campaign, control)
            emit(Started(planned.header(Origin.SIMULATOR, {})))
        else:
            given = codebook.calibration if codebook else None
            opened = stack.enter_context(start_backend(bench, campaign, given, emit, control))
            planned = replace(planned, campaign=opened.campaign)
            devices, instruments = opened.bench, opened.with_retries(opened.bench.describe)
            emit(
                Started(planned.header(devices.origin, instruments, opened.timing, devices.config))
            )
            codebook = CodebookSource(opened, saver, emit).first(codebook)
        emit(CodebookChosen(codebook))
        for remark in remarks(codebook, campaign, planned.levels):
            emit(Note(remark))
        progress = [PointProgress() for _ in campaign.sweep.power_dbm]
        sweep(planned, opened, codebook, 0, progress, saver, emit)
    return comparator.comparison()


def sweep(
    planned: Plan,
    backend: HardwareBackend | SimulatedBackend,
    codebook: Codebook,
    index: int,
    progress: list[PointProgress],
    saver: CalibrationSaver,
    emit: Listener,
    resumed: bool = False,
) -> None:
    """Send what is left of a plan. `index` is the place of `codebook` among the capture's."""
    if isinstance(backend, HardwareBackend):
        source = CodebookSource(backend, saver, emit)
        drift_monitor = DriftMonitor(
            planned.campaign, codebook, index, source.renewed, emit, source.aligned
        )
        if resumed:
            drift_monitor.adopt(source.aligned(codebook))
        drift_monitor.check_measured()
        if resumed or (planned.codebook and not codebook.correction):
            drift_monitor.check_before_run(backend)
    else:
        drift_monitor = DriftMonitor(planned.campaign, codebook, index, None, emit)
    Sweeper(planned, backend, drift_monitor, emit).run(progress)
    emit(Finished())


def calibrate(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> Calibration:
    """Calibrate the surface over the air, at the campaign's frequency and for its mode.

    If the bench has a VNA, it is used unless `calibration.instrument` says otherwise. The result
    then also has a `band`, and its `at` gives the other frequencies.

    Args:
        campaign: A `Campaign`, the path of a campaign file, or None for the built-in campaign.
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.
        listeners: Functions that are called with each event of `testbed.events`.
        control: Lets another thread pause or stop the work.

    Returns:
        The calibration. One that no run can use is returned too, with a warning to the listeners.

    Raises:
        InputError: If a setting is wrong or a limit would be broken.
        CalibrationError: If no model can be fitted, for example because the signal is too weak.
        DeviceError: If a device keeps failing.
        Stopped: If the work was stopped.
    """
    bench = bench_for(campaign, bench)
    campaign, emit = campaign_of(campaign, bench), broadcast(*listeners)
    config, control = config_of(bench), control or Control()
    with CalibrationSaver(None, emit) as saver:
        if uses_vna(campaign, config):
            calibration = calibrate_with_vna(campaign, bench, emit, control, saver)
        else:
            # There is no sweep, so only the calibration's own power is checked against the limits.
            only = {"sweep": {"power_dbm": [campaign.calibration_power_dbm]}}
            make_plan(toml_io.changed(campaign, only), config, None, files={})
            with start_backend(bench, campaign, None, emit, control) as backend:
                calibration = CodebookSource(backend, saver, emit).calibration()
        if message := refusal(calibration):
            emit(Warned(message))
        return calibration


def campaign_of(campaign: CampaignLike, bench: BenchLike = None) -> Campaign:
    """Return the campaign. With None, it is the built-in one, at powers that `bench` can send."""
    if campaign is None:
        return built_in_campaign(config_of(bench))
    return campaign if isinstance(campaign, Campaign) else load_campaign(campaign)


def bench_for(campaign: CampaignLike, bench: BenchLike) -> BenchLike:
    """Return `bench`, or with None the virtual bench that has the campaign's antennas."""
    if bench is None and campaign is not None and campaign_of(campaign).antennas > 1:
        return bench_with_antennas()
    return bench


def calibration_of(calibration: CalibrationLike) -> Calibration | None:
    return load_calibration(calibration) if isinstance(calibration, str | Path) else calibration
