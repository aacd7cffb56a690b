"""MicroPython's `rp2` and `machine`, as far as the firmware uses them, on the emulator rp2040py.

Each call writes the registers that MicroPython's own does (ports/rp2: rp2_pio.c, rp2_dma.c and
modules/rp2.py). The instructions are encoded by rp2040py's assembler.
"""

from dataclasses import dataclass
from types import FunctionType, SimpleNamespace

from rp2040py.utils import pio_assembler as asm

PIO, DMA, SIO, WATCHDOG = 0x50200000, 0x50000000, 0xD0000000, 0x40058000
OUT_LOW = 2


@dataclass
class Instruction:
    encode: object
    pause: int = 0
    side_set: int | None = None

    def side(self, level):
        self.side_set = level
        return self

    def __getitem__(self, cycles):
        self.pause = cycles
        return self


def assemble(run, side_set_pins=0):
    """Return the words of the instructions that `run(names)` calls."""
    lines, labels = [], {}

    def add(encode):
        lines.append(Instruction(encode))
        return lines[-1]

    def irq(*arguments):
        return add(lambda: asm.pio_irq(arguments[0] == "clear", False, arguments[-1]))

    sources = {"pin": asm.PIO_WAIT_SRC_PIN, irq: asm.PIO_WAIT_SRC_IRQ}
    run(
        {
            "pins": asm.PIO_DEST_PINS,
            "x": asm.PIO_DEST_X,
            "y": asm.PIO_DEST_Y,
            "isr": asm.PIO_DEST_ISR,
            "x_dec": asm.PIO_COND_XDEC,
            "y_dec": asm.PIO_COND_YDEC,
            "not_x": asm.PIO_COND_NOTX,
            "pin": "pin",
            "clear": "clear",
            "irq": irq,
            "label": lambda name: labels.update({name: len(lines)}),
            "jmp": lambda condition, to: add(lambda: asm.pio_jmp(labels[to], condition)),
            "wait": lambda level, on, index: add(lambda: asm.pio_wait(level, sources[on], index)),
            "mov": lambda to, source: add(lambda: asm.pio_mov(to, source)),
            "nop": lambda: add(lambda: asm.pio_mov(asm.PIO_DEST_Y, asm.PIO_SRC_Y)),
            "out": lambda to, bits: add(lambda: asm.pio_out(to, bits)),
            "set": lambda to, value: add(lambda: asm.pio_set(to, value)),
            # The second argument is the bit that makes them block.
            "pull": lambda: add(lambda: asm.pio_pull(False, True)),
            "push": lambda: add(lambda: asm.pio_push(False, True)),
        }
    )
    for line in lines:
        assert (line.side_set is not None) == bool(side_set_pins), "optional side-set"
        assert line.pause < 32 >> side_set_pins
    return [
        line.encode() | line.pause << 8 | (line.side_set or 0) << 13 - side_set_pins
        for line in lines
    ]


def asm_pio(*, out_init=(), set_init=(), sideset_init=(), autopull=False):
    pins = [(each,) if each == OUT_LOW else each for each in (out_init, set_init, sideset_init)]
    assert {level for group in pins for level in group} <= {OUT_LOW}

    def decorate(function):
        def run(names):  # The function sees its closure, and none of its module's names.
            FunctionType(function.__code__, names, closure=function.__closure__)()

        words = assemble(run, len(pins[2]))
        return SimpleNamespace(words=words, pins=list(map(len, pins)), autopull=autopull, at=None)

    return decorate


def asm_pio_encode(text, side_set_pins):
    (word,) = assemble(lambda names: exec(text, names), side_set_pins)
    return word


