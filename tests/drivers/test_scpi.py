import socket
import threading
import time

import pytest

from drivers.errors import DeviceError
from drivers.scpi import CommandRefused, Scpi


@pytest.fixture
def open_scpi():
    opened = []

    def start(resource, timeout_s=2.0):
        opened.append(Scpi("Meter", resource, visa_library="@py", timeout_s=timeout_s))
        return opened[-1]

    yield start
    for scpi in opened:
        scpi.close()


@pytest.mark.parametrize("reply", [b"#15a\nb\n\n\n", b"#15a\nb\n\n", b"#(5)a\nb\n\n\r\n"])
def test_blocks_are_read_by_their_length(instrument, open_scpi, reply):
    peer = instrument()
    peer.replies["D?"] = reply
    scpi = open_scpi(peer.resource)
    assert [scpi.query_block("D?"), scpi.query_block("D?")] == [b"a\nb\n\n"] * 2
    assert scpi.query("*OPC?") == "1"


@pytest.mark.parametrize(
    ("reply", "message"),
    [(b"#0abc\n", "declare its length"), (b"1,2\n", "start with #"), (b"#19abc", "within")],
)
def test_a_bad_block_is_an_error_and_leaves_nothing_behind(instrument, open_scpi, reply, message):
    peer = instrument()
    peer.replies["D?"] = reply
    scpi = open_scpi(peer.resource, 0.3)
    with pytest.raises(DeviceError, match=message):
        scpi.query_block("D?")
    assert scpi.query("*OPC?") == "1"


def test_a_late_reply_never_answers_the_next_question(instrument, open_scpi):
    peer, release = instrument(), threading.Event()
    peer.replies["SLOW?"] = lambda connection: (release.wait(5), connection.sendall(b"late\n"))
    scpi = open_scpi(peer.resource, 0.3)
    with pytest.raises(DeviceError, match=r"Meter at TCPIP.*SLOW\? did not finish within 0.3 s"):
        scpi.query("SLOW?")
    release.set()
    assert scpi.query("*OPC?") == "1"


def test_an_interrupt_leaves_no_reply_behind(instrument, open_scpi, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    scpi = open_scpi(instrument().resource)
    with monkeypatch.context() as patch:
        patch.setattr("drivers.visa.VisaConnection.read_line", interrupt)
        with pytest.raises(KeyboardInterrupt):
            scpi.query("*IDN?")
    assert scpi.query("*OPC?") == "1"


@pytest.mark.timeout(20)
def test_an_endless_trickle_meets_the_deadline(instrument, open_scpi):
    def trickle(connection):
        while True:
            connection.sendall(b"1")
            time.sleep(0.01)

    peer = instrument()
    peer.replies["D?"] = trickle
    with pytest.raises(DeviceError, match="did not finish"):
        open_scpi(peer.resource, 0.2).query("D?")


@pytest.mark.timeout(20)
def test_a_peer_that_stops_reading_meets_the_deadline(serve, open_scpi, monkeypatch):
    monkeypatch.setattr("drivers.scpi._SLOWEST_BYTES_PER_S", 1e12)
    server = serve(lambda _: server.stopped.wait(30))
    scpi = open_scpi(f"TCPIP::127.0.0.1::{server.port}::SOCKET", 0.3)
    with pytest.raises(DeviceError, match="DATA did not finish"):
        scpi.send_block("DATA", bytes(32 << 20))


def test_nothing_listening(open_scpi):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="switched on"):
            open_scpi(f"TCPIP::127.0.0.1::{unused.getsockname()[1]}::SOCKET", 0.5).query("*IDN?")


def test_a_malformed_resource(open_scpi):
    with pytest.raises(DeviceError, match="Meter at nonsense"):
        open_scpi("nonsense").query("*IDN?")


def test_every_command_is_checked_and_a_refusal_stops_the_rest(instrument, open_scpi):
    peer = instrument()
    peer.refuses.add("B 2")
    with pytest.raises(CommandRefused, match='after B 2 it reports -222,"Data out of range"'):
        open_scpi(peer.resource).command("A 1", "B 2", "C 3")
    assert peer.log == [b"A 1", b":SYST:ERR?", b"B 2", b":SYST:ERR?", b":SYST:ERR?"]


@pytest.mark.parametrize(("reply", "message"), [("+1.9E+01", "reads back 19"), ("nan", "number")])
def test_a_setting_that_did_not_take(instrument, open_scpi, reply, message):
    peer = instrument()
    peer.replies["POW?"] = reply
    with pytest.raises(DeviceError, match=message):
        open_scpi(peer.resource).set_number("POW", 25, 0.1)


def test_closing_one_instrument_leaves_the_other(instrument, open_scpi):
    peer = instrument()
    first, second = open_scpi(peer.resource), open_scpi(peer.resource)
    first.wait()
    second.wait()
    first.close()
    first.close()
    assert second.query("*OPC?") == "1"
    with pytest.raises(DeviceError, match="closed"):
        first.wait()


def test_nagle_is_off(instrument, open_scpi):
    scpi = open_scpi(instrument().resource)
    scpi.wait()
    resource = scpi._connection._resource
    assert resource.visalib.sessions[resource.session].interface.getsockopt(
        socket.IPPROTO_TCP, socket.TCP_NODELAY
    )
