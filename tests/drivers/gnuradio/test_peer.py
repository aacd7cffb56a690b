"""The driver and the shipped flowgraph against GNU Radio itself.

A flowgraph that holds a radio's block would search for devices, so it is compiled but never run.
"""

import os
import runpy
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml
import zmq

import testbed
from drivers import contract
from drivers.errors import DeviceError
from drivers.gnuradio import GnuRadio, messages
from testbed import templates

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
RADIO_BLOCKS = ("usrp_sink", "usrp_source", "soapy_sink", "soapy_source")
RATE_HZ, NOISE_VOLTAGE, OFFSET_HZ, CLOCK_PPM = 1e6, 0.02, 1700.0, 20.0


@pytest.fixture(scope="module")
def python():
    """The interpreter that GNU Radio was installed for."""
    if grcc := shutil.which("grcc"):
        return Path(grcc).read_text().partition("\n")[0].removeprefix("#!").split()
    reason = "GNU Radio is not installed: run .ci/peers, or apt install gnuradio"
    return (pytest.fail if os.environ.get("RIS_PEERS") == "1" else pytest.skip)(reason)


def shipped(name):
    graph = yaml.safe_load(templates.contents("gnuradio")["radio.grc"])
    graph["options"]["parameters"]["id"] = name
    return graph, {block["name"]: block for block in graph["blocks"]}


def with_soapy():
    graph, blocks = shipped("soapy_radio")
    for name in RADIO_BLOCKS:
        blocks[name]["states"]["state"] = "enabled" if "soapy" in name else "disabled"
    return graph


def with_channel_model(name, ports, throttled):
    """The radio's blocks give way to a Channel Model. Of the rest, only settings change."""
    graph, blocks = shipped(name)
    blocks["control"]["parameters"]["port"] = str(ports[0])
    for variable, port in zip(("tx_address", "rx_address"), ports[1:], strict=True):
        blocks[variable]["parameters"]["value"] = f'"tcp://127.0.0.1:{port}"'
    added = {
        "surface": ("variable", {"value": "[0.0, 0.0]"}),
        "channel": (
            "channels_channel_model",
            {
                "noise_voltage": str(NOISE_VOLTAGE),
                "freq_offset": f"(tx_freq - rx_freq + {OFFSET_HZ}) / samp_rate",
                "epsilon": str(1 + CLOCK_PPM * 1e-6),
                "taps": "[complex(*surface) * 10 ** ((tx_gain + rx_gain - 40) / 20)]",
                "seed": "1",
            },
        ),
    } | ({"throttle": ("blocks_throttle", {})} if throttled else {})
    graph["blocks"] = [block for block in graph["blocks"] if block["name"] not in RADIO_BLOCKS] + [
        {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}
        for name, (kind, parameters) in added.items()
    ]
    chain = ["tx_switch", *list(added)[1:], "to_testbed"]
    graph["connections"] = [each for each in graph["connections"] if not {*each} & {*RADIO_BLOCKS}]
    graph["connections"] += [[a, "0", b, "0"] for a, b in pairwise(chain)]
    return graph


@pytest.fixture(scope="module")
def compiled(python, tmp_path_factory):
    """The folder of the programs that grcc made, and the port of their XML-RPC server."""
    folder, ports = tmp_path_factory.mktemp("flowgraphs"), []
    with ExitStack() as stack:
        for _ in range(3):
            # Bound but not listening, which keeps the port for the program that does listen.
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            ports.append(holder.getsockname()[1])
        files = {
            "radio.grc": templates.contents("gnuradio")["radio.grc"].decode(),
            "soapy.grc": yaml.safe_dump(with_soapy()),
            "free.grc": yaml.safe_dump(with_channel_model("free", ports, False)),
            "throttled.grc": yaml.safe_dump(with_channel_model("throttled", ports, True)),
        }
        for name, text in files.items():
            (folder / name).write_text(text)
        with started([shutil.which("grcc"), *files], folder, subprocess.PIPE) as grcc:
            said = grcc.communicate(timeout=300)[0]
        assert grcc.returncode == 0, said
        yield folder, ports[0]


@contextmanager
def started(command, folder, stdout=subprocess.DEVNULL):
    environment = {"PATH": os.defpath, "HOME": str(folder)}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=stdout, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def running(python, compiled, name):
    folder, port = compiled
    assert not any(word in (folder / f"{name}.py").read_text() for word in ("uhd", "soapy"))
    with started([*python, f"{name}.py"], folder) as process:
        address, deadline = f"http://127.0.0.1:{port}", time.monotonic() + 60
        while True:
            try:
                GnuRadio(address).close()
                break
            except DeviceError:
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.1)
        yield address, process


