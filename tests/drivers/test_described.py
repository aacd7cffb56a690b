"""Described boards: the bytes of a frame, the presets, and the exchange with awkward boards."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from docs.tools.pages import DOCS
from drivers.contract import check_surface
from drivers.described import DescribedSurface
from drivers.errors import BoardReset, DeviceError
from sim.bench.boards import Boards
from sim.bench.rf.signal_path import SignalPath
from sim.bench.settings import VirtualSettings
from testbed.bench.described import driver_keywords
from testbed.config import toml_io
from testbed.config.surface import SurfaceConfig

PAGE = (DOCS / "how-to/describe-a-board.md").read_text("utf-8")
SKETCH, BENCH = (re.search(f"```{kind}\n(.*?)```", PAGE, re.S)[1] for kind in ("cpp", "toml"))
ARDUINO = tomllib.loads(BENCH)["surface"]["frame"]
EXAMPLES = int(os.environ.get("RIS_SCENES", 0)) * 10 or 120


def section(driver="described", port="virtual", **frame):
    return toml_io.check(SurfaceConfig, {"driver": driver, "port": port, "frame": frame}, "bench")


def frame_of(**keys):
    return driver_keywords(section(**keys))[0]["frame"]


def opened(port, timeout_s=30.0, **keys):
    (keywords,) = driver_keywords(section(port=port, **keys))
    return closing(DescribedSurface(port, timeout_s=timeout_s, **keywords))


@contextmanager
def emulated(surface):
    changes = {"surface": surface, "amplifiers": {"driver": "none"}}
    with testbed.emulate(testbed.changed(testbed.load_bench(), changes)) as (live, served):
        yield live, served


def pattern(count, states=2, seed=0):
    return np.random.default_rng(seed).integers(states, size=count, dtype=np.uint8)


@pytest.mark.parametrize(
    ("keys", "sent"),
    [
        ({}, b"0123"),
        ({"encoding": "decimal", "codes": [0, 90, 512, 1023]}, b"0,90,512,1023"),
        (
            {"encoding": "decimal", "codes": [0, 9, 51, 102], "width": 3, "separator": ""},
            b"000009051102",
        ),
        ({"encoding": "bits"}, b"00011011"),
        ({"encoding": "bits", "bit_order": "lsb", "row_separator": "/"}, b"0010/0111"),
        ({"encoding": "hex"}, b"1B"),
        ({"encoding": "hex", "bit_order": "lsb"}, b"E4"),
        ({"encoding": "hex", "row_separator": " "}, b"10 B0"),
        ({"encoding": "packed", "prefix": "\xaa", "checksum": "sum"}, b"\xaa\x1b\xc5"),
        ({"encoding": "bytes"}, bytes([0, 1, 2, 3])),
        ({"encoding": "bytes", "codes": [0, 1, 2, 258], "bit_order": "lsb"}, b"\0\0\1\0\2\0\2\1"),
        ({"order": "columns"}, b"0213"),
        ({"start": "bottom-left"}, b"2301"),
        ({"start": "top-right", "order": "columns", "serpentine": True}, b"1320"),
        ({"elements": [3, 0, 2, 1]}, b"3021"),
        ({"prefix": "$A", "suffix": "*", "checksum": "xor", "checksum_from": 1}, b"$A0123*41"),
        ({"prefix": "{0}%s(.*", "line_end": "\r\n"}, b"{0}%s(.*0123\r\n"),
    ],
)
def test_the_bytes_of_a_frame(keys, sent):
    assert frame_of(rows=2, columns=2, states=4, **keys).encode(np.arange(4)) == sent


@pytest.mark.parametrize(("polarisation", "level"), [("both", 4), ("first", 3), ("second", 2)])
def test_openris_gets_what_the_makers_matlab_example_sends(polarisation, level):
    """The steps of sendset.m, mapbits_singletile.m and set_config.m, on levels from 1 to 4."""
    states = pattern(256)
    levels = np.fliplr(np.where(states, level, 1).reshape(16, 16))
    swapped = np.choose(levels - 1, [1, 3, 2, 4]).T - 1
    bits = np.rot90(np.stack([swapped >> 1, swapped & 1], axis=2).reshape(16, 32), 2)
    expected = "01" + ";".join(" ".join(map(str, row)) for row in bits)
    assert len(expected) == 1025
    assert frame_of(driver="openris", polarisation=polarisation).encode(states) == expected.encode()


def test_glasgow_gets_what_the_makers_matlab_example_sends():
    assert frame_of(driver="glasgow").encode(np.full(192, 3)) == b"011" * 192


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": None}, "columns is missing"),
        ({"rows": 4096}, "the most is 4096"),
        ({"states": 3, "codes": [0, 1]}, "3 states but 2 codes"),
        ({"codes": [1, 1]}, "same code"),
        ({"codes": [0, 16]}, "more than one digit"),
        ({"encoding": "hex", "bits": 1, "states": 4}, "does not fit"),
        ({"off_state": 2}, "off_state counts from 0 to 1"),
        ({"elements": [1, 2, 3, 4]}, "0 is missing"),
        ({"elements": [0, 1, 2, 3], "serpentine": True}, "either elements or serpentine"),
        ({"encoding": "decimal", "separator": "", "codes": [0, 10]}, "run together"),
        ({"encoding": "decimal", "checksum": "sum"}, "give a suffix"),
        ({"query": "1"}, "begin like the query"),
        ({"bits": 2}, "no effect"),
        ({"line_end": "\\n"}, "use double quotes"),
        ({"prefix": "€"}, "not one byte"),
        ({"prefix": "x" * 65}, "at most 64"),
        ({"acknowledgement": "NOK", "refusal": "OK"}, "taken for the refusal"),
        ({"acknowledgment": "OK"}, "did you mean acknowledgement"),
        ({"polarisation": "first"}, "only with"),
        ({"driver": "openris", "prefix": "04"}, "stop its server"),
        ({"driver": "controller"}, "goes only with"),
        ({"port": "192.0.2.1:8888"}, "tcp://192.0.2.1:8888"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(testbed.InputError, match=message):
        section(**{"rows": 2, "columns": 2} | keys)


TEXT = st.text("\0\n\r ,;a1F{%\\\xaa", max_size=2)
KEYS = st.fixed_dictionaries(
    {
        "rows": st.integers(1, 4),
        "columns": st.integers(1, 5),
        "encoding": st.sampled_from(["digits", "decimal", "bits", "hex", "packed", "bytes"]),
    },
    optional={
        "codes": st.lists(
            st.integers(0, 15) | st.integers(0, 65535), min_size=2, max_size=5, unique=True
        ),
        "off_state": st.integers(0, 2),
        "bits": st.integers(1, 16),
        "bit_order": st.sampled_from(["msb", "lsb"]),
        "width": st.integers(1, 5),
        "order": st.sampled_from(["rows", "columns"]),
        "start": st.sampled_from(["top-left", "top-right", "bottom-left", "bottom-right"]),
        "serpentine": st.booleans(),
        "checksum": st.sampled_from(["sum", "xor"]),
        "checksum_from": st.integers(0, 1),
    }
    | dict.fromkeys(["separator", "row_separator", "prefix", "suffix", "line_end"], TEXT),
)


@pytest.mark.slow
@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(KEYS, st.integers(0, 99), st.binary(max_size=40))
def test_the_emulator_and_the_driver_agree_on_any_description(keys, seed, rubbish):
    keys |= {"acknowledgement": "OK", "query": "?", "reply_prefix": "="}
    for spare in ("width", "bits", "bit_order", "checksum_from", None):
        with suppress(testbed.InputError):
            config = section(**keys)
            break
        if spare is None:
            return
        keys.pop(spare, None)
    frame = driver_keywords(config)[0]["frame"]
    boards = Boards("described", [[0]], [dict(config.frames[0])])
    path = SignalPath(*boards.scene(VirtualSettings(), None))
    feed = boards.emulators(path)[0].accept_client()
    assert not frame.decode(feed(b"?" + frame.line_end) + b"\n").any()
    states = pattern(frame.panel.elements, frame.panel.states, seed)
    assert feed(frame.encode(states)) == b"OK"
    in_scene = sorted(range(frame.panel.states), key=lambda state: state == keys.get("off_state"))
    assert [in_scene[code & 0x7F] for code in path.pattern] == states.tolist()
    reply = feed(b"?" + frame.line_end) + b"\n"
    assert frame.decode(reply).tolist() == states.tolist()
    for spoilt in (b"=" + rubbish, reply[: seed % len(reply)] + rubbish):
        decoded = frame.decode(spoilt)
        assert decoded is None or decoded.max() < frame.panel.states


@pytest.mark.slow
@pytest.mark.parametrize(
    "surface",
    [
        {"driver": "openris"},
        {"driver": "openris", "frame": {"polarisation": "second"}},
        {"driver": "glasgow", "frame": {"start_s": 0}},
        {"driver": "described", "frame": ARDUINO},
        {"driver": "openris", "port": None, "panels": [[{"port": "virtual"}] * 2] * 2},
        {
            "driver": "described",
            "port": None,
            "frame": ARDUINO | {"rows": 2, "columns": 3, "order": "columns"},
            "panels": [[{"port": "virtual", "rotation_deg": turn} for turn in (90, 270)]],
        },
    ],
)
def test_the_pattern_reaches_the_elements_and_stays(surface):
    with emulated(surface) as (live, served):
        with testbed.connect(live) as bench:
            check_surface(bench.surface)
            states = pattern(bench.surface.panel.elements, bench.surface.panel.states)
            bench.surface.set_pattern(states)
            said = str(bench.describe()["surface"]["settings"])
        assert served.truth.states.tolist() == states.tolist()
    assert ("cannot report" in said) == (surface["driver"] != "described")


def test_a_fourth_tile_on_one_openris_server_is_refused():
    surface = {"driver": "openris", "panels": [[{"port": "tcp://127.0.0.1:1"}] * 4]}
    with pytest.raises(testbed.InputError, match="three tiles"):
        toml_io.check(SurfaceConfig, surface, "bench")


def test_the_emulated_servers_keep_their_traps():
    def client(driver):
        boards = Boards(driver, [[0]], [dict(section(driver).frames[0])])
        (server,) = boards.emulators(SignalPath(*boards.scene(VirtualSettings(), None)))
        return server, server.accept_client(), frame_of(driver=driver)

    server, feed, frame = client("openris")
    good = frame.encode(pattern(256))
    assert [feed(good[:500]), feed(good[500:]), feed(b"00" + good[2:])] == [b"", b"", b"a"]
    with pytest.raises(ConnectionError):
        feed(b"04" + good[2:])
    assert not server.running
    assert client("openris")[1](good.replace(b" ", b"0", 1)) == b"b"
    _, feed, frame = client("glasgow")
    good = frame.encode(pattern(192))
    assert [feed(good[:99]), feed(good), feed(good[:99]), feed(good[99:])] == [b"", *[b"a"] * 3]


@pytest.mark.slow
@pytest.mark.parametrize("program", ["irsserver", "IRSconfig"])
def test_glasgow_is_never_a_frame_late(program):
    with emulated({"driver": "glasgow"}) as (live, served):
        served.devices["surface"].program = program
        with opened(live.surface.port, driver="glasgow") as surface:
            for seed in range(20):
                surface.set_pattern(states := pattern(192, 8, seed))
                assert served.truth.states.tolist() == states.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["lost", "drop", "corrupt"])
@pytest.mark.parametrize("keys", [{"driver": "openris"}, {"driver": "described", **ARDUINO}])
def test_a_frame_is_repeated(keys, fault):
    frame = {key: value for key, value in keys.items() if key != "driver"}
    with (
        emulated({"driver": keys["driver"], "frame": frame}) as (live, served),
        opened(live.surface.port, 1.5, **keys) as surface,
    ):
        served.faults.inject("surface", fault)
        surface.set_pattern(states := pattern(surface.panel.elements))
        assert served.truth.states.tolist() == states.tolist()


@pytest.mark.slow
def test_a_restart_is_reported_once():
    with (
        emulated({"driver": "described", "frame": ARDUINO}) as (live, served),
        opened(live.surface.port, **ARDUINO) as surface,
    ):
        surface.set_pattern(pattern(64))
        served.faults.inject("surface", "reset")
        with pytest.raises(BoardReset):
            surface.read_pattern()
        surface.set_pattern(pattern(64))


@contextmanager
def scripted(*replies):
    """A server that answers each message with the next reply."""

    def serve():
        with suppress(OSError), listener.accept()[0] as client:
            for reply in replies:
                client.recv(4096)
                client.sendall(reply)
            client.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def test_a_refusal_that_holds_the_acknowledgement_is_quoted_safely():
    keys = {"acknowledgement": "OK", "refusal": "NOT OK", "reconnect": False}
    with (
        scripted(*[b"\x1b[2JNOT OK"] * 3) as port,
        opened(port, rows=1, columns=2, **keys) as surface,
        pytest.raises(DeviceError, match=re.escape(r"it sent '\x1b[2JNOT OK'")),
    ):
        surface.set_pattern(pattern(2))


def test_a_surplus_acknowledgement_puts_the_pattern_in_doubt():
    """Glasgow's server answers each piece of a frame that was split, and applies it."""
    with (
        scripted(b"aa", b"a") as port,
        opened(port, rows=1, columns=2, acknowledgement="a") as surface,
    ):
        surface.set_pattern(pattern(2))
        with pytest.raises(DeviceError, match="more frames than were sent"):
            surface.read_pattern()
        surface.set_pattern(pattern(2))


