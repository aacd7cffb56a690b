import numpy as np
import pytest

from drivers.contract import check_surface
from drivers.errors import BoardReset, DeviceError
from drivers.protocols import Identity, Panel
from drivers.tiled import Tile, TiledSurface


class Memory:
    def __init__(self, rows=2, columns=3, states=30, serial="A"):
        self.panel = Panel(rows, columns, states, None)
        self.identity = Identity("Lab", "Panel", serial, "1")
        self.was_reset = False

    def settings(self):
        return {}

    def set_pattern(self, states):
        if self.was_reset:
            self.was_reset = False
            raise BoardReset("Panel", "reset")
        self.states = states

    def read_pattern(self):
        return self.states


@pytest.mark.parametrize(
    ("rotation_deg", "shape", "own"),
    [
        (0, (2, 3), [0, 1, 2, 3, 4, 5]),
        (90, (3, 2), [1, 3, 5, 0, 2, 4]),  # Its first element is now at the top right.
        (180, (2, 3), [5, 4, 3, 2, 1, 0]),
        (270, (3, 2), [4, 2, 0, 5, 3, 1]),
    ],
)
def test_rotation_is_clockwise_from_the_front(rotation_deg, shape, own):
    panel = Memory()
    surface = TiledSurface([[Tile(panel, rotation_deg)]])
    surface.set_pattern(np.arange(6, dtype=np.uint8))
    assert (surface.panel.rows, surface.panel.columns) == shape
    assert panel.states.tolist() == own


def test_rows_run_across_the_panels():
    a, b, c, d = (Memory(serial=serial) for serial in "ABCD")
    surface = TiledSurface([[Tile(a), Tile(b, 180)], [Tile(c), Tile(d)]])
    surface.set_pattern(np.arange(24, dtype=np.uint8))
    assert b.states.tolist() == [11, 10, 9, 5, 4, 3]
    assert c.states.tolist() == [12, 13, 14, 18, 19, 20]
    assert surface.identity == Identity("Lab", "Panel", "A+B+C+D", "1")
    check_surface(surface)


def test_panels_that_reset_together_cost_one_retry():
    a, b = Memory(), Memory()
    surface = TiledSurface([[Tile(a), Tile(b)]])
    a.was_reset = b.was_reset = True
    with pytest.raises(BoardReset):
        surface.set_pattern(np.ones(12, np.uint8))
    surface.set_pattern(np.ones(12, np.uint8))
    assert surface.read_pattern().all()


@pytest.mark.parametrize(
    ("tiles", "message"),
    [
        ([[]], "a panel in every row"),
        ([[Tile(Memory())] * 2], "two places"),
        ([[Tile(Memory(), 45)]], "not 45"),
        ([[Tile(Memory()), Tile(Memory(), 90)]], "height"),
        ([[Tile(Memory())], [Tile(Memory(), 90)]], "width"),
        ([[Tile(Memory()), Tile(Memory(states=2))]], "same states"),
    ],
)
def test_a_layout_that_is_no_rectangle_of_like_panels(tiles, message):
    with pytest.raises(DeviceError, match=message):
        TiledSurface(tiles)