@pytest.mark.timeout(400)
@pytest.mark.parametrize(
    ("program", "calls"),
    [
        ("ris_radio", "usrp_sink.set_gain(self.tx_gain usrp_source.set_center_freq(self.rx_freq"),
        ("soapy_radio", "soapy_sink.set_gain(0,self.tx_gain soapy_source.set_frequency(0,self.rx_"),
    ],
)
def test_the_shipped_flowgraph_compiles_and_starts_safely(compiled, program, calls):
    code = (compiled[0] / f"{program}.py").read_text().replace(" ", "")
    safe = ["tx_on=0\n", "tx_gain=tx_min_gain\n", "multiply_const_cc(tx_on)", "(('127.0.0.1',8080)"]
    assert [each for each in (*safe, *calls.split()) if each not in code] == []
    assert code.count("tcp://") == code.count("tcp://127.0.0.1:") == 2


def test_tags_of_every_type_are_read(python, tmp_path):
    with (
        started([*python, HERE / "tags.py"], tmp_path, subprocess.PIPE) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.rcvtimeo, subscriber.linger, values = 60_000, 0, {}
        subscriber.subscribe(b"")
        subscriber.connect(process.stdout.readline().strip())
        while len(values) < 24:
            message = messages.parse(subscriber.recv())
            ramp = (message.offset + np.arange(len(message.samples))) % 100 - 1j
            assert np.array_equal(message.samples, ramp)
            values |= {offset % 100: value for offset, _, value in message.tags}
    expected = [True, False, None, "text", -3, 2**40, 2.5, 1 - 2j, (7, 0.25), (True, False), (1, 1)]
    assert [values[at] for at in range(11)] == expected


@pytest.mark.timeout(400)
def test_the_contract_holds_with_a_throttle_until_the_flowgraph_dies(python, compiled):
    with (
        running(python, compiled, "throttled") as (address, process),
        closing(GnuRadio(address)) as radio,
    ):
        contract.check_generator(radio.as_generator(20.0), 5.5e9)
        contract.check_analyser(radio.as_analyser(20.0), 5.5e9)
        with pytest.raises(DeviceError, match="has no variable rx_antenna"):
            radio._variables.number("rx_antenna")
        process.kill(), process.wait()
        with pytest.raises(DeviceError, match="Start the flowgraph"):
            radio.settings()


def error_rate(points, noise_mw):
    """Count how often noise carries one of these points nearer to another."""
    rng = np.random.default_rng(0)
    sent = rng.integers(len(points), size=200_000)
    received = points[sent] + rng.normal(0, np.sqrt(noise_mw / 2), (len(sent), 2)) @ [1, 1j]
    return np.mean(np.abs(received[:, None] - points).argmin(axis=1) != sent)


@pytest.mark.timeout(600)
def test_a_campaign_measures_what_the_channel_model_was_told(python, compiled, tmp_path):
    changes = {
        "signal.symbol_rate_hz": 25e3,
        "sweep.block_symbols": 4096,
        "modulation.synthesis": "total",
        "calibration.power_dbm": -3.0,
        "sweep.power_dbm": [-32.0, -30.0],
        "sweep.min_errors": 600,
        "capture.retries": 10,
    }
    campaign = testbed.changed(testbed.load_campaign(), changes)
    with running(python, compiled, "free") as (address, _):
        (tmp_path / "bench.toml").write_text(f"""
            [surface]
            driver = '{HERE / "surface.py"}:Surface'
            port = "{address}"
            [radio]
            driver = "gnuradio"
            resource = "{address}"
            tx_gain_db = 25.0
            rx_gain_db = 15.0
            [limits]
            tx_gain_db = 25.0
            rx_gain_db = 15.0
            amplifiers_on = 0
            frequency_hz = [5e9, 6e9]
        """)
        result = testbed.run(campaign, tmp_path / "bench.toml", out=tmp_path / "run.h5")
        with closing(GnuRadio(address)) as radio:
            assert (radio.is_transmitter_on(), radio.settings()["tx_gain_db"]) == (False, 0)
    assert result.verdict == "match"

    capture, noise_per_hz = testbed.Capture(tmp_path / "run.h5"), NOISE_VOLTAGE**2 / RATE_HZ
    (codebook,) = capture.codebooks
    noise_db = 10 * np.log10(codebook.calibration.noise_per_hz.floor_mw / noise_per_hz)
    offsets_hz = [block.frequency_offset_hz for block in capture.blocks() if not block.status]
    assert noise_db == pytest.approx(0, abs=0.3)
    assert np.median(offsets_hz) == pytest.approx(OFFSET_HZ, abs=2)
    field = runpy.run_path(str(HERE / "surface.py"))["field"]
    fields = field(codebook.pattern_set.patterns.states)
    for point, power_dbfs in zip(result.points, campaign.sweep.power_dbm, strict=True):
        points = np.outer(fields, 1j ** np.arange(4)).ravel() * 10 ** (power_dbfs / 20)
        least, most = (error_rate(points, noise_per_hz * 25e3 * 10**x) for x in (-0.05, 0.05))
        assert least < point.as_dict()["ser"]["overall"] < most
