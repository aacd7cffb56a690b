"""The Pluto's driver against its emulator, and against servers that are not a Pluto."""

import re
import socket
import time

import numpy as np
import pytest

from drivers import contract
from drivers.errors import DeviceError, StreamFault
from drivers.pluto import Pluto
from sim.bench.devices.pluto.transceiver import ADC, DAC, GAIN_MODE, PHY, RX_GAIN

RATE = f"{PHY} INPUT voltage0 sampling_frequency"


def test_it_keeps_the_contracts_of_both_roles(rig):
    radio = rig.driver()
    contract.check_generator(radio.as_generator(-30))
    contract.check_analyser(radio.as_analyser(30))


def test_connecting_and_closing_change_nothing(rig):
    before = dict(rig.emulator.transceiver.numbers)
    radio = rig.driver()
    assert radio.identity.virtual
    assert radio.identity.model == "PlutoSDR Rev.C (Z7010-AD9364)"
    assert radio.settings()["sample_rate_hz"] == 30.72e6
    radio.close()
    assert rig.emulator.transceiver.numbers == before


@pytest.mark.parametrize("rate_hz", [2.1e6, 2.4e6, 3e6])
def test_bursts_arrive_once_at_the_true_level(rig, rate_hz):
    radio = rig.driver(sample_rate_hz=rate_hz)
    rig.check_link(*rig.roles(radio))
    assert radio.sample_rate_hz == radio.settings()["sample_rate_hz"] == rate_hz - 1
    assert radio.settings()["rx_gain_control"] == "manual"


def test_a_recording_holds_no_tone_and_nothing_from_before_it(rig):
    generator, analyser = rig.roles()
    rig.record(generator, analyser)
    generator.trigger()
    # This closes the buffer, after which the Pluto goes back to its tone generators.
    generator.set_rf(False)
    generator.set_rf(True)
    level_db = 20 * np.log10(abs(rig.record(generator, analyser, bursts=0)[50:]).max())
    assert level_db < rig.path_db - 40
    assert not any(rig.emulator.transceiver.tone(k, "scale") for k in range(4))


def test_what_other_programs_left_behind_is_undone(rig):
    other = rig.link()
    other.write(f"{PHY} INPUT out voltage_filter_fir_en", 1)
    other.write(RATE, 1_000_000)
    other.write(f"{ADC} INPUT voltage0 sampling_frequency", 125_000)
    other.write(f"{DAC} OUTPUT voltage0 sampling_frequency", 125_000)
    other.set_buffer_count(DAC, 1)
    rig.check_link(*rig.roles())
    assert other.read(f"{PHY} INPUT out voltage_filter_fir_en") == "0"


def test_closing_switches_off_and_restores_the_queue(rig):
    radio = rig.driver()
    rig.record(*rig.roles(radio))
    assert (rig.truth.rf_on, rig.emulator.buffer_counts[ADC]) == (True, 64)
    radio.close()
    assert (rig.truth.rf_on, rig.emulator.buffer_counts[ADC]) == (False, 4)


def test_one_role_silences_the_transmitter_or_leaves_the_receiver_alone(make_rig):
    receives, sends = make_rig("analyser"), make_rig("generator")
    assert receives.emulator.transmitting
    receives.driver().as_analyser(30).configure(1e9, 1e5, 0.0)
    assert not receives.emulator.transmitting
    contract.check_generator(sends.driver().as_generator(-30))
    transceiver = sends.emulator.transceiver
    assert (transceiver.texts[GAIN_MODE], transceiver.numbers[RX_GAIN]) == ("slow_attack", 71)


def test_the_second_transmitter_of_two_stays_silent(rig):
    rig.emulator.two_channels = True
    rig.emulator.boot()
    rig.check_link(*rig.roles())
    assert rig.link().read(f"{PHY} OUTPUT voltage1 hardwaregain") == "-89.750000 dB"
    assert not any(rig.emulator.transceiver.tone(k, "scale") for k in range(8))


