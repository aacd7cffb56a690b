"""Open what a bench file names, and nothing else."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from drivers.controller import ControllerAmplifiers, ControllerSurface
from drivers.keysight_mxg import KeysightMxg
from drivers.keysight_xseries import KeysightXSeries
from sim.bench.bench import VirtualBench
from sim.bench.settings import VirtualSettings
from testbed.bench.devices import Bench
from testbed.bench.signals import ending_unwinds
from testbed.config import tables
from testbed.config.bench import BenchConfig, load_bench
from testbed.events import broadcast


@contextmanager
def connect(bench: BenchConfig | str | Path | None = None) -> Iterator[Bench]:
    """Connect to a bench; with none, to the built-in virtual one.

    RF and amplifiers are off when the block begins, and again however it ends.
    """
    config = bench if isinstance(bench, BenchConfig) else load_bench(bench)
    with ending_unwinds(), ExitStack() as stack:
        live = stack.enter_context(emulate(config)) if config.emulated else config
        surface = stack.enter_context(closing(ControllerSurface(live.surface.port)))
        amplifiers = None
        if live.amplifiers.driver == "controller":
            amplifiers = stack.enter_context(closing(ControllerAmplifiers(surface)))
        visa = {"resource", "visa_library", "timeout_s"}
        generator = stack.enter_context(
            closing(KeysightMxg(**live.generator.model_dump(include=visa)))
        )
        analyser = stack.enter_context(
            closing(KeysightXSeries(**live.analyser.model_dump(include=visa)))
        )
        connected = Bench(config, surface, amplifiers, generator, analyser)
        connected.switch_off(broadcast())
        stack.callback(connected.switch_off, broadcast())
        yield connected


@contextmanager
def emulate(config: BenchConfig) -> Iterator[BenchConfig]:
    """Serve a virtual bench on loopback; yields the bench file that reaches it."""
    with VirtualBench(config.virtual or VirtualSettings()) as served:
        yield reaching(served, config)


def reaching(served: VirtualBench, config: BenchConfig) -> BenchConfig:
    return tables.changed(
        config,
        {
            "surface": {"port": served.addresses["surface"][0]},
            "generator": {"resource": served.addresses["generator"][0]},
            "analyser": {"resource": served.addresses["analyser"][0]},
            "virtual": None,
        },
    )
