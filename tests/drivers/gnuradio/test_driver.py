"""The GNU Radio driver against its emulator. test_peer.py has the tests with GNU Radio itself."""

import signal
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from xmlrpc.client import Fault, ServerProxy

import numpy as np
import pytest
import zmq

import testbed
from drivers import contract
from drivers.errors import DeviceError, StreamFault
from drivers.gnuradio import GnuRadio, messages
from drivers.gnuradio.receive import SampleSubscriber
from drivers.protocols import Waveform
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import DeviceSet, VirtualBench
from testbed.config import toml_io

pytestmark = pytest.mark.slow

FREQUENCY_HZ, RATE_HZ = 5.5e9, 1e6


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def bench(stack):
    scene = VirtualSettings(tx_to_ris_m=2.0, ris_to_rx_m=3.0, direct_m=4.0, noise_dbm_hz=-168.0)
    bench = stack.enter_context(
        VirtualBench(scene, DeviceSet(generator=None, analyser=None, radio="gnuradio"))
    )
    bench.flowgraph, (bench.address,) = bench.devices["radio"], bench.addresses["radio"]
    return bench


@pytest.fixture
def radio(bench, stack):
    return stack.enter_context(closing(GnuRadio(bench.address)))


def test_the_contract_holds(bench, radio):
    assert radio.identity.virtual
    contract.check_generator(radio.as_generator(30.0), np.float64(FREQUENCY_HZ))
    contract.check_analyser(radio.as_analyser(np.float64(40)), int(FREQUENCY_HZ))
    assert bench.truth.switchings[-2:] == ["rf on", "rf off"]
    assert (radio.settings()["tx_gain_db"], radio.settings()["rx_gain_db"]) == (0, 40)


def test_a_whole_burst_arrives_although_nothing_follows_it(bench, radio, stack):
    # Two connections, so that no stream of the sender's own pushes the burst's end out.
    analyser = stack.enter_context(closing(GnuRadio(bench.address))).as_analyser(30.0)
    generator = radio.as_generator(70.0)
    generator.configure(FREQUENCY_HZ), analyser.configure(FREQUENCY_HZ, RATE_HZ / 4, 0.0)
    generator.load(Waveform(np.ones(1000, "c8"), RATE_HZ, np.zeros(1000, bool)))
    generator.set_level(-6.0), generator.set_rf(True)
    analyser.arm(0.05, triggered=False)
    generator.trigger()
    eventually(lambda: bench.flowgraph._queued_until_s > 0)
    size = np.abs(analyser.fetch().samples[50:])
    assert np.count_nonzero(size > size.max() / 2) == pytest.approx(250, abs=2)


def test_a_radio_that_only_receives_needs_no_transmitter_and_leaves_it_alone(bench, radio):
    variables = bench.flowgraph.variables
    for name in ("tx_freq", "tx_min_gain", "tx_address"):
        del variables[name]
    variables["tx_gain"] = 7.0
    contract.check_analyser(radio.as_analyser(40.0), FREQUENCY_HZ)
    radio.close()
    assert (variables["tx_gain"], variables["tx_on"]) == (7.0, 0)


@pytest.mark.parametrize(
    "name",
    [
        *("radio_model", "radio_serial", "samp_rate", "rx_gain", "rx_freq", "rx_address"),
        *("tx_on", "tx_gain", "tx_min_gain", "tx_freq", "tx_address"),
    ],
)
def test_a_missing_variable_is_named(bench, name):
    del bench.flowgraph.variables[name]

    def use():
        with closing(GnuRadio(bench.address)) as radio:
            radio.as_analyser(0.0).configure(FREQUENCY_HZ, RATE_HZ, 0.0)
            radio.as_generator(0.0).configure(FREQUENCY_HZ)

    with pytest.raises(DeviceError, match=f"has no variable {name}. Add a Variable block"):
        use()


