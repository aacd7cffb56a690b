"""What the emulated PNA and ZNA share: traces with names, their data, and a trigger output."""

import re

from sim.bench.devices.vna import SENSE, VnaEmulator
from sim.bench.scpi.syntax import Argument, ScpiError
from sim.bench.scpi.values import Choice, Number, Quoted, Switch, text

TRACE = ":CALCulate#:PARameter"
_AUXILIARY = ":TRIGger:CHANnel#:AUXiliary#"


class NamedTraces(VnaEmulator):
    """The base class of both. `quote` is the mark that the family puts around text."""

    quote: str
    _bits: int | None = None

    def add_shared_commands(self, byte_order: str, polarity: str, frequencies: str) -> None:
        """`byte_order` is the preset, and the others are the family's own headers."""
        for row in (
            ("byte_order", ":FORMat:BORDer", Choice("NORMal", "SWAPped"), byte_order),
            ("dwell_s", f"{SENSE}:SWEep:DWELl", Number(0, 20), 0.0),
            ("output", f"{_AUXILIARY}[:ENABle]", Switch(), False),
            ("interval", f"{_AUXILIARY}:INTerval", Choice("POINt", "SWEep"), "SWE"),
            ("position", f"{_AUXILIARY}:POSition", Choice("BEFore", "AFTer"), "AFT"),
            ("polarity", f"{_AUXILIARY}:{polarity}", Choice("POSitive", "NEGative"), "NEG"),
            ("pulse_s", f"{_AUXILIARY}:DURation", Number(1e-6, 1), 1e-6),
        ):
            self.setting(*row)
        self.on(":FORMat[:DATA]", self._set_format)
        self.on(f"{TRACE}:SELect", self._select)
        self.on(f"{TRACE}:SELect?", lambda: self.quoted(self.selected))
        self.on(f"{TRACE}:DELete", self._delete)
        self.on(":CALCulate#:DATA?", self._data)
        self.on(frequencies, lambda: self.numbers(self.frequencies_hz, self._bits, self._big))

    def pulses_after_points(self) -> bool:
        names = ("output", "interval", "position", "polarity")
        return [self.values[name] for name in names] == [True, "POIN", "AFT", "POS"]

    def reset(self) -> None:
        self._bits = None
        super().reset()

    def quoted(self, words: str) -> str:
        return self.quote + words + self.quote

    def catalog(self) -> str:
        return self.quoted(",".join(f"{name},{kind}" for name, kind in self.traces.items()))

    def define(self, name: Argument, parameter: Argument) -> None:
        kind = text(parameter).strip("'\"").upper()
        if Quoted().parse(name) in self.traces or not re.fullmatch("S[12][12]", kind):
            raise ScpiError(-224)
        self.traces[Quoted().parse(name)] = kind

    def known(self, name: Argument) -> str:
        if Quoted().parse(name) not in self.traces:
            raise ScpiError(-224)
        return Quoted().parse(name)

    @property
    def _big(self) -> bool:
        return bool(self.values["byte_order"] == "NORM")

    def _select(self, name: Argument, _fast: Argument = "") -> None:
        self.selected = self.known(name)

    def _delete(self, name: Argument) -> None:
        del self.traces[self.known(name)]
        self.selected = self.selected if self.selected in self.traces else ""

    def _data(self, kind: Argument) -> bytes:
        Choice("SDATa").parse(kind)
        return self.numbers(self.trace_data(), self._bits, self._big)

    def _set_format(self, kind: Argument, bits: Argument = "0") -> None:
        real, width = Choice("ASCii", "REAL").parse(kind) == "REAL", Number(0, 64).parse(bits)
        if real and width not in (32, 64):
            raise ScpiError(-224)
        self._bits = int(width) if real else None
