"""Keep one pattern on the surface and read its level again and again, for aiming antennas."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from testbed.bench.connect import BenchLike, config_of
from testbed.calibrating.level_meter import Level, LevelMeter
from testbed.calibrating.saving import CalibrationSaver
from testbed.calibrating.suitability import check_usable, is_finite
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Listener, broadcast
from testbed.sequencer.codebooks import CodebookSource
from testbed.sequencer.plan import make_plan
from testbed.sequencer.run import CalibrationLike, CampaignLike, calibration_of, campaign_of
from testbed.sequencer.start import start_backend


@contextmanager
def hold(
    campaign: CampaignLike,
    bench: BenchLike,
    calibration: CalibrationLike,
    pattern: int,
    *,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> Iterator[Iterator[Level]]:
    """Keep one pattern on the surface and monitor the received level. Use it in a `with` statement.

    It transmits at the campaign's calibration power. RF and the amplifiers go off when the `with`
    block ends.

    Args:
        campaign: A `Campaign`, the path of a campaign file, or None for the built-in campaign.
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.
        calibration: A `Calibration` or the path of one. It may be too rough for a run.
        pattern: The index of the pattern in the campaign's codebook, counted from 0.
        listeners: Functions that are called with each event of `testbed.events`.
        control: Lets another thread pause or stop the work.

    Yields:
        An endless iterator that takes a new `Level` reading each time that it is advanced.

    Raises:
        InputError: If there is no calibration or no such pattern, or a limit would be broken.
        DeviceError: If a device fails.
        Stopped: If the work was stopped.
    """
    campaign, calibration = campaign_of(campaign, bench), calibration_of(calibration)
    # A rough calibration will do, since aiming the antennas is how to get a better one.
    if calibration and not is_finite(calibration):
        check_usable(calibration)
    codebook = make_plan(campaign, config_of(bench), calibration).codebook
    if codebook is None:
        raise InputError("patterns come from a calibration; calibrate first")
    if not 0 <= pattern < codebook.patterns:
        raise InputError(f"the patterns count from 0 to {codebook.patterns - 1}")
    emit, chosen = broadcast(*listeners), codebook.pattern_set.patterns[pattern]
    with start_backend(
        bench, campaign, codebook.calibration, emit, control or Control()
    ) as backend:
        if codebook.calibration.antennas:
            CodebookSource(backend, CalibrationSaver(None, emit), emit).aligned(codebook)
        meter = LevelMeter(backend, campaign.calibration_power_dbm)
        yield iter(lambda: meter.read(chosen), None)