@contextmanager
def arduino(run):
    """A serial port behind which `run(file descriptor)` starts only once the port is opened."""
    import fcntl
    import select
    import termios

    board, port = os.openpty()
    fcntl.ioctl(board, termios.TIOCPKT, b"\1\0\0\0")

    def boot():
        with suppress(OSError):
            while not os.read(board, 99)[0] & termios.TIOCPKT_FLUSHREAD:
                pass
            fcntl.ioctl(board, termios.TIOCPKT, bytes(4))
            time.sleep(0.2)
            while select.select([board], [], [], 0)[0]:
                os.read(board, 4096)  # The boot loader swallows what comes too early.
            run(board)

    thread = threading.Thread(target=boot, daemon=True)
    thread.start()
    try:
        yield os.ttyname(port)
    finally:
        os.close(port)
        thread.join(30)
        os.close(board)


ON_POSIX = pytest.mark.skipif(sys.platform != "linux", reason="needs a Linux pseudo-terminal")
FIRST_AND_LAST = np.array([1, *[0] * 62, 1], np.uint8)


@ON_POSIX
@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [ARDUINO, ARDUINO | {"greeting": "", "query": "", "reply_prefix": ""}]
)
def test_an_arduino_that_restarts_when_its_port_is_opened(keys):
    shown = []

    def sketch(board):
        os.write(board, b"\xf0\0READY\r\n")
        with open(board, "rb", closefd=False) as lines:
            for line in lines:
                if re.fullmatch(b"P[0-9A-F]{16}\n", line):
                    shown.append(line[1:17])
                    os.write(board, b"OK\r\n")
                else:
                    os.write(board, b"=%s\r\n" % shown[-1] if line == b"?\n" else b"ERR\r\n")

    with arduino(sketch) as port, opened(port, **keys) as surface:
        surface.set_pattern(FIRST_AND_LAST)
        check_surface(surface)
    assert shown[0] == b"8000000000000001"


