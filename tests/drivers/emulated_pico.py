"""The firmware's own files, run from `main.py` on an emulated RP2040 with the guide's circuit.

The Python runs here, one turn of its main loop at a time. The PIO programs, the DMA channels, the
pins and the hardware watchdog run in rp2040py, cycle by cycle.
"""

import builtins
import math
import queue
import threading
from pathlib import Path
from types import ModuleType, SimpleNamespace

import rp2040py

import drivers.firmware
from tests.drivers import rp2_modules

FOLDER = Path(drivers.firmware.__file__).parent
RAM = 0x20000000
CLOCK, LATCH, BLANK, MARKER, START, POWER, SERVICE = 18, 17, 20, 15, 16, 14, 22


class Reset(BaseException):
    pass


class Registers:
    """Chains of 74HC595s. Each has the next run of elements, and the first is at its far end."""

    def __init__(self, elements, chains):
        run = math.ceil(elements / chains)
        self.lengths = [len(range(elements)[c * run : (c + 1) * run]) for c in range(chains)]
        self.stages = [256**length - 1 for length in self.lengths]  # Anything, at power-on.
        self.latched = []
        """The cycle and the outputs of each rising edge of RCLK."""
        self.shortest = dict.fromkeys(("clock", "clock to latch", "latch to clock"), math.inf)
        self._clocked = self._stored = -math.inf

    @property
    def outputs(self):
        return self.latched[-1][1]

    def shift(self, cycle, levels):
        for chain, length in enumerate(self.lengths):
            self.stages[chain] = (self.stages[chain] << 1 | levels[chain]) % 256**length
        self._note("clock", cycle - self._clocked)
        self._note("latch to clock", cycle - self._stored)
        self._clocked = cycle

    def store(self, cycle):
        # A register's first bit travels on to QH, which is bit 7 of its element's byte.
        pattern = b"".join(map(int.to_bytes, self.stages, self.lengths))
        self.latched.append((cycle, pattern))
        self._note("clock to latch", cycle - self._clocked)
        self._stored = cycle

    def _note(self, name, cycles):
        self.shortest[name] = min(self.shortest[name], cycles)


