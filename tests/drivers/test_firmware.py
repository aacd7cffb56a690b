import ast
import struct
import tracemalloc
from pathlib import Path

import pytest

from drivers.controller.packets import Packet, PacketReader
from drivers.firmware import core


class Host:
    def __init__(self, board, session=9, number=0):
        self.board, self.session, self.number = board, session, number

    def ask(self, command, payload=b"", now_ms=0):
        self.number = (self.number + 1) & 0xFFFF
        wire = Packet(self.session, self.number, command, payload).encode()
        (reply,) = PacketReader().feed(self.board.core.feed(wire, now_ms))
        return reply.payload


@pytest.fixture
def host(make_board):
    host = Host(make_board(amplifier_group_size=2))
    host.ask(core.HELLO)
    return host


def test_starts_safe(make_board):
    board = make_board()
    assert (board.latched, board.powered) == ([b"\4\4\4\4"], False)


@pytest.mark.parametrize(
    ("command", "payload", "result"),
    [
        (99, b"", core.UNKNOWN_COMMAND),
        (core.ARM, b"x", core.BAD_LENGTH),
        (core.ARM, b"", core.NOT_READY),
        (core.LATCH, b"\0\0\0", core.BAD_LENGTH),
        (core.LATCH, b"\0\0\0\5", core.BAD_VALUE),
        (core.LATCH, b"\0\x80\x80\0", core.BAD_VALUE),
        (core.TABLE, bytes(4 + 9 * 4), core.NO_ROOM),
        (core.TABLE, b"\1" + bytes(7), core.BAD_VALUE),
        (core.SEQUENCE, bytes(4 + 17 * 2), core.NO_ROOM),
        (core.SEQUENCE, bytes(7), core.BAD_LENGTH),
        (core.POWER, b"\2", core.BAD_VALUE),
        (core.ARM_TIMED, bytes(13), core.BAD_LENGTH),
        (core.ARM_TIMED, bytes(14), core.UNSUPPORTED),
    ],
)
def test_a_refused_request_changes_nothing(host, command, payload, result):
    assert host.ask(command, payload) == bytes([result])
    assert host.ask(core.CHECKSUMS) == bytes(17)
    assert (len(host.board.latched), host.board.powered) == (1, False)


def test_a_repeated_arm_does_not_zero_the_count_and_an_old_one_is_ignored(host):
    host.ask(core.TABLE, bytes(8))
    host.ask(core.SEQUENCE, bytes(6))
    host.ask(core.ARM)
    arm = Packet(9, host.number, core.ARM, b"").encode()
    host.board.core.on_marker()
    assert host.board.core.feed(arm, 0)
    host.ask(core.STATUS)
    assert host.board.core.feed(arm, 0) == b""
    assert host.ask(core.DISARM) == struct.pack("<BBBHI", 0, 0, 0, 0, 1)


def test_a_piece_of_a_sequence_needs_little_more_memory_than_itself(make_board):
    board = make_board(table_size=1000, sequence_length=4096)
    rows = [999 - entry % 700 for entry in range((core.MAX_PAYLOAD - 4) // 2)]
    payload = struct.pack(f"<I{len(rows)}H", 0, *rows)
    tracemalloc.start()
    try:
        board.core._write_sequence(payload)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 3 * len(payload)
    assert board.core._highest_row == 999


def test_numbers_wrap(make_board):
    host = Host(make_board(), number=0xFFFD)
    assert [host.ask(c)[0] for c in (core.HELLO, core.READ, core.READ, core.READ)] == [0] * 4


@pytest.mark.parametrize("start_ms", [5, 2**30 - 500, 2**41])
def test_watchdog_trips_after_a_second_of_silence(host, start_ms):
    host.ask(core.POWER, b"\1", start_ms)
    Host(host.board, session=3).ask(core.STATUS, now_ms=start_ms + 900)  # Does not feed it.
    for early_ms in (-2, 999):
        host.board.core.poll((start_ms + early_ms) % 2**30)
        assert host.board.powered
    host.board.core.poll((start_ms + 1000) % 2**30)
    assert not host.board.powered
    assert host.ask(core.STATUS) == struct.pack("<BBBHI", 0, 0, 0, 1, 0)


def test_a_stranger_may_switch_off_but_not_on(host):
    stranger = Host(host.board, session=3)
    assert stranger.ask(core.POWER, b"\1") == bytes([core.NO_SESSION])
    host.ask(core.POWER, b"\1")
    assert stranger.ask(core.POWER, b"\0")[0] == core.OK
    assert not host.board.powered


def test_impossible_boards_are_refused(make_board):
    with pytest.raises(ValueError, match="rows \\* columns must be from 1 to 4096"):
        make_board(rows=65, columns=64)


def test_imports_only_what_micropython_has():
    tree = ast.parse(Path(core.__file__).read_text(encoding="utf-8"))
    modules = {node.module for node in tree.body if isinstance(node, ast.ImportFrom)}
    modules |= {a.name for node in tree.body if isinstance(node, ast.Import) for a in node.names}
    assert modules == {"struct", "binascii"}
