"""Measure error rates over a sweep of transmit powers.

The run connects to the bench and calibrates the surface, unless you give a calibration. It then
sends symbols at each transmit power of the campaign, and stores what it receives in an HDF5 file,
called a capture. At the end it prints the measured error rates beside those that the calibration
predicts, and says whether they match.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import testbed
from testbed.cli.arguments import (
    POWER_LIST,
    add_bench,
    add_campaign,
    add_trace,
    number_list,
    positive,
)
from testbed.cli.output import Output, columns
from testbed.common.quantities import LEVEL, counted
from testbed.errors import FileError, InputError

if TYPE_CHECKING:
    from testbed.sequencer.plan import Plan

EXAMPLES = {
    "ris run --out first.h5": "Run the built-in campaign on the virtual bench.",
    "ris run campaign.toml --bench bench.toml --power=-20:-12:2 --dry-run": (
        "See how long your own campaign would take at five powers."
    ),
    "ris run --backend sim --calibration first.h5": (
        "Simulate a run on the channel that an earlier run calibrated."
    ),
    "ris run --resume --out first.h5": "Finish a run that was interrupted.",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add_bench(parser)
    add = parser.add_argument
    add(
        "--backend",
        choices=("hardware", "sim"),
        help="Where the symbols come from. The default, hardware, uses the devices of the bench, "
        "real or emulated. With sim, they are computed from a calibration and no device is used.",
    )
    add(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="Use the calibration in this file, which is a calibration file or an earlier "
        "capture. By default the run calibrates first; the sim backend assumes an ideal surface.",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="The capture to write. An existing file is never overwritten. The default is "
        "capture-DATE-TIME.h5.",
    )
    add(
        "--power",
        type=number_list(LEVEL),
        metavar="LIST",
        help="The transmit powers, in place of the campaign's. They are in dBm, or in dBFS if a "
        f"software radio sends. {POWER_LIST}",
    )
    add(
        "--symbols",
        type=positive,
        metavar="COUNT",
        help="Send exactly this many symbols at each power. By default the campaign's "
        "sweep.min_errors and sweep.max_symbols decide.",
    )
    add(
        "--seed",
        type=int,
        metavar="SEED",
        help="The seed for the random bits and patterns, in place of the campaign's.",
    )
    add(
        "--dry-run",
        action="store_true",
        help="Check the settings, and show how long the run would take and how large its file "
        "would be. No device is touched.",
    )
    add(
        "--resume",
        action="store_true",
        help="Finish the interrupted run whose capture --out names, with the settings that are "
        "stored in it.",
    )
    add_trace(parser)


def execute(arguments: Namespace, output: Output) -> int:
    from testbed.cli.progress import Progress
    from testbed.cli.tables import comparison_lines
    from testbed.common.atomic import refuse_existing, unused_name
    from testbed.sequencer.run import campaign_of

    listeners = [Progress(output)]
    if arguments.resume:
        _check_resumable(arguments)
        with _offering_resume(arguments.out, output):
            comparison = testbed.resume(arguments.out, arguments.bench, listeners=listeners)
    else:
        bench = None if arguments.backend == "sim" else arguments.bench
        campaign = testbed.changed(
            campaign_of(arguments.campaign, bench), _overrides(arguments), "the command line"
        )
        options = {"backend": arguments.backend or "hardware", "calibration": arguments.calibration}
        if arguments.out and _unfinished(arguments.out):
            raise InputError(
                f"{arguments.out} already exists, and its run is unfinished. "
                "Add --resume to finish it, or choose another name."
            )
        if arguments.dry_run:
            plan = testbed.plan(campaign, arguments.bench, **options)
            if arguments.out:
                refuse_existing(arguments.out)
            output.result(
                {"dry_run": True, **plan.as_dict()}, _plan_lines(plan, options["backend"])
            )
            return 0
        out = arguments.out or unused_name("capture")
        with _offering_resume(out, output):
            comparison = testbed.run(
                campaign, arguments.bench, out=out, listeners=listeners, **options
            )
    output.result(comparison.as_dict(), comparison_lines(comparison))
    return 0 if any(point.measured.symbols for point in comparison.points) else 1


@contextmanager
def _offering_resume(path: Path, output: Output) -> Iterator[None]:
    """If the run fails or is interrupted, tell the user how to finish it."""
    try:
        yield
    except (InputError, FileError):
        raise  # Resuming would fail in the same way.
    except BaseException:
        if _unfinished(path):
            output.say(f"{path} keeps what was measured. To finish: ris run --resume --out {path}")
        raise


def _unfinished(path: Path) -> bool:
    with suppress(InputError, FileError), testbed.Capture(path) as capture:
        return not capture.complete
    return False


def _check_resumable(arguments: Namespace) -> None:
    """Refuse `--resume` if the other arguments differ from those that started the run."""
    from testbed.config.campaign import stored_campaign

    if arguments.out is None:
        named = arguments.campaign
        name = named if named and named.suffix != ".toml" else "capture.h5"
        raise InputError(f"--resume needs --out, as in: ris run --resume --out {name}")
    if arguments.dry_run:
        raise InputError("--resume does not go with --dry-run; ris info shows how far a run got")
    with testbed.Capture(arguments.out) as capture:
        header, first = capture.header, capture.codebooks[0].calibration
    stored = stored_campaign(header.campaign_toml, arguments.out)
    asked = testbed.load_campaign(arguments.campaign) if arguments.campaign else stored
    asked = testbed.changed(asked, _overrides(arguments), "the command line")
    if not asked.signal.rate_is_stated:
        asked = testbed.changed(asked, {"signal.symbol_rate_hz": stored.signal.symbol_rate_hz})
    differing = [name for name, value in asked if value != getattr(stored, name)]
    if arguments.backend and (arguments.backend == "sim") != (header.origin == "simulator"):
        differing.append("--backend")
    if arguments.calibration:
        given = testbed.load_calibration(arguments.calibration)
        if (given.created, given.surface) != (first.created, first.surface):
            differing.append("--calibration")
    if differing:
        raise InputError(
            f"{arguments.out} was started with another {' and '.join(differing)}. "
            f"To finish it: ris run --resume --out {arguments.out}"
        )


def _overrides(arguments: Namespace) -> dict[str, Any]:
    """Return the changes that the flags make to the campaign."""
    sweep: dict[str, Any] = {}
    if arguments.power is not None:
        sweep.update(power_dbm=arguments.power)
    if arguments.symbols is not None:
        sweep.update(max_symbols=arguments.symbols, min_errors=0)
    return {"sweep": sweep} | ({} if arguments.seed is None else {"seed": arguments.seed})


def _plan_lines(plan: "Plan", backend: str) -> Iterator[str]:
    from testbed.analysis import summaries
    from testbed.calibrating.codebook import remarks

    campaign = plan.campaign
    modulation, sweep = campaign.modulation, campaign.sweep
    yield (
        f"{campaign.name}: {modulation.rings} {modulation.scheme}, "
        f"A = {modulation.psk}, {modulation.mode}, "
        f"{campaign.frequency_hz / 1e9:g} GHz, {campaign.signal.symbol_rate_hz:g} symbols/s"
    )
    yield from summaries.units(plan.levels)
    if plan.calibration_s:
        yield (
            f"Calibrate at {plan.levels.sent(campaign.calibration_power_dbm)}, for up to about "
            f"{plan.calibration_s:.0f} s on the air."
        )
    until = f"{counted(sweep.min_errors, 'error')} or " if sweep.min_errors else ""
    powers = plan.levels.sent(*sweep.power_dbm)
    yield f"Sweep {powers}, each until {until}{counted(sweep.max_symbols, 'symbol')}:"
    rows = [["", "blocks", "symbols", "duration on the air", "file size"]]
    for label, cost in (("  at least", plan.least), ("  at most", plan.most)):
        size = f"{cost.file_bytes / 1e6:,.1f} MB"
        rows.append(
            [label, f"{cost.blocks:,}", f"{cost.symbols:,}", f"{cost.duration_s:,.1f} s", size]
        )
    yield from columns(rows)
    if backend == "hardware" and not campaign.signal.rate_is_stated:
        yield (
            "signal.symbol_rate_hz is left out, so a slower board gets a lower rate when it is "
            "connected, and takes longer in proportion. ris check shows that rate."
        )
    if plan.codebook:
        yield from remarks(plan.codebook, campaign, plan.levels)
    yield "Dry run: no device was touched."