ARDUINO_H = """
#include <cstdio>
#include <cstdlib>
#include <unistd.h>
typedef unsigned char byte;
enum { LOW, HIGH, OUTPUT, MSBFIRST };
void pinMode(int, int) {}
void digitalWrite(int, int level) { if (level == HIGH) fputs("\\n", stderr); }
void shiftOut(int, int, int, byte value) { fprintf(stderr, "%02x", value); }
struct {
  char next;
  void begin(long) {}
  void println(const char* text) { dprintf(1, "%s\\r\\n", text); }
  bool available() { if (read(0, &next, 1) < 1) exit(0); return true; }
  int readBytesUntil(char end, char* to, int most) {
    int n = 0;
    while (next != end && n < most) { to[n++] = next; available(); }
    return n;
  }
} Serial;
"""


@ON_POSIX
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("g++"), reason="needs a C++ compiler")
def test_the_manuals_sketch_compiled_for_this_computer(tmp_path):
    source, program, pins = (tmp_path / name for name in ("sketch.cpp", "sketch", "pins"))
    source.write_text(ARDUINO_H + SKETCH + "int main() { setup(); for (;;) loop(); }")
    subprocess.run(["g++", source, "-o", program], check=True, timeout=120)
    with ExitStack() as stack:
        log = stack.enter_context(pins.open("w"))
        port = stack.enter_context(
            arduino(lambda fd: subprocess.run([program], stdin=fd, stdout=fd, stderr=log))
        )
        surface = stack.enter_context(opened(port, **ARDUINO))
        surface.set_pattern(FIRST_AND_LAST)
        check_surface(surface)
    assert pins.read_text().split()[1] == "0100000000000080"
