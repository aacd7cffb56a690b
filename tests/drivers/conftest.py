"""Loopback peers: scripted devices, the firmware core behind a socket, and the emulators."""

import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from drivers.controller import ControllerSurface
from drivers.firmware.core import Controller
from drivers.keysight_mxg import KeysightMxg
from drivers.keysight_xseries import KeysightXSeries
from drivers.rs_fsw import RsFsw
from drivers.rs_smw import RsSmw
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import DeviceSet, VirtualBench

MAKERS = {
    "keysight": (
        {"generator": "keysight-mxg", "analyser": "keysight-xseries"},
        (KeysightMxg, KeysightXSeries),
    ),
    "rs": ({"generator": "rs-smw", "analyser": "rs-fsw"}, (RsSmw, RsFsw)),
}


class Server:
    """Runs `serve(connection)` in a thread for each client."""

    def __init__(self, serve):
        self._serve = serve
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.connections = []
        self.stopped = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with self._listener:
            while True:
                connection, _ = self._listener.accept()
                if self.stopped.is_set():
                    return connection.close()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(connection)
                threading.Thread(target=self._run, args=[connection], daemon=True).start()

    def _run(self, connection):
        with connection, suppress(OSError):
            self._serve(connection)

    def hang_up(self):
        # A copy, or a client that reconnects at once would be cut off again.
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.stopped.set()
        socket.create_connection(("127.0.0.1", self.port)).close()
        self.hang_up()


@pytest.fixture
def serve():
    servers = []

    def start(handler):
        servers.append(Server(handler))
        return servers[-1]

    yield start
    for server in servers:
        server.close()


class Instrument:
    """Logs every message and answers a query with the last value set.

    `replies` overrides that: text, raw bytes, a list to use in turn (the last one stays), or a
    function of the connection. Messages in `refuses` put an error in the queue.
    """

    def __init__(self, serve, idn):
        self.log = []
        self.errors = []
        self.refuses = set()
        self.replies = {"*IDN?": idn, "*OPC?": "1"}
        self._values = {":OUTP": "0", ":OUTP1": "0"}
        self.server = serve(self._serve)
        self.resource = f"TCPIP::127.0.0.1::{self.server.port}::SOCKET"

    def transcript(self):
        """What was sent since the last call, less the error checks."""
        log, self.log = self.log, []
        return [message for message in log if message != b":SYST:ERR?"]

    def _serve(self, connection):
        with connection.makefile("rb") as stream:
            while line := stream.readline():
                if b",#" in line:
                    start = line.index(b",#") + 3
                    digits = int(line[start - 1 : start])
                    length = start + digits + int(line[start : start + digits]) + 1
                    line += stream.read(length - len(line))
                self.log.append(line[:-1])
                self._handle(line[:-1].decode("latin-1"), connection)

    def _handle(self, message, connection):
        header, _, value = message.partition(" ")
        if message in self.refuses:
            self.errors.append('-222,"Data out of range"')
        elif message == "*CLS":
            self.errors.clear()
        elif message == ":SYST:ERR?" and message not in self.replies:
            connection.sendall((self.errors.pop(0) if self.errors else '+0,"No error"').encode())
            connection.sendall(b"\n")
        elif not header.endswith("?"):
            value = value.partition(",(@")[0]
            self._values[header] = {"ON": "1", "OFF": "0"}.get(value, value)
        elif (reply := self.replies.get(message, self._values.get(header[:-1]))) is not None:
            if isinstance(reply, list):
                reply = reply.pop(0) if len(reply) > 1 else reply[0]
            if callable(reply):
                reply(connection)
            else:
                connection.sendall(reply.encode() + b"\n" if isinstance(reply, str) else reply)


@pytest.fixture
def instrument(serve):
    return lambda idn="Maker,Model,1,1": Instrument(serve, idn)


