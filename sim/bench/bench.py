"""A whole virtual bench, served on loopback."""

from contextlib import ExitStack, closing
from typing import Self

from sim.bench.air import Air
from sim.bench.controller import ControllerBoard
from sim.bench.keysight_mxg import Mxg
from sim.bench.keysight_xseries import XSeries
from sim.bench.server import Emulator, Server
from sim.bench.settings import VirtualSettings
from sim.bench.truth import Truth


class VirtualBench:
    """Serves for the length of a `with` block."""

    def __init__(self, settings: VirtualSettings) -> None:
        self._air = Air(settings)
        self.truth = Truth(self._air)
        """For tests only."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:

            def serve(device: Emulator) -> int:
                return stack.enter_context(closing(Server(device))).port

            self.controller_port = f"socket://127.0.0.1:{serve(ControllerBoard(self._air))}"
            self.generator_resource = f"TCPIP::127.0.0.1::{serve(Mxg(self._air))}::SOCKET"
            self.analyser_resource = f"TCPIP::127.0.0.1::{serve(XSeries(self._air))}::SOCKET"
            self._servers = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._air.closed = True
        self._servers.close()