def modules(pico):
    """Return the modules of one board. `pico` has its `chip`, and lets time pass."""
    chip, free = pico.chip, SimpleNamespace(instructions=32, channels=list(range(12)))
    read = chip.read_uint32

    def write(address, value):
        chip.write_uint32(address, value)
        chip.pio[0].check_changed_pins()

    def select_function(number, function):
        pad = 0x4001C004 + 4 * number
        write(pad, read(pad) | 0x40)
        write(0x40014004 + 8 * number, function)

    class Pin:
        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 8, 4

        def __init__(self, number, mode=None, pull=0, *, value=None):
            self.number = number
            if value is not None:
                self.value(value)
            if mode is not None:
                write(SIO + (0x24 if mode == Pin.OUT else 0x28), 1 << number)
                write(0x4001C004 + 4 * number, 0x12 | pull)
                select_function(number, 5)

        def value(self, level=None):
            if level is None:
                return read(SIO + 4) >> self.number & 1
            return write(SIO + (0x14 if level else 0x18), 1 << self.number)

    class StateMachine:
        def __init__(self, index):
            assert 0 <= index < 4
            self.index, self.registers = index, PIO + 0xC8 + 24 * index
            self.address = PIO + 0x10 + 4 * index

        def init(self, program, freq=None, *, in_base=None, **bases):
            if program.at is None:  # The SDK fills the memory from its top.
                program.at = free.instructions = free.instructions - len(program.words)
                assert program.at >= 0, "the programs do not fit"
                for at, word in enumerate(program.words, program.at):
                    write(PIO + 0x48 + 4 * at, word + program.at * (word < 0x2000))
            self.active(0)
            # Silicon empties the queues when they are joined. The emulator cannot join them.
            machine = chip.pio[0].machines[self.index]
            machine.tx_fifo.reset()
            machine.rx_fifo.reset()
            chip.dma.set_dreq(self.index)
            write(PIO, read(PIO) | 0x110 << self.index)
            self.exec(asm.pio_jmp(program.at))
            write(self.registers, (256 * pico.system_hz // (freq or pico.system_hz)) << 8)
            write(self.registers + 4, program.at + len(program.words) - 1 << 12 | program.at << 7)
            write(self.registers + 8, program.autopull << 17)
            control = in_base.number << 15 if in_base else 0
            fields = (("out_base", 0, 20), ("set_base", 5, 26), ("sideset_base", 10, 29))
            for (name, base_bit, count_bit), count in zip(fields, program.pins, strict=True):
                first = bases.pop(name).number if count else 0
                control |= first << base_bit | count << count_bit
                for number in range(first, first + count):
                    write(self.registers + 20, 1 << 26 | number << 5)
                    self.exec(asm.pio_set(asm.PIO_DEST_PINS, 0))
                    self.exec(asm.pio_set(asm.PIO_DEST_PINDIRS, 1))
                    select_function(number, 6)
            assert not bases
            write(self.registers + 20, control)

        def active(self, on):
            write(PIO, read(PIO) & ~(1 << self.index) | on << self.index)

        def exec(self, word):
            write(self.registers + 16, word)
            pico.call_takes_time()

        def put(self, value):
            assert not read(PIO + 4) >> 16 + self.index & 1, "put would block for ever"
            write(self.address, value & 0xFFFFFFFF)

        def get(self):
            assert not read(PIO + 4) >> 8 + self.index & 1, "get would block for ever"
            return read(self.address + 0x10)

    class Registers:
        def __init__(self, address):
            self.address = address

        def __getitem__(self, words):
            return Registers(self.address + 4 * words.start)

    class Dma:
        def __init__(self):
            self.channel = free.channels.pop(0)
            self.registers = Registers(DMA + 64 * self.channel)

        def pack_ctrl(
            self, *, enable=True, inc_write=True, bswap=False, treq_sel=0x3F, chain_to=None
        ):
            chain_to = self.channel if chain_to is None else chain_to
            fixed = 2 << 2 | 1 << 4 | 1 << 21  # Words, a rising read address, no interrupts.
            return fixed | enable | inc_write << 5 | chain_to << 11 | treq_sel << 15 | bswap << 22

        def config(self, *, ctrl, trigger=False, **values):
            for name, offset in (("read", 0), ("write", 4), ("count", 8)):
                if (value := values.pop(name, None)) is not None:
                    if isinstance(value, bytearray):
                        value = pico.address_of(value)
                    write(self.registers.address + offset, getattr(value, "address", value))
            assert not values
            pico.copy_memory()
            write(self.registers.address + (0xC if trigger else 0x10), ctrl)

        def active(self, on):
            assert not on
            write(DMA + 0x444, 1 << self.channel)

    def watchdog(timeout):
        def feed():
            write(WATCHDOG + 4, 2000 * timeout)  # It counts twice in a microsecond.
            pico.end_of_turn()

        write(0x40010008, 0x1FFFC)  # It resets everything but the oscillators.
        write(WATCHDOG + 4, 2000 * timeout)
        write(WATCHDOG, 1 << 30)
        return SimpleNamespace(feed=feed)

    return {
        "rp2": SimpleNamespace(
            PIO=SimpleNamespace(OUT_LOW=OUT_LOW),
            asm_pio=asm_pio,
            asm_pio_encode=asm_pio_encode,
            StateMachine=StateMachine,
            DMA=Dma,
        ),
        "machine": SimpleNamespace(
            Pin=Pin,
            WDT=watchdog,
            freq=lambda: pico.system_hz,
            unique_id=lambda: b"\xe6\x61",
            reset=pico.reset,
        ),
        "uctypes": SimpleNamespace(addressof=pico.address_of),
    }
