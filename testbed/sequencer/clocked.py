"""Clocked timing: the controller steps through its table on the generator's marker."""

from collections.abc import Callable
from dataclasses import replace

from drivers.protocols import ClockedSurface, Clocking
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.radio.frame import data_capacity, frame_of
from testbed.radio.receiver import SEARCH_SYMBOLS, receive
from testbed.radio.shot import Shot
from testbed.records import Status
from testbed.sequencer.bench_player import BenchPlayer, Room
from testbed.sequencer.player import Take

# Longer calibration captures save little overhead, and make a stop wait.
_LONGEST_CAPTURE = 16384


class ClockedPlayer(BenchPlayer):
    timing = "clocked"

    def __init__(
        self, bench: Bench, surface: ClockedSurface, campaign: Campaign, control: Control
    ) -> None:
        _check(campaign, surface.clocking)
        super().__init__(bench, campaign, control)
        self._surface = surface

    @property
    def room(self) -> Room:
        clocking = self._surface.clocking
        slots = min(clocking.sequence_length, _LONGEST_CAPTURE)
        symbols = data_capacity(slots, self.campaign.signal.pilot_spacing, probes=0)
        # Pilots and quiet slots take about a sixth of the air time.
        symbol_s = 1.2 / self.campaign.signal.symbol_rate_hz
        return Room(min(clocking.table_size - 1, symbols), symbols, symbol_s)

    def _play(self, shot: Shot, meanwhile: Callable[[], object]) -> Take:
        signal, surface = self.campaign.signal, self._surface
        frame = frame_of(shot, signal.pilot_spacing)
        surface.load_table(shot.table.states, shot.table.amplifiers)
        surface.load_sequence(frame.rows)
        level_dbm = self.load(frame, shot.power_dbm)
        surface.arm()
        self.bench.analyser.arm((len(frame) + SEARCH_SYMBOLS) / signal.symbol_rate_hz)
        self.bench.generator.trigger()
        meanwhile()
        take = self.fetch(level_dbm)
        if surface.disarm() != len(frame) and take.status is Status.OK:
            return replace(take, status=Status.MISSED_EDGES)
        return replace(take, receiver=lambda iq: receive(iq, frame, signal))


def _check(campaign: Campaign, clocking: Clocking) -> None:
    """Refuse what the controller says that it cannot play."""
    signal, sweep, patterns = campaign.signal, campaign.sweep, campaign.modulation.patterns
    if signal.symbol_rate_hz > clocking.max_rate_hz:
        raise InputError(
            f"signal.symbol_rate_hz is {signal.symbol_rate_hz:g}, but the controller's top rate "
            f"is {clocking.max_rate_hz:g}"
        )
    if patterns > clocking.table_size:
        raise InputError(
            f"the constellation needs {patterns} patterns, but the controller holds "
            f"{clocking.table_size}. Raise modulation.psk, or use fewer points."
        )
    room = data_capacity(clocking.sequence_length, signal.pilot_spacing)
    if min(sweep.block_symbols, sweep.max_symbols) > room:
        raise InputError(
            f"sweep.block_symbols is {sweep.block_symbols}, but the controller's sequence has room "
            f"for {max(room, 0)} beside the pilots"
        )