@pytest.mark.parametrize("states_ranges", [True, False])
def test_a_new_pluto_says_how_to_extend_its_range(rig, states_ranges):
    rig.emulator.extended = False
    rig.emulator.boot()
    if not states_ranges:
        xml = re.sub(r'<attribute name="\w+_available"/>', "", rig.emulator.describe())
        rig.emulator.describe = lambda: xml
    radio = rig.driver()
    for tune in (radio.tune_transmitter, radio.tune_receiver):
        with pytest.raises(DeviceError, match=r"5500 MHz.*fw_setenv attr_val ad9364") as caught:
            tune(5.5e9, 0)
        assert ("325 to 3800 MHz" in str(caught.value)) == states_ranges
    with pytest.raises(DeviceError, match=r"7000 MHz.*Change frequency_hz"):
        radio.tune_transmitter(7e9, 0)
    assert not rig.truth.rf_on
    rig.check_link(*rig.roles(radio, 2.4e9))


@pytest.mark.parametrize(
    ("half", "gain_db", "advice"),
    [
        ("receiver", 63, "-10 to 62 dB, in steps of 1 dB"),
        ("receiver", 30.5, "steps of 1 dB"),
        ("transmitter", 1, "-89.75 to 0 dB"),
        ("transmitter", -10.1, "steps of 0.25 dB"),
        ("transmitter", np.nan, "-89.75 to 0 dB"),
    ],
)
def test_a_gain_that_it_lacks_is_refused(rig, half, gain_db, advice):
    with pytest.raises(DeviceError, match=advice):
        getattr(rig.driver(), f"tune_{half}")(5.5e9, gain_db)


def test_a_setting_that_does_not_take_is_noticed(rig):
    write = rig.emulator.write
    rig.emulator.write = lambda name, text: name == RX_GAIN or write(name, text)
    with pytest.raises(DeviceError, match="hardwaregain was set to 30, and reads 71"):
        rig.driver().tune_receiver(2e9, 30)


def test_a_burst_beyond_the_largest_buffer_is_refused(rig):
    with pytest.raises(DeviceError, match=r"does not fit.*symbol_rate_hz"):
        rig.driver().load_burst(np.zeros(1 << 22, np.complex64))


def test_full_scale_does_not_wrap_round(rig):
    radio, pushed = rig.driver(), []
    radio.tune_transmitter(1e9, -30)
    rig.emulator.push = lambda _, data: pushed.append(np.frombuffer(data, "<i2"))
    radio.load_burst(np.array([1 - 1j, 0.5j, -0.0002], np.complex64))
    radio.send_burst()
    assert np.trim_zeros(pushed[0]).tolist() == [32752, -32768, 0, 16384]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["gap", "zeros"])
def test_a_stream_fault_spoils_one_recording(make_rig, fault):
    rig = make_rig(gap_samples=100)
    generator, analyser = rig.roles()
    rig.bench.faults.inject("analyser", fault)
    with pytest.raises(StreamFault):  # noqa: PT012
        analyser.arm(0.26, triggered=False)
        analyser.fetch()
    rig.check_link(generator, analyser)


def test_a_gap_in_the_last_piece_is_noticed(rig):
    radio = rig.driver()
    radio.tune_receiver(1e9, 30)
    radio.start_stream()
    radio.read_stream()
    rig.emulator._queue.overflowed = True
    with pytest.raises(StreamFault, match="lost samples"):
        radio.stop_stream()


def test_a_late_first_piece_does_not_set_the_streams_clock_back(rig):
    radio = rig.driver()
    _, analyser = rig.roles(radio)
    read_stream, pauses = radio.read_stream, [0.1]
    radio.read_stream = lambda: time.sleep(pauses.pop() if pauses else 0) or read_stream()
    analyser.arm(0.01, triggered=False)
    assert analyser.present_s >= 0.1


def test_a_burst_that_the_pluto_holds_up_is_still_recorded(rig):
    rig.bench.faults.inject("generator", "late_burst")
    rig.check_link(*rig.roles())
    assert rig.bench.faults.occurred["late_burst"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["corrupt", "drop", "split"])
def test_a_fault_of_the_link_never_gives_a_wrong_recording(rig, fault):
    generator, analyser = rig.roles()
    for after in range(14):
        rig.bench.faults.inject("radio", fault, after=after)
        try:
            rig.check_link(generator, analyser)
        except DeviceError:
            assert fault != "split"
            analyser.close()
            # A burst that got through must be over before the next two are counted.
            ports = rig.emulator._ports
            ports.signal_path.sleep_until(ports.transmit.busy_until_s + 0.01)
    assert rig.bench.faults.occurred[fault] >= 12
    rig.bench.faults.inject("radio", fault, times=0)
    rig.check_link(generator, analyser)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["lost", "corrupt", "drop"])
