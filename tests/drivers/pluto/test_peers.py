"""Both ends against Analog Devices' own code, and against a real Pluto's description.

`.ci/peers` installs what these need. Every address is the loopback one, given in full.
"""

import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from drivers import contract
from drivers.errors import DeviceError, StreamFault

PEERS = Path(__file__).parents[3] / "build/peers"

pytestmark = pytest.mark.slow


def missing(what):
    report = pytest.fail if os.environ.get("RIS_PEERS") == "1" else pytest.skip
    report(f"{what} is missing; .ci/peers installs it")


@pytest.fixture
def pyadi(rig):
    """The maker's own client, connected to the emulator."""
    try:
        import adi
    except (ImportError, OSError, AttributeError, TypeError):
        missing("libiio 0.x, which pyadi-iio needs,")
    radio = adi.Pluto(uri=rig.resource)
    radio.ctx.set_timeout(30_000)
    yield radio
    radio.tx_destroy_buffer()
    radio.rx_destroy_buffer()


@pytest.fixture
def through_iiod(rig, serve):
    """An address at which the real server answers, and passes everything on to the emulator.

    With -i, it talks on its standard input and output, and neither listens nor advertises itself.
    """
    if not (iiod := PEERS / "iiod/usr/sbin/iiod").exists():
        missing("iiod")
    children = []

    def relay(connection):
        command = [iiod, "-i", "-u", rig.resource]
        children.append(child := subprocess.Popen(command, stdin=connection, stdout=connection))
        child.wait()

    yield f"ip:127.0.0.1:{serve(relay).port}"
    rig.stack.close()
    for child in children:
        child.kill()


@pytest.fixture
def real_description():
    if not (file := PEERS / "pluto/pluto.xml").exists():
        missing("a real Pluto's description")
    return file.read_text("utf-8")


def test_pyadi_sets_the_emulator_up_and_hears_its_own_tone(rig, pyadi):
    assert (pyadi.gain_control_mode_chan0, pyadi.tx_hardwaregain_chan0) == ("slow_attack", -10)
    pyadi.sample_rate = 1_000_000
    pyadi.rx_lo = pyadi.tx_lo = 5_500_000_000
    pyadi.gain_control_mode_chan0 = "manual"
    pyadi.rx_hardwaregain_chan0, pyadi.tx_hardwaregain_chan0 = 20, -20
    assert pyadi.sample_rate == pytest.approx(1e6, abs=2)
    pyadi.tx_cyclic_buffer, pyadi.rx_buffer_size = True, 4096
    pyadi.tx(2**14 * np.exp(2j * np.pi * np.arange(1024) / 16))
    pyadi.rx()
    spectrum = abs(np.fft.fft(pyadi.rx() / 2048)) / 4096
    assert spectrum.argmax() == 4096 // 16
    assert 20 * np.log10(spectrum.max()) == pytest.approx(rig.path_db - 6.02, abs=0.2)
    with pytest.raises(OSError, match="Invalid argument"):
        pyadi.rx_lo = 7_000_000_000


def test_pyadi_reads_what_our_driver_has_set(rig, pyadi):
    pyadi.sample_rate = 600_000
    rig.check_link(*rig.roles())
    assert (pyadi.rx_hardwaregain_chan0, pyadi.tx_hardwaregain_chan0) == (20, -20)
    assert (pyadi.tx_lo, pyadi.rx_lo) == pytest.approx((5.5e9, 5.5e9 - 600e3), abs=10)
    assert pyadi.sample_rate == 2_399_999
    assert {float(scale) for scale in pyadi.dds_scales} == {0}


def test_the_driver_streams_both_ways_through_the_real_server(rig, through_iiod):
    radio = rig.driver(through_iiod)
    contract.check_generator(radio.as_generator(-30))
    generator, analyser = rig.roles(radio)
    for _ in range(3):
        rig.check_link(generator, analyser)
    rig.bench.faults.inject("analyser", "gap")
    with pytest.raises(StreamFault):  # noqa: PT012
        analyser.arm(0.26, triggered=False)
        analyser.fetch()
    rig.check_link(generator, analyser)
    with pytest.raises(DeviceError, match="no such setting"):
        radio._control.read("ad9361-phy nothing")
    radio._guard._child.communicate(timeout=30)  # As if this program had died.
    assert not rig.truth.rf_on


def test_the_driver_works_from_a_real_description(rig, real_description):
    rig.emulator.describe = lambda: real_description
    radio = rig.driver()
    assert (radio.identity.firmware, radio.identity.virtual) == ("v0.32", False)
    rig.check_link(*rig.roles(radio))


def test_the_emulator_boots_with_a_real_plutos_names_and_values(rig, real_description):
    real = {}
    for device in ElementTree.fromstring(real_description).iter("device"):
        for owner in (device, *device.iter("channel")):
            channel = owner.get("id") if owner is not device else ""
            place = device.get("name"), owner.get("type", "").upper(), channel
            real |= {(*place, a.get("name")): a.get("value") for a in owner.findall("attribute")}
    rig.emulator.extended = False
    rig.emulator.boot()
    ours = {name: rig.emulator.read(name) for name in rig.emulator.transceiver.attributes}
    assert ours.keys() <= real.keys()
    # That Pluto's tones had no amplitude. The other two are reports that no driver here reads.
    different = {name.name for name, value in ours.items() if value != real[name]}
    assert different == {"scale", "filter_fir_config", "tx_path_rates"}
