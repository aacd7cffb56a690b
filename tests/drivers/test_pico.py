"""The real driver and the real firmware, whose PIO and DMA run on an independent emulator."""

import subprocess
import sys
from contextlib import ExitStack, closing
from types import ModuleType

import numpy as np
import pytest

from docs.tools import schematic
from docs.tools.pages import DOCS
from drivers.controller import ControllerAmplifiers, ControllerSurface
from drivers.controller.link import Command
from drivers.errors import DeviceError
from drivers.protocols import Clocking, TimedSurface
from sim.bench.settings import VirtualSettings
from sim.bench.virtual_bench import VirtualBench
from tests.drivers.emulated_pico import BLANK, FOLDER, LATCH, MARKER, POWER, START, Pico

pytestmark = pytest.mark.slow

HZ = 125_000_000
RELEASE = "9c71e27"
SMALL = {"ROWS": 2, "COLUMNS": 4}


def released(name):
    command = ["git", "show", f"{RELEASE}:drivers/firmware/{name}"]
    try:
        shown = subprocess.run(command, cwd=FOLDER, capture_output=True, timeout=60, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the released firmware is read from git's history, which lacks {RELEASE}")
    return shown.stdout.decode()


@pytest.fixture
def boot():
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(closing(Pico(**settings)))


@pytest.fixture
def start(boot, serve):
    """Returns a running board, and the driver connected to it."""
    with ExitStack() as stack:

        def connect(**settings):
            pico = boot(**settings)
            assert pico.running, pico.error
            url = f"socket://127.0.0.1:{serve(pico.serve).port}"
            return pico, stack.enter_context(closing(ControllerSurface(url, timeout_s=30)))

        yield connect


def load(surface, entries, patterns=7):
    """Load random patterns, no two alike in a row. Returns the outputs that each entry asks for."""
    rng = np.random.default_rng(entries)
    shape = (patterns, surface.panel.elements)
    states = rng.integers(surface.panel.states, size=shape, dtype=np.uint8)
    enables = rng.random(shape) < 0.5
    rows = (np.cumsum(rng.integers(1, patterns, entries)) % patterns).astype(np.uint16)
    surface.load_table(states, enables)
    surface.load_sequence(rows)
    return [row.tobytes() for row in (states + 128 * enables.astype(np.uint8))[rows]]


def states_of(outputs):
    return [value & 0x7F for value in outputs]


def plays_at_its_top_rate(pico, surface):
    wanted = load(surface, 12)
    surface.arm()
    pico.registers.latched.clear()
    edges = pico.pulses([int(pico.system_hz / surface.clocking.max_rate_hz)] * 14)
    assert pico.registers.latched == list(zip(edges, wanted + 2 * wanted[-1:], strict=True))
    assert surface.disarm() == 14
    assert pico.registers.outputs == wanted[-1]
    assert surface.read_pattern().tolist() == states_of(wanted[-1])
    # At 3.3 V a 74HC595 is good for 10 MHz, and needs 100 ns between its two clocks.
    assert min(pico.registers.shortest.values()) / pico.system_hz >= 100e-9


@pytest.mark.parametrize(
    ("rows", "columns", "chains", "least_hz"),
    [
        (8, 16, 8, 50_000),
        (8, 16, 4, 20_000),
        (16, 16, 8, 20_000),
        (16, 16, 4, 10_000),
        *((5, 7, chains, 20_000) for chains in range(1, 9)),
        (1, 1, 8, 20_000),
        (3, 3, 8, 20_000),
    ],
)
def test_every_pattern_is_latched_on_its_edge(start, rows, columns, chains, least_hz):
    pico, surface = start(ROWS=rows, COLUMNS=columns, CHAINS=chains, STATES=128)
    assert surface.clocking.max_rate_hz >= least_hz
    plays_at_its_top_rate(pico, surface)


def test_another_system_clock_keeps_the_shift_clock_within_its_setting(start):
    pico, surface = start(system_hz=200_000_000)
    plays_at_its_top_rate(pico, surface)
    assert 200e6 / pico.registers.shortest["clock"] <= pico.config.SHIFT_HZ


def test_the_released_wiring_works_with_its_own_config(start):
    pico, surface = start(config=released("config.py"))
    assert (pico.config.DATA_PIN, pico.registers.lengths) == (19, [128])
    assert not surface.has_timer()
    plays_at_its_top_rate(pico, surface)


def test_the_released_firmware_works_with_this_driver(connect):
    old = ModuleType("core")
    exec(released("core.py"), vars(old))
    board, surface = connect(firmware=old.Controller)
    assert surface.identity.firmware == "1.0"
    wanted = load(surface, 12)
    assert not surface.has_timer()
    with pytest.raises(DeviceError, match="cannot step on its own timer"):
        surface.arm_timed(1e-3, 0, 12)
    with closing(ControllerAmplifiers(surface)) as amplifiers:
        amplifiers.set_power(True)
        surface.arm()
        for _ in wanted:
            board.core.on_marker()
        assert (surface.disarm(), board.latched[1:], board.powered) == (12, wanted, True)
    assert not board.powered


def test_the_whole_table_and_sequence_fit_and_play(start):
    pico, surface = start(ROWS=16, COLUMNS=16)
    wanted = load(surface, 16384, patterns=256)
    surface.arm_timed(1e-4, 0, 1)
    assert sum(len(buffer) for _, buffer in pico.buffers) < 264 * 1024 / 2
    pico, surface = start(**SMALL)
    wanted = load(surface, 16384, patterns=256)
    surface.arm()
    pico.registers.latched.clear()
    pico.pulses([200] * 16384)
    assert [outputs for _, outputs in pico.registers.latched] == wanted
    assert surface.disarm() == 16384


@pytest.mark.parametrize("high_cycles", [4, 2400])
def test_the_width_of_a_pulse_does_not_matter(start, high_cycles):
    pico, surface = start()
    wanted = load(surface, 6)
    surface.arm()
    pico.pulses([2500] * 6, high_cycles)
    assert [outputs for _, outputs in pico.registers.latched[-6:]] == wanted
    assert surface.disarm() == 6


def test_asking_in_mid_block_disturbs_nothing(start):
    pico, surface = start()
    wanted = load(surface, 6)
    surface.arm()
    for count, outputs in enumerate(wanted, 1):
        pico.pulses([100])  # The next pattern is still on its way.
        assert surface.link.request_status(Command.STATUS).edges == count
        assert surface.read_pattern().tolist() == states_of(outputs)
        pico.run(2500)
        assert pico.registers.outputs == outputs
    assert surface.disarm() == 6


@pytest.mark.parametrize("edges", [0, 3])
def test_the_marker_changes_nothing_after_a_block_is_broken_off(start, edges):
    pico, surface = start()
    wanted = [pico.registers.outputs, *load(surface, 6)]
    surface.arm()
    pico.pulses([2500] * edges)
    assert surface.disarm() == edges
    pico.pulses([2500] * 2)
    assert pico.registers.outputs == wanted[edges]
    assert surface.read_pattern().tolist() == states_of(wanted[edges])
    surface.arm()
    pico.pulses([2500])
    assert (pico.registers.outputs, surface.disarm()) == (wanted[1], 1)


def test_the_count_is_right_only_if_every_pattern_was(start):
    """One edge comes ever earlier, through the end of the shift and on to its beginning."""
    pico, surface = start(**SMALL)
    wanted, counts = load(surface, 4), []
    for gap in (*range(200, 110, -3), 60, 10):
        surface.arm()
        pico.registers.latched.clear()
        pico.registers.shortest["clock to latch"] = np.inf
        pico.pulses([400, gap, 400, 400])
        right = [outputs for _, outputs in pico.registers.latched] == wanted
        in_time = pico.registers.shortest["clock to latch"] / HZ >= 100e-9
        counts.append(surface.disarm())
        assert counts[-1] < 4 or (right and in_time)
    assert not right
    assert (counts[0], counts[-1]) == (4, 3)


def test_a_stray_edge_does_not_make_up_for_an_early_one(start):
    pico, surface = start(**SMALL)
    load(surface, 4)
    for periods in ([400, 60, 400, 400, 400], [60, 400, 60, 400, 400]):
        surface.arm()
        pico.pulses(periods)
        assert surface.disarm() != 4


@pytest.mark.parametrize(("ppm", "delay_s"), [(0, 0), (-50, 20e-6), (0.4, 1e-6), (1234.5, 1e-6)])
def test_the_timer_steps_from_one_edge_that_stays_high(start, ppm, delay_s):
    pico, surface = start(**SMALL)
    assert isinstance(surface, TimedSurface)
    steps, period_s = 70, 20.003e-6 * (1 + 1e-6 * ppm)
    wanted = load(surface, steps + 5)
    pico.drive(START, True)  # Still high from the burst before, which must not start it.
    surface.arm_timed(period_s, delay_s, steps)
    pico.registers.latched.clear()
    pico.run(3000)
    pico.drive(START, False)
    pico.run(100)
    pico.drive(START, True)
    edge = pico.cycle
    pico.run(int(HZ * (delay_s + (steps + 2) * period_s)))
    for level in (False, True):
        pico.drive(START, level)
        pico.run(4000)
    cycles, outputs = zip(*pico.registers.latched, strict=True)
    assert list(outputs) == wanted[:steps]
    # Silicon sees an input two cycles later than the emulator, and cannot answer in less than four.
    due = edge - 2 + max(HZ * delay_s, 4) + HZ * period_s * np.arange(steps)
    assert np.abs(cycles - due).max() < 3
    assert surface.disarm() == steps
    assert pico.registers.outputs == wanted[steps - 1]


def test_the_timer_follows_a_trim_of_half_a_ppm(start):
    pico, surface = start(**SMALL)
    steps, lengths = 16384, []
    load(surface, steps)
    for ppm in (0, 0.5):
        surface.arm_timed(1.6e-6 * (1 + 1e-6 * ppm), 0, steps)
        pico.registers.latched.clear()
        pico.drive(START, True)
        pico.run(200 * steps + 100)
        pico.drive(START, False)
        lengths.append(pico.registers.latched[-1][0] - pico.registers.latched[0][0])
        assert surface.disarm() == steps
    assert lengths[0] == 200 * (steps - 1)
    assert lengths[1] - lengths[0] == pytest.approx(0.5e-6 * lengths[0], abs=1)


def test_the_timer_can_be_broken_off_and_the_marker_used_again(start):
    pico, surface = start()
    wanted = load(surface, 40)
    surface.arm_timed(0.995 / surface.clocking.max_rate_hz, 0, 40)
    assert surface.disarm() == 0
    surface.arm_timed(0.995 / surface.clocking.max_rate_hz, 0, 40)
    pico.drive(START, True)
    pico.run(5000)
    assert surface.disarm() == 3
    pico.run(10_000)
    assert (pico.registers.outputs, pico.high(LATCH)) == (wanted[2], False)
    plays_at_its_top_rate(pico, surface)


def test_a_transmit_pin_on_the_marker_input_takes_no_step(start):
    pico, surface = start(**SMALL)
    load(surface, 4)
    surface.arm_timed(4e-6, 0, 4)
    pico.drive(MARKER, True)
    pico.run(3000)
    assert surface.disarm() == 0


def test_the_words_are_those_of_another_assembler(boot):
    """Those that adafruit_pioasm 1.3.8 makes of the same programs, in the SDK's own syntax."""
    programs = boot().load("programs")
    for program, words in (
        (programs.shifter(8, 8), "a026 6008 1041 a142 c044 20c4 0080"),
        (programs.counter(), "2020 20a0 c004 0040"),
        (programs.timer(), "2020 20a0 0042 ff01 e000 6021 0028 a042 a026 0082 20c5"),
    ):
        assert program.words == [int(word, 16) for word in words.split()]


@pytest.mark.parametrize(
    ("rows", "chains", "clocking"),
    [(8, None, Clocking(256, 16384, 53673)), (16, 1, Clocking(256, 16384, 3428))],
)
def test_the_virtual_controller_has_the_limits_of_the_real_one(start, rows, chains, clocking):
    settings = VirtualSettings(rows=rows, controller_chains=chains)
    real = start(ROWS=rows, **({"CHAINS": chains} if chains else {}))[1]
    with (
        VirtualBench(settings) as bench,
        closing(ControllerSurface(bench.addresses["surface"][0])) as virtual,
    ):
        assert virtual.clocking == real.clocking == clocking


def test_the_manual_has_the_firmwares_rates_and_pins(boot):
    page, layout = (DOCS / "reference/devices.md").read_text("utf-8"), boot().load("layout")
    for elements in (64, 128, 256, 1024):
        boards = [layout.ChainLayout(elements, HZ, chains) for chains in (1, 2, 4, 8)]
        rates = " | ".join(f"{board.max_rate_hz:,}" for board in boards)
        assert f"| {elements} | {rates} | {boards[-1].table_size} |" in page
    assert schematic.IMAGE.read_text("utf-8").splitlines() == list(schematic.drawing())


def test_boots_with_power_off_and_shows_only_a_known_pattern(boot):
    pico = boot()
    assert pico.history[0] == (POWER, False)
    assert (POWER, True) not in pico.history
    order = [pico.history.index(event) for event in ((BLANK, True), (LATCH, True))]
    assert order[0] < order[1] < len(pico.history) - 1
    assert pico.history[-1] == (BLANK, False)
    assert [outputs for _, outputs in pico.registers.latched] == [b"\4" * 128]


@pytest.fixture
def powered(start):
    """A board in mid-block with its amplifiers on, and a host that sends no heartbeat."""
    pico, surface = start()
    load(surface, 6)
    surface.link.request_status(Command.POWER, b"\1")
    surface.arm()
    pico.pulses([2500] * 2)
    assert pico.high(POWER)
    return pico, surface


def test_a_silent_host_drops_the_power_while_the_board_runs_on(powered):
    pico, surface = powered
    for still_on in (True, False, False, False):
        pico.skip(0.9)
        pico.exchange()
        assert pico.high(POWER) == still_on
    with pytest.raises(DeviceError, match="went off unasked"):
        surface.disarm()


def test_firmware_that_hangs_is_reset_by_the_hardware_watchdog(powered):
    pico, _ = powered
    pico.skip(1.9)
    assert pico.high(POWER)
    pico.skip(0.2)
    assert not pico.high(POWER)


def test_an_exception_in_the_loop_drops_the_power(powered):
    pico, _ = powered
    pico.load("core").crc32 = None
    pico.exchange(bytes(20) + b"\xc0")
    assert isinstance(pico.error, TypeError)
    assert (pico.high(POWER), pico.was_reset) == (False, True)


def test_the_service_jumper_leaves_the_prompt_usable(boot):
    pico = boot(jumper=True)
    pico.skip(10)
    assert (pico.running, pico.error, pico.interrupt_char) == (False, None, 3)
    assert set(pico.history) == {(POWER, False)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"STATES": 200}, "states must be"),
        ({"CHAINS": 9}, "CHAINS must be from 1 to 8"),
        ({"CHAINS": 0}, "CHAINS must be from 1 to 8"),
        ({"ROWS": 0}, "ROWS * COLUMNS must be"),
        ({"SHIFT_HZ": 7.8}, "SHIFT_HZ must be"),
        ({"DATA_PIN": 19}, "BLANK_PIN and the data of chain 1 are both on GP20"),
        ({"DATA_PIN": 7}, "POWER_PIN and the data of chain 7 are both on GP14"),
        ({"START_PIN": 15}, "MARKER_PIN and START_PIN are both on GP15"),
        ({"START_PIN": 25}, "does not bring out"),
    ],
)
def test_a_bad_config_stops_at_the_prompt_with_power_off(boot, settings, message):
    pico = boot(**settings)
    assert isinstance(pico.error, ValueError)
    assert message in str(pico.error)
    assert (pico.high(POWER), pico.was_reset, pico.interrupt_char) == (False, False, 3)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.name)
def test_micropython_compiles_it(path, tmp_path):
    output = tmp_path / "out.mpy"
    command = [sys.executable, "-m", "mpy_cross", "-march=armv6m", "-o", str(output), str(path)]
    result = subprocess.run(command, capture_output=True, timeout=60, check=False)
    assert output.exists(), result.stderr
    assert output.read_bytes().startswith(b"M")
