"""A block is stored once, and soon, though the next is played first."""

import pytest

import testbed
from testbed import events


@pytest.fixture
def four_blocks(campaign):
    return campaign([6.0], 256, sweep={"block_symbols": 64})


def test_a_listeners_device_error_does_not_double_a_block(four_blocks, calibration):
    numbers = []

    def listen(event):
        if isinstance(event, events.BlockDone):
            numbers.append(event.block.number)
            if numbers == [0, 1]:
                raise testbed.DeviceError("Turntable", "it is stuck")

    with pytest.raises(testbed.DeviceError, match="Turntable"):
        testbed.run(four_blocks, calibration=calibration, out="c.h5", listeners=[listen])
    assert (numbers, testbed.info("c.h5")["symbols"]) == ([0, 1], 128)


def test_no_block_waits_out_a_pause_in_memory(four_blocks, calibration):
    class PausedOnce(testbed.Control):
        def checkpoint(self):
            if self.paused:
                stored_at_pause.extend(numbers)
                self.resume()

    def listen(event):
        if isinstance(event, events.BlockDone):
            numbers.append(event.block.number)
            if event.block.number == 1:  # Block 2 is on the air.
                control.pause()

    control, numbers, stored_at_pause = PausedOnce(), [], []
    testbed.run(four_blocks, calibration=calibration, listeners=[listen], control=control)
    assert (stored_at_pause, numbers) == ([0, 1, 2], [0, 1, 2, 3])
