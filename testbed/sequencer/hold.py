"""Hold one pattern on the surface and read its level again and again, to aim antennas by."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from testbed.bench.connect import BenchLike
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Listener, broadcast
from testbed.sequencer.level import Level, LevelMeter
from testbed.sequencer.on_air import on_air
from testbed.sequencer.run import CalibrationLike, CampaignLike, plan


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
    """Yields endless readings of the campaign's `pattern`-th pattern, at its calibration power."""
    planned = plan(campaign, bench, calibration=calibration)
    codebook, campaign = planned.codebook, planned.campaign
    if codebook is None:
        raise InputError("patterns come from a calibration; calibrate first")
    if not 0 <= pattern < codebook.patterns:
        raise InputError(f"the patterns count from 0 to {codebook.patterns - 1}")
    emit, chosen = broadcast(*listeners), codebook.pattern_set.patterns[pattern]
    with on_air(bench, campaign, codebook.calibration, emit, control or Control()) as player:
        meter = LevelMeter(player, campaign.calibration_power_dbm)
        yield iter(lambda: meter.read(chosen), None)
