"""Assemble a whole virtual bench, and serve it on loopback sockets."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from sim.bench.boards import Boards
from sim.bench.devices.controller import ControllerBoard
from sim.bench.devices.keysight_ena import Cobalt, Ena
from sim.bench.devices.keysight_mxg import Mxg
from sim.bench.devices.keysight_pna import Pna
from sim.bench.devices.keysight_xseries import XSeries
from sim.bench.devices.numato import Numato
from sim.bench.devices.rs_fsw import Fsw
from sim.bench.devices.rs_smw import Smw
from sim.bench.devices.rs_zna import Zna
from sim.bench.devices.supplies import E36312, Hmp4040
from sim.bench.rf.radio_ports import RadioPorts
from sim.bench.rf.signal_path import SignalPath
from sim.bench.server import Emulator, Server
from sim.bench.settings import VirtualSettings
from sim.bench.truth import Truth

INSTRUMENTS = {"keysight-mxg": Mxg, "rs-smw": Smw, "keysight-xseries": XSeries, "rs-fsw": Fsw}
VNAS = {"keysight-pna": Pna, "keysight-ena": Ena, "copper-mountain": Cobalt, "rs-znb": Zna}
SUPPLIES = {"keysight-e36300": E36312, "rs-hmp": Hmp4040}
# By name, since they need libraries that are slow to import. Each is built from its `RadioPorts`.
RADIOS = {
    "usrp": "sim.bench.devices.usrp:EmulatedUsrp",
    "pluto": "sim.bench.devices.pluto:EmulatedPluto",
    "gnuradio": "sim.bench.devices.gnuradio:EmulatedFlowgraph",
}


class RadioEmulator(Protocol):
    """An emulated software radio, which may need more than one socket."""

    def serve(self, stack: ExitStack) -> tuple[str, dict[str, Any]]:
        """Listen until `stack` closes. Return the address, and the options for its driver."""


@dataclass(frozen=True)
class DeviceSet:
    """Which devices the virtual bench emulates."""

    boards: Boards | None = None
    """The surface's boards, unless it has the controller."""
    controller_amplifiers: bool = True
    gpio_lines: Sequence[int] = ()
    """The Numato port of each element's amplifier, if there is such a module."""
    supply: str | None = None
    supply_channel: int = 1
    generator: str | None = "keysight-mxg"
    analyser: str | None = "keysight-xseries"
    radio: str | None = None
    """One radio that is both the generator and the analyser."""
    vna: str | None = None


class VirtualBench:
    """Serves the emulators for the length of a `with` block.

    `table` is a measured state table, if the surface is to have one.
    """

    def __init__(
        self,
        settings: VirtualSettings,
        device_set: DeviceSet | None = None,
        table: NDArray[np.complex128] | None = None,
    ) -> None:
        self._device_set = device_set = device_set or DeviceSet()
        if device_set.boards:
            settings, table = device_set.boards.scene(settings, table)
        self._signal_path = SignalPath(settings, table)
        self.faults = self._signal_path.faults
        self.addresses: dict[str, list[str]] = {}
        """For each role, where its devices listen."""
        self.options: dict[str, dict[str, Any]] = {}
        """For each role, the options that a driver needs to reach its emulator."""
        self.truth = Truth(self._signal_path)
        """For tests only."""
        self.devices: dict[str, Emulator | RadioEmulator] = {}
        """Each role's emulator (of tiled panels, the last), for tests to change."""

    @property
    def wire_and_air_s(self) -> float:
        """How long the exchanges and recordings so far would have taken on a real bench."""
        return self._signal_path.busy_s

    def __enter__(self) -> Self:
        signal_path, device_set = self._signal_path, self._device_set
        with ExitStack() as stack:

            def serve(
                role: str, device: Emulator, form: str = "TCPIP::127.0.0.1::{}::SOCKET"
            ) -> None:
                server = stack.enter_context(closing(Server(role, device, signal_path)))
                self.devices[role] = device
                self.addresses.setdefault(role, []).append(form.format(server.port))

            serial = "socket://127.0.0.1:{}"
            for board in device_set.boards.emulators(signal_path) if device_set.boards else ():
                if board is self.devices.get("surface"):
                    self.addresses["surface"].append(self.addresses["surface"][-1])
                else:
                    serve("surface", board, serial)
            if not device_set.boards:
                serve(
                    "surface",
                    ControllerBoard(signal_path, device_set.controller_amplifiers),
                    serial,
                )
            if device_set.gpio_lines:
                serve("amplifiers", Numato(signal_path, device_set.gpio_lines), serial)
            if device_set.supply:
                serve("supply", SUPPLIES[device_set.supply](signal_path, device_set.supply_channel))
            if device_set.vna:
                serve("vna", VNAS[device_set.vna](signal_path))
            for role in ("generator", "analyser", "radio"):
                family = getattr(device_set, role)
                if family in RADIOS:
                    radio: RadioEmulator = resolve_name(RADIOS[family])(
                        RadioPorts(signal_path, role)
                    )
                    address, self.options[role] = radio.serve(stack)
                    self.devices[role], self.addresses[role] = radio, [address]
                elif family:
                    serve(role, INSTRUMENTS[family](signal_path))
            self._servers = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._signal_path.closed = True
        self._servers.close()