def test_bad_settings_are_refused(bench, radio):
    for address in ("127.0.0.1:1", "http://127.0.0.1", "http://127.0.0.1:port", "tcp://[", ""):
        with pytest.raises(DeviceError, match="http://HOST:PORT"):
            GnuRadio(address)
    with pytest.raises(DeviceError, match="queue_s must be"):
        GnuRadio(bench.address, queue_s="long")
    with pytest.raises(DeviceError, match="below its tx_min_gain"):
        radio.tune_transmitter(FREQUENCY_HZ, -55.0)
    with pytest.raises(DeviceError, match="nan is not a value for tx_freq"):
        radio.tune_transmitter(np.nan, 0.0)
    bench.flowgraph.variables["tx_address"] = bench.flowgraph.variables["rx_address"]
    with pytest.raises(DeviceError, match="cannot listen at tx_address"):
        radio.tune_transmitter(FREQUENCY_HZ, 0.0)


def test_a_stream_fault_spoils_only_its_recording(bench, radio):
    analyser = radio.as_analyser(58.0)
    analyser.configure(FREQUENCY_HZ, RATE_HZ / 4, 0.0)

    def record(fault=None):
        analyser.arm(0.6 if fault else 0.01, triggered=False)
        bench.faults.inject("analyser", fault or "gap", times=bool(fault))
        return analyser.fetch()

    for fault, said in (("gap", "overflowed"), ("gap", "dropped samples"), ("zeros", "zeros")):
        with pytest.raises(StreamFault, match=said):
            record(fault)
        assert not record().overloaded
    assert record("overload").overloaded


@pytest.mark.parametrize("fault", ["corrupt", "drop", "split"])
def test_one_bad_reply_does_not_stop_a_switch_off(bench, radio, fault):
    radio.tune_transmitter(FREQUENCY_HZ, 30.0), radio.switch_transmitter(True)
    bench.faults.inject("radio", fault)
    radio.switch_transmitter(False)
    assert (bench.faults.occurred[fault], bench.truth.rf_on) == (1, False)


def test_a_silent_flowgraph_ends_in_an_error(bench, radio, serve):
    silent = serve(lambda connection: silent.stopped.wait())
    with pytest.raises(DeviceError, match=r"did not answer within 0\.1 s"):
        GnuRadio(f"http://127.0.0.1:{silent.port}", timeout_s=0.1)
    other = serve(lambda connection: (connection.recv(4096), connection.sendall(b"Hello\n")))
    with pytest.raises(DeviceError, match="not XML-RPC"):
        GnuRadio(f"http://127.0.0.1:{other.port}")
    bench.flowgraph.variables["rx_address"] = f"tcp://127.0.0.1:{silent.port}"
    radio.tune_receiver(FREQUENCY_HZ, 0.0)
    radio._timeout_s = 0.1
    with pytest.raises(DeviceError, match="no samples came"):
        radio.start_stream()


def message(offset, count, *tags):
    """Each tag is a key and the bytes of its value."""
    data = b"\xf0\x5f\x01" + struct.pack("<QQ", offset, len(tags))
    for key, value in tags:
        data += struct.pack("<Q", offset) + b"\x02\x00" + bytes([len(key)]) + key + value + b"\x01"
    return data + bytes(8 * count)