def test_switching_off_survives_a_fault_of_the_link(rig, fault):
    generator, _ = rig.roles()
    rig.bench.faults.inject("radio", fault)
    generator.set_rf(False)
    assert (rig.bench.faults.occurred[fault], rig.truth.rf_on) == (1, False)


def test_a_restart_is_noticed_and_silenced(rig):
    generator, analyser = rig.roles()
    rig.emulator.boot()
    with pytest.raises(DeviceError, match="lost its settings"):
        rig.record(generator, analyser)
    assert not rig.truth.rf_on
    rig.check_link(*rig.roles())


@pytest.mark.slow
def test_a_buffer_that_another_program_holds_is_reported(rig):
    radio = rig.driver(timeout_s=4)
    radio.tune_receiver(1e9, 30)
    (other := rig.link()).open_buffer(ADC, 1024)
    with pytest.raises(DeviceError, match=r"busy\. Close any other program"):
        radio.start_stream()
    other.hang_up()
    radio.start_stream()
    assert len(radio.read_stream()) == 12_000


@pytest.mark.slow
def test_a_stream_that_goes_silent_ends_in_an_error(rig):
    radio = rig.driver(timeout_s=3)
    radio.tune_receiver(1e9, 30)
    radio.start_stream()
    rig.bench.faults.inject("radio", "lost")
    with pytest.raises(DeviceError, match="no reply within 3 s"):
        radio.read_stream()


@pytest.mark.parametrize("form", ["127.0.0.1:{}", " IP:127.0.0.1:{} ", "ip:[::ffff:127.0.0.1]:{}"])
def test_other_spellings_of_an_address(rig, form, monkeypatch):
    connect, asked = socket.create_connection, []

    def on_loopback(address, timeout):
        asked.append(address)
        return connect(("127.0.0.1", address[1]), timeout)

    monkeypatch.setattr(socket, "create_connection", on_loopback)
    assert rig.driver(form.format(rig.port)).identity.virtual
    assert (asked[0][0].removeprefix("::ffff:"), asked[0][1]) == ("127.0.0.1", rig.port)


@pytest.mark.parametrize(
    ("resource", "options", "message"),
    [
        ("usb:1.2.5", {}, "also a network link"),
        ("ip:", {}, "not the address"),
        ("", {}, "not the address"),
        ("ip:127.0.0.1:70000", {}, "not the address"),
        ("TCPIP::127.0.0.1::INSTR", {}, "not the address"),
        ("ip:127.0.0.1", {"sample_rate_hz": 1e6}, "from 2083334"),
        ("ip:127.0.0.1", {"sample_rate_hz": "2.4e6"}, "as a number"),
        ("ip:127.0.0.1", {"timeout_s": 0}, "above zero"),
    ],
)
def test_bad_arguments_are_refused_before_connecting(resource, options, message, monkeypatch):
    monkeypatch.delattr(socket, "create_connection")
    with pytest.raises(DeviceError, match=message):
        Pluto(resource, **options)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "connection failed"),
        (b"HTTP/1.1 400 Bad Request\r\n", "not what iiod would send"),
        (b"x" * 300, "not what iiod would send"),
        (b"99999999999\n", "not what iiod would send"),
        (b"3\n<a>\n", "not what iiod would send"),
        (b"10\n<context/>\n", "not a Pluto, since it has no ad9361-phy"),
    ],
)
def test_a_server_that_is_no_pluto(serve, reply, message):
    server = serve(lambda connection: connection.recv(99) and connection.sendall(reply))
    with pytest.raises(DeviceError, match=message):
        Pluto(f"ip:127.0.0.1:{server.port}", timeout_s=30)


def test_a_silent_server(serve):
    server = serve(lambda _: server.stopped.wait(60))
    with pytest.raises(DeviceError, match=r"no reply within 0\.1 s\. Check its USB cable"):
        Pluto(f"ip:127.0.0.1:{server.port}", timeout_s=0.1)
