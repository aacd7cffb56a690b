import os
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from drivers.controller import ControllerAmplifiers, ControllerSurface
from drivers.controller.packets import Packet, PacketReader
from drivers.errors import BoardReset, DeviceError
from drivers.protocols import ClockedSurface, Clocking, Identity, Panel

STATES = np.array([[0, 1, 2, 3], [4, 4, 0, 0]], np.uint8)
ENABLES = np.array([[1, 0, 0, 0], [0, 0, 1, 1]], bool)
ROWS = np.array([1, 0, 1], np.uint16)


def sent(board):
    packets = PacketReader().feed(b"".join(board.requests))
    board.requests.clear()
    return [(packet.command, packet.payload.hex(" ")) for packet in packets]


def load(surface):
    surface.load_table(STATES, ENABLES)
    surface.load_sequence(ROWS)


def test_the_documented_exchange_is_what_crosses_the_wire(connect, monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda _: 0x04030200)
    board, surface = connect()
    replies = []
    board.outbound = lambda data: replies.append(data) or data
    ControllerAmplifiers(surface).set_power(False)
    wire = [data.hex(" ") for data in (*board.requests, *replies)]
    assert wire == [
        "c0 01 02 03 04 01 00 01 e7 c2 d4 c8 c0",
        "c0 01 02 03 04 02 00 0a 00 b1 3a e5 1d c0",
        "c0 01 02 03 04 02 00 8a 00 00 00 00 00 00 00 00 00 4f 23 91 4b c0",
    ]
    page = Path(__file__).parents[2] / "docs/reference/controller-protocol.md"
    assert all(line in page.read_text(encoding="utf-8") for line in wire)


def test_payloads_on_the_wire(connect):
    board, surface = connect()
    load(surface)
    surface.arm()
    surface.disarm()
    surface.set_pattern(STATES[0])
    assert sent(board) == [
        (1, ""),
        (5, "00 00 00 00 80 01 02 03 04 04 80 80"),
        (7, ""),
        (6, "00 00 00 00 01 00 00 00 01 00"),
        (7, ""),
        (8, ""),
        (9, ""),
        (4, ""),
        (3, "00 01 02 03"),
        (4, ""),
    ]


def test_hello(connect):
    _, surface = connect()
    assert isinstance(surface, ClockedSurface)
    assert surface.identity == Identity("ris-testbed", "RIS controller", "B7", "1.1")
    assert (surface.panel, surface.clocking) == (Panel(2, 2, 5, 4), Clocking(8, 16, 10000))
    assert connect(off_state=None)[1].panel.off_state is None


@pytest.mark.parametrize(("side", "patterns"), [(12, 256), (64, 3)])
def test_a_full_block_plays_in_order(connect, side, patterns):
    board, surface = connect(rows=side, columns=side, table_size=256, sequence_length=10000)
    rng = np.random.default_rng(1)
    states = rng.integers(5, size=(patterns, side**2), dtype=np.uint8)
    enables = rng.random(states.shape) < 0.5
    rows = rng.integers(patterns, size=10000, dtype=np.uint16)
    surface.load_table(states, enables)
    surface.load_sequence(rows)
    board.core.on_marker()
    surface.arm()
    for _ in range(10002):
        board.core.on_marker()
    assert surface.disarm() == 10002
    table = [row.tobytes() for row in states + 128 * enables.astype(np.uint8)]
    assert board.latched[1:] == [table[row] for row in rows]
    assert np.array_equal(surface.read_pattern(), states[rows[-1]])


def test_an_unchanged_table_is_skipped_only_while_the_board_has_it(connect):
    board, surface = connect()
    load(surface)
    sent(board)
    surface.load_table(STATES, ENABLES)
    assert sent(board) == [(7, "")]
    board.core._write_table(bytes(12))
    surface.load_table(STATES, ENABLES)
    assert [command for command, _ in sent(board)] == [7, 5, 7]


def test_a_board_that_stores_the_wrong_table_is_caught(connect, monkeypatch):
    board, surface = connect()
    monkeypatch.setattr(board.core, "_write_table", lambda payload: None)
    with pytest.raises(DeviceError, match="table read back wrong"):
        load(surface)


def test_states_and_enables_are_set_apart(connect):
    board, surface = connect(amplifier_group_size=3)
    amplifiers = ControllerAmplifiers(surface)
    assert amplifiers.groups == (0, 0, 0, 1)
    amplifiers.select(np.array([1, 1, 1, 0], bool))
    surface.set_pattern(STATES[0])
    assert board.latched[1:] == [b"\x84\x84\x84\x04", b"\x80\x81\x82\x03"]
    with pytest.raises(DeviceError, match="whole groups of 3"):
        amplifiers.select(ENABLES[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.set_pattern(np.array([0, 0, 0, 5])), "integers from 0 to 4"),
        (lambda s: s.set_pattern(np.array([0, 0, 0, 0.5])), "integers from 0 to 4"),
        (lambda s: s.set_pattern(STATES), "shape"),
        (lambda s: s.load_table(STATES, ENABLES), "no amplifiers"),
        (lambda s: s.load_table(STATES[:0], ENABLES[:0]), "1 to 8 patterns, not 0"),
        (lambda s: s.load_sequence(np.zeros(17, np.uint16)), "1 to 16 sequence entries"),
        (lambda s: s.load_sequence(np.array([65536])), "integers from 0 to 7"),
        (lambda s: (s.load_sequence(ROWS), s.arm()), "a row that the table lacks"),
        (ControllerAmplifiers, "no amplifiers"),
    ],
)
def test_bad_requests_name_their_cause(connect, call, message):
    with pytest.raises(DeviceError, match=message):
        call(connect(amplifier_group_size=0)[1])


