"""A lab's own surface driver. Its surface is a sum, which it puts into a Channel Model's taps."""

from xmlrpc.client import ServerProxy

import numpy as np

from drivers.protocols import Identity, Panel

_PHASES = np.append(np.exp(2j * np.pi * np.arange(8) / 8), 0)
_PATHS = np.exp(2j * np.pi * np.random.default_rng(5).random(16)) * np.linspace(0.8, 1.2, 16) / 32
_STATIC = 0.03 - 0.04j


def field(states):
    return _STATIC + _PHASES[states] @ _PATHS


class Surface:
    identity = Identity("Our lab", "Sum of 16 paths", "VIRTUAL-1", "1")
    panel = Panel(rows=4, columns=4, states=9, off_state=8)

    def __init__(self, port):
        self._flowgraph, self._states = ServerProxy(port), np.full(16, 8, np.uint8)

    def set_pattern(self, states):
        gain = complex(field(states))
        self._flowgraph.set_surface([gain.real, gain.imag])
        self._states = states.copy()

    def read_pattern(self):
        return self._states

    def settings(self):
        return {}

    def close(self):
        pass