def rx_time(seconds):
    return b"rx_time", b"\x0c\0\0\0\x02\x0b" + struct.pack(">QBd", int(seconds), 4, seconds % 1)


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (message(100, 5, rx_time(3.0001)), None),
        (message(100, 5, rx_time(3.000103)), "overflowed"),
        (message(101, 5), "dropped samples"),
        (message(100, 5, (b"rx_rate", struct.pack(">Bd", 4, 1.01e6))), "runs at 1,010,000"),
        (message(100, 5, (b"k", b"\x63")), "unknown type 99"),
        (message(100, 0, (b"k", b"\x08\xff\xff\xff\xff")), "cannot be read"),
        (message(100, 0, (b"k", b"\x07" * 5000)), "cannot be read"),
        (message(100, 5)[:-4], "whole complex samples"),
        (bytes(80), "without their offsets.*Pass Tags"),
    ],
    ids=range(9),
)
def test_each_message_is_checked_against_the_one_before(second, said, stack):
    context = stack.enter_context(zmq.Context())
    sink = stack.enter_context(context.socket(zmq.XPUB))
    address = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
    stream = stack.enter_context(closing(SampleSubscriber("Radio", context, address, RATE_HZ)))
    stream.open()
    assert sink.poll(60_000)
    sink.recv(), sink.send(message(0, 100, rx_time(3))), sink.send(second)
    assert len(stream.read(60, wanted=False)) == 100
    if said is None:
        assert len(stream.read(60, wanted=True)) == 5
    else:
        with pytest.raises(DeviceError, match=said):
            stream.read(60, wanted=True)


def test_a_careless_client_fails_on_the_emulator(bench, stack):
    flowgraph, proxy = bench.flowgraph, ServerProxy(bench.address)
    with pytest.raises(Fault, match='"get_freq" is not supported'):
        proxy.get_freq()
    context = stack.enter_context(zmq.Context())
    push, sub = (stack.enter_context(context.socket(kind)) for kind in (zmq.PUSH, zmq.SUB))
    push.linger, push.sndtimeo, sub.rcvtimeo = 0, 60_000, 60_000

    # The variable says one thing, and the radio's tag another.
    proxy.set_rx_freq(9e9)
    sub.subscribe(b""), sub.connect(proxy.get_rx_address())
    seen = [messages.parse(sub.recv()) for _ in range(8)]
    tags = {key: value for each in seen for _, key, value in each.tags}
    assert (proxy.get_rx_freq(), tags["rx_freq"]) == (9e9, 6e9)
    assert len({len(each.samples) for each in seen}) > 4

    # The end of a burst waits for more samples, and a broken sample ends the source.
    proxy.set_tx_on(1), push.bind(proxy.get_tx_address())
    push.send(np.ones(5000, "<c8").tobytes()), push.send(bytes(12))
    eventually(lambda: not flowgraph.source_alive)
    assert np.count_nonzero(flowgraph._held) == 5000 - 4096


@pytest.fixture
def template(tmp_path):
    bench, campaign, flowgraph = testbed.init(tmp_path, "gnuradio")
    assert flowgraph.name == "radio.grc"
    return bench, campaign


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGKILL")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_transmitter_goes_off_when_the_program_dies(template, tmp_path, name):
    with testbed.emulate(template[0]) as (config, bench):
        (tmp_path / "served.toml").write_text(toml_io.render(config), "utf-8")
        command = ["-m", "testbed", "run", template[1], "--bench", tmp_path / "served.toml"]
        command += ["--out", tmp_path / "run.h5"]
        with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as process:
            try:
                eventually(lambda: bench.devices["radio"].variables["tx_on"] or process.poll())
                assert process.poll() is None
                process.send_signal(getattr(signal, name))
                process.wait(60)
            finally:
                process.kill()
        eventually(lambda: not bench.truth.rf_on)
        assert bench.devices["radio"].variables["tx_gain"] == 0


def test_ris_off_ends_what_another_program_left_on(template):
    with testbed.emulate(template[0]) as (config, bench):
        proxy = ServerProxy(config.radio.resource)
        proxy.set_tx_gain(70.0), proxy.set_tx_on(1)
        assert bench.truth.rf_on
        assert testbed.switch_off(config) == ["RF"]
        assert not bench.truth.rf_on


@pytest.mark.timeout(600)
def test_the_template_gives_a_match(template, tmp_path):
    changes = {"calibration.groups": "4x4", "sweep.power_dbm": [-24.0], "capture.retries": 10}
    campaign = testbed.changed(testbed.load_campaign(template[1]), changes)
    result = testbed.run(campaign, template[0], out=tmp_path / "run.h5")
    assert result.verdict == "match"
