"""Clocked timing: the controller steps through its table on the generator's marker."""

import numpy as np

from sim.units import to_db
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.radio.pulse import duty_db, modulate
from testbed.radio.receiver import SEARCH_SYMBOLS, receive
from testbed.records import Status
from testbed.sequencer.link import Outcome, Shot

_RANGE_STEP_DB = 10.0
_HIGHEST_RANGE_DBM = 30.0


class ClockedLink:
    def __init__(self, bench: Bench, campaign: Campaign) -> None:
        self._bench = bench
        self._campaign = campaign
        self._max_level_dbm = bench.config.analyser.max_level_dbm
        bench.generator.configure(campaign.frequency_hz)
        # Whatever level the last user left must not go out when RF comes on.
        bench.generator.set_level(min(campaign.calibration_power_dbm, *campaign.sweep.power_dbm))
        self._configure_analyser()

    def play(self, shot: Shot) -> Outcome:
        bench, signal, frame = self._bench, self._campaign.signal, shot.frame
        bench.surface.load_table(shot.table.states, shot.table.amplifiers)
        bench.surface.load_sequence(frame.rows)
        bench.generator.load(modulate(frame, signal))
        level_dbm = bench.generator.set_level(round(shot.power_dbm + duty_db(frame), 2))

        bench.surface.arm()
        bench.analyser.arm((len(frame) + SEARCH_SYMBOLS) / signal.symbol_rate_hz)
        bench.generator.trigger()
        recording = bench.analyser.fetch()
        edges = bench.surface.disarm()

        max_level_dbm, reception = self._max_level_dbm, None
        if recording.overloaded:
            status = Status.OVERLOAD
            clipped_dbm = to_db(float(np.abs(recording.samples).max()) ** 2)
            wanted_dbm = round(max(max_level_dbm, clipped_dbm)) + _RANGE_STEP_DB
            self._max_level_dbm = min(wanted_dbm, _HIGHEST_RANGE_DBM)
            self._configure_analyser()
        elif edges != len(frame):
            status = Status.MISSED_EDGES
        else:
            reception = receive(recording, frame, signal)
            status = Status.OK if reception else Status.NO_SYNC
        return Outcome(status, reception, recording, level_dbm, max_level_dbm)

    def _configure_analyser(self) -> None:
        self._bench.analyser.configure(
            self._campaign.frequency_hz, self._campaign.signal.sample_rate_hz, self._max_level_dbm
        )
