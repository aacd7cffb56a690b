"""Choose the timing that a bench can do."""

from drivers.protocols import ClockedSurface
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.sequencer.bench_link import BenchLink
from testbed.sequencer.clocked import ClockedLink
from testbed.sequencer.stepped import SteppedLink


def open_link(bench: Bench, campaign: Campaign, control: Control) -> BenchLink:
    wanted, surface = bench.config.surface.timing, bench.surface
    follows = not campaign.modulation.amplified or bench.config.amplifiers.driver == "controller"
    if wanted != "stepped" and follows and isinstance(surface, ClockedSurface):
        return ClockedLink(bench, surface, campaign, control)
    if wanted == "clocked":
        cause = (
            "the surface has no marker input" if follows else "only the host sets the amplifiers"
        )
        raise InputError(f'surface.timing is "clocked", but {cause}. Use "stepped".')
    return SteppedLink(bench, campaign, control)