class TextBoard:
    """A board that speaks text. `answer(request)` gives the reply; `faults` spoil the next ones."""

    def __init__(self, serve, request_end, answer):
        self.log = []
        self.faults = []
        self._request_end, self._answer = request_end, answer
        self.server = serve(self._serve)
        self.url = f"socket://127.0.0.1:{self.server.port}"

    def transcript(self):
        log, self.log = self.log, []
        return log

    def _serve(self, connection):
        rest = ""
        while data := connection.recv(4096):
            *requests, rest = (rest + data.decode()).split(self._request_end)
            for request in filter(None, requests):
                self.log.append(request)
                reply = self._answer(request).encode()
                fault = self.faults.pop(0) if self.faults else None
                for piece in fault(reply) if fault else [reply]:
                    connection.sendall(piece)


@pytest.fixture
def text_board(serve):
    return lambda request_end, answer: TextBoard(serve, request_end, answer)


def _late(reply):
    time.sleep(0.35)
    yield reply


def _split(reply):
    for byte in reply:
        yield bytes([byte])
        time.sleep(0.0005)


@pytest.fixture(
    params=[
        pytest.param(lambda reply: [], id="lost"),
        pytest.param(_late, id="late"),
        pytest.param(_split, id="split"),
        pytest.param(lambda reply: [reply[:2]], id="cut short"),
        pytest.param(lambda reply: [reply[:1] + b"\xfe" + reply[2:]], id="garbled"),
        pytest.param(lambda reply: [reply.replace(b"0", b"1", 1)], id="wrong digit"),
    ]
)
def fault(request):
    return request.param


class Board:
    """The firmware core, with a record of its outputs."""

    def __init__(self, firmware=Controller, **changes):
        self._firmware = firmware
        self.latched = []
        self._options = {
            "serial": "B7",
            "rows": 2,
            "columns": 2,
            "states": 5,
            "off_state": 4,
            "amplifier_group_size": 1,
            "table_size": 8,
            "sequence_length": 16,
            "max_rate_hz": 10000,
        } | changes
        self.lock = threading.Lock()
        self.requests = []
        self.inbound = self.outbound = lambda data: data
        self.reset()

    def reset(self):
        self.core = self._firmware(self, **self._options)

    def latch(self, pattern):
        self.latched.append(pattern)

    def amplifier_power(self, on):
        self.powered = on

    def poll(self, ahead_ms=0):
        with self.lock:
            self.core.poll(int(1000 * time.monotonic()) + ahead_ms)

    def receive(self, data):
        with self.lock:
            self.requests.append(data)
            return self.outbound(self.core.feed(self.inbound(data), int(1000 * time.monotonic())))

    def serve(self, connection):
        while data := connection.recv(65536):
            connection.sendall(self.receive(data))


@pytest.fixture(scope="session")
def make_board():
    return Board


@pytest.fixture
def connect(serve):
    """Returns a board, and the driver connected to it."""
    surfaces = []

    def start(timeout_s=2.0, **changes):
        board = Board(**changes)
        board.server = serve(board.serve)
        board.url = f"socket://127.0.0.1:{board.server.port}"
        surfaces.append(ControllerSurface(board.url, timeout_s=timeout_s))
        return board, surfaces[-1]

    yield start
    for surface in surfaces:
        surface.close()


@pytest.fixture
def emulated():
    """Returns a quiet virtual bench, with only the static path, and drivers on its instruments."""
    with ExitStack() as stack:

        def start(maker, timeout_s=2.0, **scene):
            names, classes = MAKERS[maker]
            settings = VirtualSettings(**{"noise": False, "impairments": False} | scene)
            bench = stack.enter_context(VirtualBench(settings, DeviceSet(**names)))
            drivers = [
                stack.enter_context(closing(build(bench.addresses[role][0], timeout_s=timeout_s)))
                for role, build in zip(names, classes, strict=True)
            ]
            off = np.full((1, 128), 8, "u1")
            bench.gain_db = 20 * np.log10(abs(bench.truth.field(off, off == 0)[0]))
            return bench, *drivers

        yield start
