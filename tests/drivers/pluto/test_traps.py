"""A careless driver must fail on the emulated Pluto, as it would on a real one."""

import socket
import time

import numpy as np
import pytest

from drivers.transport.iiod import IiodRefusal
from sim.bench.devices.pluto.transceiver import ADC, DAC, PHY

RX, TX = f"{PHY} INPUT voltage0", f"{PHY} OUTPUT voltage0"
REGISTER = f"{ADC} DEBUG direct_reg_access"
COUNT = 2400


@pytest.fixture
def link(rig):
    """Tuned with gains that add up to 0 dB, and otherwise as it boots."""
    link = rig.link()
    link.write(f"{RX} sampling_frequency", 2_400_000)
    link.write(f"{PHY} OUTPUT altvoltage1 frequency", 2_400_000_000)
    link.write(f"{RX} gain_control_mode", "manual")
    link.write(f"{RX} hardwaregain", 10)
    return link


def piece_db(link):
    words = np.frombuffer(link.read_buffer(ADC, 4 * COUNT), "<i2")
    return 20 * np.log10(np.std((words / 2048).view(complex)) + 1e-9)


def level_db(rig, link):
    """The level that is received now, against that of a full-scale signal."""
    link.set_buffer_count(ADC, 4)
    link.open_buffer(ADC, COUNT)
    level = piece_db(link)
    link.hang_up()
    return level - rig.path_db


def tone(amplitude):
    return (amplitude * np.exp(2j * np.pi * np.arange(64) / 16)).view(float).astype("<i2").tobytes()


def play_cyclic(rig, data):
    connection = socket.create_connection(("127.0.0.1", rig.port), 30)
    connection.sendall(f"OPEN {DAC} 64 00000003 CYCLIC\r\nWRITEBUF {DAC} 256\r\n".encode() + data)
    with connection.makefile("rb") as replies:
        assert [int(replies.readline()) for _ in range(3)] == [0, 0, 256]
    return connection


def test_it_boots_transmitting_a_tone(rig, link):
    assert rig.truth.rf_on
    assert level_db(rig, link) == pytest.approx(-6, abs=0.3)


def test_a_gain_is_dropped_while_the_automatic_control_is_on(rig):
    link = rig.link()
    link.write(f"{RX} hardwaregain", 10)
    assert link.read(f"{RX} hardwaregain") == "71.000000 dB"


def test_the_automatic_control_hides_the_level(rig, link):
    link.write(f"{RX} gain_control_mode", "slow_attack")
    link.open_buffer(ADC, COUNT)
    assert [piece_db(link) for _ in range(4)][-1] == pytest.approx(-15, abs=1)


def test_the_rate_and_the_carrier_are_rounded(link):
    link.write(f"{PHY} OUTPUT altvoltage0 frequency", 5_500_000_003)
    assert 0 < abs(int(link.read(f"{PHY} OUTPUT altvoltage0 frequency")) - 5_500_000_003) < 10
    assert link.read(f"{RX} sampling_frequency") == "2399999"
    with pytest.raises(IiodRefusal, match="invalid"):
        link.write(f"{RX} sampling_frequency", 1_000_000)


def test_the_receivers_full_scale_is_24_db_too_weak_to_send(rig, link):
    with play_cyclic(rig, tone(2047)):
        assert level_db(rig, link) == pytest.approx(-24.1, abs=0.3)


def test_a_cyclic_buffer_ends_with_its_connection_and_the_tone_returns(rig, link):
    link.write(f"{DAC} OUTPUT altvoltage0 raw", 0)
    assert level_db(rig, link) < -40
    with play_cyclic(rig, tone(32767)):
        assert level_db(rig, link) == pytest.approx(0, abs=0.3)
    link.set_buffer_count(DAC, 4)  # This waits until the buffer is gone.
    assert level_db(rig, link) == pytest.approx(-6, abs=0.3)
    assert rig.truth.rf_on


def test_an_open_buffer_gives_old_samples_and_loses_newer_ones(rig, link):
    rig.truth.change(real_time=True)
    link.open_buffer(ADC, COUNT)
    link.write(REGISTER, "0x80000088 0x4")
    time.sleep(0.01)
    link.write(f"{PHY} OUTPUT altvoltage1 powerdown", 1)
    heard = [piece_db(link) > rig.path_db - 20 for _ in range(6)]
    assert heard == [True] * 4 + [False] * 2
    assert link.read(REGISTER) == "0x4"


def test_the_overflow_bit_is_set_before_any_sample_is_lost(link):
    link.open_buffer(ADC, 2_400_000)
    link.write(REGISTER, 0x80000088)
    assert link.read(REGISTER) == "0x4"


def test_buffers_must_be_aligned_and_not_too_large(link):
    with pytest.raises(IiodRefusal, match="invalid"):
        link.open_buffer(DAC, (1 << 22) + 2)
    link.open_buffer(DAC, 3)
    with pytest.raises(IiodRefusal, match="invalid"):
        link.write_buffer(DAC, bytes(12))
