"""A campaign from start to end, on either backend."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from threading import Event as Flag
from typing import Literal

from calibration.model import CalibrationError
from calibration.synthesis import paper_rule
from testbed.analysis.results import Comparison
from testbed.analysis.scoreboard import Scoreboard
from testbed.bench.connect import connect
from testbed.bench.devices import Bench
from testbed.config import tables
from testbed.config.bench import BenchConfig, load_bench
from testbed.config.campaign import Campaign, load_campaign
from testbed.errors import InputError
from testbed.events import Connected, Finished, Listener, SchemeChosen, Started, broadcast
from testbed.files.calibration_file import load_calibration
from testbed.files.capture_writer import CaptureWriter
from testbed.files.safe import unused_name
from testbed.records import Calibration, Header, Origin, Scheme, now
from testbed.sequencer.calibrating import calibrate_over_air, check_board, check_frequency
from testbed.sequencer.clocked import ClockedLink
from testbed.sequencer.link import Link
from testbed.sequencer.plan import Plan, check_clocking, make_plan
from testbed.sequencer.simulated import SimulatedLink, nominal_calibration
from testbed.sequencer.sweep import Sweeper

Backend = Literal["hardware", "sim"]
CampaignLike = Campaign | str | Path | None
BenchLike = Bench | BenchConfig | str | Path | None
CalibrationLike = Calibration | str | Path | None


def plan(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    backend: Backend = "hardware",
    calibration: CalibrationLike = None,
) -> Plan:
    """Check and cost what `run` would do with the same arguments, touching no device."""
    if backend not in ("hardware", "sim"):
        raise InputError(f"the backend is hardware or sim, not {backend!r}")
    campaign, config = _campaign(campaign), _config(bench)
    if given := _calibration(calibration):
        check_frequency(given, campaign)
        choose_scheme(given, campaign)
    return make_plan(campaign, config if backend == "hardware" else None, given is not None)


def run(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    backend: Backend = "hardware",
    calibration: CalibrationLike = None,
    out: str | Path | None = None,
    listeners: Iterable[Listener] = (),
    stop: Flag | None = None,
) -> Comparison:
    """Calibrate unless given a calibration, sweep, capture into `out`, and compare.

    With no campaign or bench, the built-in ones are used. Setting `stop` from another thread
    raises `Stopped` after the block in hand. However it ends, RF and amplifiers go off.
    """
    given = _calibration(calibration)
    planned = plan(campaign, bench, backend=backend, calibration=given)
    campaign, stop = planned.campaign, stop or Flag()
    path = unused_name("capture") if out is None else Path(out)
    scoreboard = Scoreboard(path)
    with ExitStack() as stack:
        # The writer hears first, so that a block which anyone has heard of is on disk.
        emit = broadcast(stack.enter_context(CaptureWriter(path)), scoreboard, *listeners)
        link: Link
        if backend == "sim":
            given = given or nominal_calibration(campaign)
            link = SimulatedLink(given, campaign)
            emit(Started(_header(planned, None)))
        else:
            devices, link = stack.enter_context(_on_air(bench, campaign, given, emit))
            emit(Started(_header(planned, devices)))
            given = given or calibrate_over_air(devices, link, campaign, emit, stop)
        scheme = choose_scheme(given, campaign)
        emit(SchemeChosen(scheme))
        Sweeper(planned, link, scheme, emit, stop).run()
        emit(Finished())
    return scoreboard.comparison()


def calibrate(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    listeners: Iterable[Listener] = (),
    stop: Flag | None = None,
) -> Calibration:
    """Calibrate over the air, at the campaign's frequency and for its mode."""
    campaign, emit = plan(campaign, bench).campaign, broadcast(*listeners)
    with _on_air(bench, campaign, None, emit) as (devices, link):
        return calibrate_over_air(devices, link, campaign, emit, stop or Flag())


def choose_scheme(calibration: Calibration, campaign: Campaign) -> Scheme:
    modulation = campaign.modulation
    try:
        patterns = paper_rule(calibration.estimate.model, modulation.apsk, modulation.mode)
    except CalibrationError as error:
        raise InputError(str(error)) from error
    return Scheme(calibration, patterns, modulation.psk)


@contextmanager
def _on_air(
    bench: BenchLike, campaign: Campaign, calibration: Calibration | None, emit: Listener
) -> Iterator[tuple[Bench, Link]]:
    with ExitStack() as stack:
        devices = bench if isinstance(bench, Bench) else stack.enter_context(connect(bench))
        emit(Connected(devices.origin, {r: d.identity for r, d in devices.devices.items()}))
        check_clocking(campaign, devices.surface.clocking)
        if calibration:
            check_board(calibration, devices)
        link = ClockedLink(devices, campaign)
        with devices.powered(campaign.modulation.amplified, emit):
            yield devices, link


def _header(planned: Plan, bench: Bench | None) -> Header:
    campaign = planned.campaign
    return Header(
        origin=bench.origin if bench else Origin.SIMULATOR,
        name=campaign.name,
        started=now(),
        software=f"ris-testbed {version('ris-testbed')}",
        seed=campaign.seed,
        power_dbm=tuple(campaign.sweep.power_dbm),
        tolerance_db=campaign.comparison.tolerance_db,
        campaign_toml=tables.render(campaign),
        bench_toml=tables.render(bench.config) if bench else "",
        instruments=bench.describe() if bench else {},
        payload=planned.files,
    )


def _campaign(campaign: CampaignLike) -> Campaign:
    return campaign if isinstance(campaign, Campaign) else load_campaign(campaign)


def _config(bench: BenchLike) -> BenchConfig:
    if isinstance(bench, Bench):
        return bench.config
    return bench if isinstance(bench, BenchConfig) else load_bench(bench)


def _calibration(calibration: CalibrationLike) -> Calibration | None:
    return load_calibration(calibration) if isinstance(calibration, str | Path) else calibration
