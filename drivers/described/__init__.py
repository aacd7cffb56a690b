"""The driver for a board whose frame the bench file describes, such as a home-made one."""

import zlib

import numpy as np
from numpy.typing import NDArray

from drivers.described.frame import BoardFrame
from drivers.described.link import TRIES, BoardLink, Handshake
from drivers.errors import BoardReset, DeviceError
from drivers.protocols import Identity, Panel, Settings

NO_READ_BACK = "none: the board cannot report its pattern"


class DescribedSurface:
    """One described board or tile, in the role `drivers.protocols.Surface`.

    Args:
        port: A serial port's name, or `tcp://host:port`.
        frame: How a pattern is written.
        handshake: How the board answers.
        links: The open links by port, for tiles that share one. A new link is added to it.
        timeout_s: About the longest that one request may take with its repeats, in seconds.

    Raises:
        DeviceError: The port cannot be opened, or the greeting does not come.
    """

    def __init__(
        self,
        port: str,
        *,
        frame: BoardFrame,
        handshake: Handshake,
        links: dict[str, BoardLink] | None = None,
        timeout_s: float = 3.0,
    ) -> None:
        self._name, self._frame, self._handshake = f"{frame.name} at {port}", frame, handshake
        links = {} if links is None else links
        if port not in links:
            links[port] = BoardLink(self._name, port, handshake, timeout_s)
        self._link, self._restarts = links[port], links[port].restarts
        self._sent: NDArray[np.uint8] | None = None

    @property
    def identity(self) -> Identity:
        """The board tells nothing of itself, so the serial number is a checksum of its wiring.

        A calibration is then refused if the elements or states have been renumbered since.
        """
        frame, panel = self._frame, self.panel
        wiring = repr((frame.lines, frame.codes, frame.bit_order, frame.prefix)).encode()
        serial = f"frame {zlib.crc32(wiring):08X}"
        return Identity(frame.name, f"{panel.rows}x{panel.columns}", serial, "unknown")

    @property
    def panel(self) -> Panel:
        return self._frame.panel

    def settings(self) -> Settings:
        panel = self.panel
        return {
            "rows": panel.rows,
            "columns": panel.columns,
            "states": panel.states,
            "read_back": "after every frame" if self._frame.query else NO_READ_BACK,
            "acknowledges": bool(self._handshake.acknowledgement),
        }

    def set_pattern(self, states: NDArray[np.uint8]) -> None:
        panel = self.panel
        if states.shape != (panel.elements,) or not np.isin(states, range(panel.states)).all():
            raise DeviceError(
                self._name,
                f"a pattern needs {panel.elements} state codes from 0 to {panel.states - 1}",
            )
        states = states.astype(np.uint8)
        was_set, self._sent = self._sent is not None, None
        for _ in range(TRIES):
            self._link.send(self._frame.encode(states))
            matches = not self._frame.query or np.array_equal(self._ask(), states)
            if self._restarted():
                if was_set:
                    raise self._reset_error()
            elif matches:
                self._sent = states
                return
        raise DeviceError(
            self._name,
            "the pattern keeps reading back wrong",
            "Check its cable, and compare [surface.frame] with its program.",
        )

    def read_pattern(self) -> NDArray[np.uint8]:
        """Ask for the pattern if the board can report it, or else return the last that was sent.

        Before the first is sent, a board that cannot report is taken to be OFF, or in state 0.
        """
        self._link.listen()
        held = self._ask() if self._frame.query else self._sent
        if self._restarted() and self._sent is not None:
            raise self._reset_error()
        if held is None:
            return np.full(self.panel.elements, self.panel.off_state or 0, np.uint8)
        return held.copy()

    def close(self) -> None:
        """Release the connection. Nothing is sent, so the board keeps its pattern."""
        self._link.close()

    def _ask(self) -> NDArray[np.uint8]:
        frame = self._frame
        size = len(frame.encode(np.zeros(self.panel.elements, np.uint8)))
        return self._link.ask(frame.query + frame.line_end, frame.decode, size)

    def _restarted(self) -> bool:
        before, self._restarts = self._restarts, self._link.restarts
        return before != self._restarts

    def _reset_error(self) -> BoardReset:
        self._sent = None
        return BoardReset(
            self._name, "the board was reset, and lost its pattern", "Check its power and cable."
        )
