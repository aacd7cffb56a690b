"""A whole run, with the real firmware on the emulated Pico in place of the virtual controller."""

import threading
from contextlib import closing

import pytest

import testbed
from drivers.firmware.core import Controller
from sim.bench import virtual_bench
from sim.bench.devices import controller
from testbed import Status, events
from tests.drivers.emulated_pico import POWER, Pico


@pytest.mark.slow
def test_a_block_with_an_early_edge_is_rejected(start_bench, campaign, monkeypatch):
    early = threading.Event()

    class Board(controller.ControllerBoard):
        """The surface shows what the shift registers put out. Idle time is left out."""

        def __init__(self, signal_path, owns_amplifiers):
            super().__init__(signal_path, owns_amplifiers)
            signal_path.on_marker = self.on_marker

        def on_marker(self):
            pico.pulses([60 if early.is_set() else 200])
            early.clear()
            # Half a pattern has codes that name no state.
            self.latch(bytes(code & 0x80 | (code & 0x7F) % 9 for code in pico.registers.outputs))

        def _feed(self, data):
            with self._signal_path.lock:
                before, reply = pico.registers.outputs, pico.exchange(data)
                if pico.registers.outputs != before:
                    self.latch(pico.registers.outputs)
                self.amplifier_power(pico.high(POWER))
                return reply

    def spoil(event):
        if isinstance(event, events.BlockDone) and not blocks:
            blocks.append(event)
            early.set()

    blocks, scene = [], {"rows": 2, "columns": 4, "noise_dbm_hz": -160.0, "direct_m": 1e4}
    chosen = campaign(
        [0.0],
        1500,
        sweep={"block_symbols": 500},
        modulation={"synthesis": "total"},
        correction={"measure": False},
    )
    # Calibrating is quicker on the virtual controller, under the Pico's serial number.
    monkeypatch.setattr(
        controller,
        "Controller",
        lambda board, **keys: Controller(board, **keys | {"serial": "e661"}),
    )
    calibration = testbed.calibrate(chosen, start_bench(**scene)[0])
    monkeypatch.setattr(virtual_bench, "ControllerBoard", Board)
    with closing(Pico(ROWS=2, COLUMNS=4, STATES=9, OFF_STATE=8)) as pico:
        patient = {role: {"timeout_s": 60.0} for role in ("surface", "generator", "analyser")}
        config, _ = start_bench(patient, **scene)
        result = testbed.run(chosen, config, calibration=calibration, listeners=[spoil])
        measured = result.points[0].measured
        assert not pico.high(POWER)
    assert (measured.rejected, measured.symbols) == ({Status.MISSED_EDGES: 1}, 1500)
    assert measured.counts.symbol_errors.overall == 0