@pytest.mark.parametrize("direction", ["inbound", "outbound"])
def test_damaged_packets_are_repeated_and_run_once(connect, direction):
    board, surface = connect(timeout_s=0.4)
    damage = iter([False, True, False, False])
    setattr(board, direction, lambda data: data[:5] + b"junk" if next(damage, False) else data)
    surface.set_pattern(STATES[0])
    assert [command for command, _ in sent(board)] == [1, 4, 3, 3, 4]
    assert board.latched[1:] == [STATES[0].tobytes()]


def test_a_late_reply_is_not_taken_for_the_next(connect):
    board, surface = connect(timeout_s=0.2)
    held = []
    board.outbound = lambda data: held.append(data) or b""
    with pytest.raises(DeviceError, match="no reply to READ within"):
        surface.read_pattern()
    board.core._latch(STATES[0].tobytes())
    board.outbound = lambda data: b"".join(held) + data
    assert np.array_equal(surface.read_pattern(), STATES[0])


def test_a_reset_voids_the_block_but_switching_off_still_works(connect):
    board, surface = connect()
    load(surface)
    surface.arm()
    board.reset()
    with pytest.raises(DeviceError, match="was reset"):
        surface.disarm()
    amplifiers = ControllerAmplifiers(surface)
    amplifiers.set_power(False)
    assert not amplifiers.is_powered()


@pytest.mark.slow
def test_the_heartbeat_outlasts_the_watchdog_and_ends_on_close(connect):
    board, surface = connect()
    amplifiers = ControllerAmplifiers(surface)
    amplifiers.set_power(True)
    time.sleep(1.1)
    board.poll()
    assert amplifiers.is_powered()
    amplifiers.close()
    amplifiers.close()
    assert not board.powered
    assert "heartbeat" not in [thread.name for thread in threading.enumerate()]


def test_closing_the_surface_first_also_switches_off(connect):
    board, surface = connect()
    amplifiers = ControllerAmplifiers(surface)
    amplifiers.set_power(True)
    surface.close()
    assert not board.powered
    amplifiers.close()
    with pytest.raises(DeviceError, match="closed"):
        surface.read_pattern()


@pytest.mark.parametrize("steps", ["trip arm", "arm trip", "arm trip on", "trip arm on"])
def test_a_tripped_watchdog_voids_that_block_alone(connect, steps):
    board, surface = connect()
    amplifiers = ControllerAmplifiers(surface)
    actions = {
        "trip": lambda: board.poll(ahead_ms=1000),
        "arm": surface.arm,
        "on": lambda: amplifiers.set_power(True),
    }
    load(surface)
    for step in ["on", *steps.split()]:
        actions[step]()
    with pytest.raises(DeviceError, match="watchdog"):
        surface.disarm()
    amplifiers.set_power(True)
    surface.arm()
    assert surface.disarm() == 0
    amplifiers.close()


def test_an_unplugged_port_is_named(connect):
    board, surface = connect()
    board.server.hang_up()
    with pytest.raises(DeviceError, match=f"RIS controller at {board.url}"):
        surface.read_pattern()


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(DeviceError, match="cannot open the port"):
        ControllerSurface(str(tmp_path / "port"))


@pytest.mark.parametrize(("hello", "message"), [(b"\0\2", "version 2"), (b"\0\1", "malformed")])
def test_other_firmware_is_refused(serve, hello, message):
    def answer(connection):
        (request,) = PacketReader().feed(connection.recv(99))
        connection.sendall(Packet(request.session, request.number, 0x81, hello).encode())
        connection.recv(1)

    with pytest.raises(DeviceError, match=message):
        ControllerSurface(f"socket://127.0.0.1:{serve(answer).port}")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_over_a_pty_with_a_board_that_greets(make_board):
    board, (near, far) = make_board(), os.openpty()

    def run():
        with suppress(OSError):
            while data := os.read(near, 4096):
                os.write(near, b"MicroPython\r\n" + board.receive(data))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    surface = ControllerSurface(os.ttyname(far))
    surface.set_pattern(STATES[0])
    surface.close()
    os.close(far)
    thread.join(5)
    os.close(near)
    assert board.latched[-1] == STATES[0].tobytes()


def test_a_reset_raises_once_and_the_driver_then_works_with_power_off(connect):
    board, surface = connect()
    amplifiers = ControllerAmplifiers(surface)
    amplifiers.set_power(True)
    board.reset()
    assert not amplifiers.is_powered()
    with pytest.raises(BoardReset):
        surface.set_pattern(np.uint8([0, 1, 2, 3]))
    surface.set_pattern(np.uint8([0, 1, 2, 3]))
    assert (board.latched[-1], board.powered) == (b"\0\1\2\3", False)


def test_switching_off_outlives_a_dropped_port(connect):
    board, surface = connect()
    amplifiers = ControllerAmplifiers(surface)
    amplifiers.set_power(True)
    board.server.hang_up()
    amplifiers.set_power(False)
    assert not board.powered