class Pico:
    """`settings` replace those of `config`, the text of a config.py."""

    def __init__(self, *, config=None, system_hz=125_000_000, jumper=False, **settings):
        self.chip = rp2040py.RP2040()
        self.chip.simulator = self  # Or it would start a task of its own.
        self.system_hz, self.cycle, self.lock = system_hz, 0, threading.RLock()
        self.buffers, self.history = [], []
        self.interrupt_char, self.error, self.was_reset = 3, None, False
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._turns, self._ends = queue.SimpleQueue(), queue.SimpleQueue()
        self._modules = rp2_modules.modules(self) | self._other_modules()
        self.config = self.load("config", config)
        vars(self.config).update(settings)
        chains = getattr(self.config, "CHAINS", 1)
        self.registers = Registers(self.config.ROWS * self.config.COLUMNS, max(chains, 1))
        self._data_pins = self.chip.gpio[self.config.DATA_PIN :][:chains]
        self._marker = self._rclk = False
        for number in (CLOCK, LATCH, BLANK, POWER):
            self.chip.gpio[number].add_listener(lambda *_, number=number: self._changed(number))
        if jumper:
            self.chip.gpio[SERVICE].set_input_value(False)
        self._thread = threading.Thread(target=self._main, daemon=True)
        self._thread.start()
        self.running = self._ends.get(timeout=100)

    def high(self, number):
        """A pin that is not driven counts as low, as its resistor makes it."""
        pin = self.chip.gpio[number]
        return pin.output_enable and pin.output_value

    def drive(self, number, level):
        self.chip.gpio[number].set_input_value(level)
        if number == MARKER:
            self._marker = level
            self._or_gate()

    def run(self, cycles):
        with self.lock:
            self._step(cycles)

    def pulses(self, periods, high_cycles=None):
        """Send a marker pulse at the start of each period, and return the cycles of the edges."""
        edges = []
        with self.lock:
            for period in periods:
                edges.append(self.cycle)
                self.drive(MARKER, True)
                self.run(high_cycles or period // 2)
                self.drive(MARKER, False)
                self.run(edges[-1] + period - self.cycle)
        return edges

    def skip(self, seconds):
        """Let a long time pass, in which the firmware's loop does not run."""
        with self.lock:
            self.chip.clock.tick(1e9 * seconds)

    def exchange(self, data=b""):
        """Run the main loop until it has read `data`, and return what it wrote."""
        with self.lock:
            self._incoming += data
            while self.running:
                self._turns.put(True)
                self.running = self._ends.get(timeout=100)
                if not self._incoming:
                    break
            written = bytes(self._outgoing)
            self._outgoing.clear()
            return written

    def serve(self, connection):
        while data := connection.recv(65536):
            connection.sendall(self.exchange(data))

    def close(self):
        self._turns.put(False)
        self._thread.join(100)

    def load(self, name, text=None):
        """Import a file of the firmware afresh, with MicroPython's modules in place of ours."""
        full_name = f"drivers.firmware.{name}"
        if full_name not in self._modules:
            module, path = ModuleType("__main__" if name == "main" else name), FOLDER / f"{name}.py"
            module.__builtins__ = vars(builtins) | {"__import__": self._import}
            exec(compile(text or path.read_text("utf-8"), path, "exec"), vars(module))
            self._modules[full_name] = module
        return self._modules[full_name]

    # What the firmware's calls come to.

    def address_of(self, buffer):
        for address, known in self.buffers:
            if known is buffer:
                return address
        address = self.buffers[-1][0] + len(self.buffers[-1][1]) if self.buffers else RAM
        self.buffers.append((address + -address % 16, buffer))  # The heap has blocks of 16 bytes.
        return self.buffers[-1][0]

    def copy_memory(self):
        """Put what the firmware has written where DMA will read it."""
        for address, buffer in self.buffers:
            self.chip.sram[address - RAM : address - RAM + len(buffer)] = buffer

    def call_takes_time(self):
        self._step(50)  # Far less than the interpreter needs.

    def end_of_turn(self):
        self.copy_memory()
        self._ends.put(True)
        if not self._turns.get():
            raise SystemExit

    def reset(self):
        self.was_reset = True
        raise Reset

    def _main(self):
        try:
            self.load("main")
        except BaseException as error:
            self.error = error.__context__ if isinstance(error, Reset) else error
        self._ends.put(False)

    def _import(self, name, _globals=None, _locals=None, names=(), _level=0):
        if name == "drivers.firmware":
            return SimpleNamespace(**{each: self.load(each) for each in names})
        if name.startswith("drivers.firmware."):
            return self.load(name.rpartition(".")[2])
        return __import__(name) if name in ("struct", "binascii") else self._modules[name]

    def _other_modules(self):
        usb = SimpleNamespace(register=lambda *_: None, poll=lambda _: bool(self._incoming))
        return {
            "gc": SimpleNamespace(collect=lambda: None),
            "micropython": SimpleNamespace(kbd_intr=lambda c: setattr(self, "interrupt_char", c)),
            "select": SimpleNamespace(poll=lambda: usb, POLLIN=1),
            "time": SimpleNamespace(
                ticks_ms=lambda: int(self.chip.clock.nanos / 1e6),
                sleep_us=lambda us: self._step(us * self.system_hz // 10**6),
            ),
            "sys": SimpleNamespace(
                stdin=SimpleNamespace(buffer=SimpleNamespace(read=self._read)),
                stdout=SimpleNamespace(buffer=SimpleNamespace(write=self._outgoing.extend)),
            ),
        }

    def _read(self, count):
        assert count <= len(self._incoming), "this read would block"
        data = bytes(self._incoming[:count])
        del self._incoming[:count]
        assert self.interrupt_char not in list(data)
        return data

    def _step(self, cycles):
        tick, step, cycle_ns = self.chip.clock.tick, self.chip.pio[0].step, 1e9 / self.system_hz
        for _ in range(cycles):
            self.cycle += 1
            tick(cycle_ns)
            step()

    def _changed(self, number):
        level = self.high(number)
        if number == CLOCK:
            if level:
                self.registers.shift(self.cycle, [pin.output_value for pin in self._data_pins])
            return
        self.history.append((number, level))
        if number == LATCH:
            self.chip.gpio[LATCH].set_input_value(level)  # On silicon, a pin reads its own output.
            self._or_gate()

    def _or_gate(self):
        before, self._rclk = self._rclk, self._marker or self.high(LATCH)
        if self._rclk and not before:
            self.registers.store(self.cycle)
