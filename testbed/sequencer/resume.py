"""Continue an interrupted run from what its capture holds."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from testbed.analysis.comparator import Comparator
from testbed.analysis.results import Comparison
from testbed.backends.hardware import HardwareBackend
from testbed.backends.simulated import SimulatedBackend
from testbed.bench.connect import BenchLike, config_of
from testbed.calibrating.saving import CalibrationSaver
from testbed.calibrating.suitability import check_usable
from testbed.common.paths import user_path
from testbed.config import toml_io
from testbed.config.bench import BenchConfig
from testbed.config.campaign import stored_campaign
from testbed.config.driver_names import is_built_in
from testbed.config.instruments import RadioConfig, VisaConfig
from testbed.control import Control
from testbed.errors import FileError, InputError
from testbed.events import BlockDone, Connected, Event, Listener, Started, broadcast
from testbed.files.capture.reader import Capture
from testbed.files.capture.writer import CaptureWriter
from testbed.records import Header, Origin
from testbed.sequencer.plan import make_plan
from testbed.sequencer.run import sweep
from testbed.sequencer.start import start_backend
from testbed.sequencer.sweep import PointProgress


def resume(
    path: str | Path,
    bench: BenchLike = None,
    *,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> Comparison:
    """Finish an interrupted run, with the campaign, payload and calibration in its capture.

    The bench must have the same devices and gains as before, and is tested for drift first. The
    listeners receive the events of the stored part again, before those of the new blocks.

    Args:
        path: The capture. The new blocks are added to it.
        bench: A connected `Bench`, a `BenchConfig` or the path of a bench file. With None, the
            bench that the capture records is used, unless it needs a lab's own driver.
        listeners: Functions that are called with each event of `testbed.events`.
        control: Lets another thread pause or stop the work.

    Returns:
        The comparison of the whole run with its prediction. If the capture is complete already,
        nothing is sent.

    Raises:
        FileError: If the capture cannot be read, is damaged or is being written by another run.
        InputError: If the capture was imported, or the bench is not the same.
        DeviceError: If a device fails.
        Stopped: If the work was stopped.
    """
    path, control = user_path(path), control or Control()
    comparator = Comparator(path)
    readers = broadcast(comparator, *listeners)
    with CalibrationSaver(path, readers) as saver, ExitStack() as stack:
        with Capture(path):
            writer = stack.enter_context(CaptureWriter(path, resume=True))
        with Capture(path) as capture:
            header, codebooks = capture.header, capture.codebooks
            progress = [PointProgress() for _ in header.power_dbm]
            for event in capture.events():
                readers(event)
                if isinstance(event, BlockDone):
                    progress[event.block.point].add(event.block)
            complete, damage = capture.complete, " ".join(capture.warnings)
        if damage:
            raise FileError(
                f"{damage} A damaged file is not written to; ris compare and ris redetect read "
                "what is left of it."
            )
        writer(Started(header, resumed=True))
        if complete:
            return comparator.comparison()
        if header.imported:
            raise InputError(f"{path} was imported, not run. Import its recordings again.")
        campaign = stored_campaign(header.campaign_toml, path)
        calibration, emit = codebooks[-1].calibration, broadcast(writer, saver, readers)
        check_usable(calibration)

        backend: HardwareBackend | SimulatedBackend
        if header.origin is Origin.SIMULATOR:
            planned = make_plan(campaign, None, calibration, header.payload)
            backend = SimulatedBackend(calibration, campaign, control)
        else:
            bench = _recorded_bench(header, path) if bench is None else bench
            if (levels := config_of(bench).levels) != header.levels:
                raise InputError(
                    f"{path} has its levels in {header.levels}, but this bench has them in "
                    f"{levels}. One curve cannot mix the two: restore the bench file's radios and "
                    "gains, or start a new run."
                )
            planned = make_plan(campaign, config_of(bench), calibration, header.payload)
            checked = broadcast(lambda event: _check_identities(event, header, path), emit)
            backend = stack.enter_context(
                start_backend(bench, campaign, calibration, checked, control)
            )
            if backend.timing != header.timing:
                raise InputError(
                    f"{path} has {header.timing} timing, but this bench {backend.timing}"
                )
        sweep(
            planned, backend, codebooks[-1], len(codebooks) - 1, progress, saver, emit, resumed=True
        )
    return comparator.comparison()


def _recorded_bench(header: Header, path: Path) -> BenchConfig:
    config = toml_io.parse(BenchConfig, header.bench_toml, f"the bench in {path}")
    # A capture may come from anyone, so it never chooses code to load.
    for role, device in config.devices.items():
        own_visa = isinstance(device, VisaConfig) and device.visa_library not in ("@py", "@ivi")
        options = isinstance(device, VisaConfig | RadioConfig) and device.options
        if not is_built_in(role, device.driver) or own_visa or options:
            raise InputError(
                f"{path} was made with a lab's own driver or options for the {role}; "
                "name the bench with --bench"
            )
    return config


def _check_identities(event: Event, header: Header, path: Path) -> None:
    if not isinstance(event, Connected):
        return
    for role, then in header.instruments.items():
        now = event.identities.get(role)
        if now is None or (now.model, now.serial) != (then["model"], then["serial"]):
            raise InputError(
                f"{path} was made with the {role} {then['model']} ({then['serial']}), but this "
                f"bench has {now or 'none'}. Start a new run."
            )
