"""The emulator of a Rohde & Schwarz ZNA network analyser, which speaks as a ZNB does."""

from sim.bench.devices.named_traces import TRACE, NamedTraces
from sim.bench.devices.vna import SENSE
from sim.bench.rf.signal_path import SignalPath
from sim.bench.scpi.syntax import Argument, ScpiError
from sim.bench.scpi.values import Choice, Number, Switch

_HERTZ = Number(10e6, 26.5e9)


class Zna(NamedTraces):
    """Sweeps on INITiate, once continuous sweeping is off. It has the trigger output of B91."""

    quote, fixed_type = "'", "POIN"

    def __init__(self, signal_path: SignalPath) -> None:
        super().__init__(
            signal_path,
            "Rohde-Schwarz,ZNA26-2Port,VIRTUAL-ZNA,2.90",
            hertz=_HERTZ,
            points=Number(1, 100_001, 1),
            dbm=Number(-80, 20),
            types=Choice("LINear", "LOGarithmic", "CW", "POINt"),
        )
        self.corrections = {"none": "", "response": "FTR", "two-port": "TOSM"}
        self.add_shared_commands("SWAP", "STYPe", ":CALCulate#:DATA:STIMulus?")
        sources = Choice("IMMediate", "EXTernal", "MANual")
        for row in (
            ("continuous", ":INITiate#:CONTinuous", Switch(), True),
            ("channel_2", ":INITiate2:CONTinuous", Switch(), True),
            ("scope", ":INITiate#[:IMMediate]:SCOPe", Choice("ALL", "SINGle"), "ALL"),
            ("source", ":TRIGger#[:SEQuence]:SOURce", sources, "IMM"),
            ("count", f"{SENSE}:SWEep:COUNt", Number(1, 100_000, 1), 1),
        ):
            self.setting(*row)
        self.on(":INITiate#[:IMMediate]", self._initiate)
        self.on(f"{SENSE}:FREQuency:STARt?", lambda: self._edge("start_hz"))
        self.on(f"{SENSE}:FREQuency:STOP?", lambda: self._edge("stop_hz"))
        self.on(":FORMat[:DATA]?", lambda: f"REAL,{self._bits}" if self._bits else "ASC,0")
        self.on(f"{TRACE}:SDEFine", self.define)
        self.on(f"{TRACE}:CATalog?", self.catalog)
        self.on(f"{SENSE}:CORRection:DATA:PARameter#?", self._calibration)
        self.on(":DISPlay[:WINDow#]:TRACe#:EFEed", lambda name: self.known(name) and None)
        self.on(":CONFigure:CHANnel#:CATalog?", lambda: "'1,Ch1,2,Ch2'")
        self.on(":INSTrument:NSELect?", lambda: "1")
        self.on(":INSTrument:PORT:COUNt?", lambda: "2")

    def preset_traces(self) -> dict[str, str]:
        return {"Trc1": "S21"}

    def free_running(self) -> bool:
        return bool(self.values["continuous"] and self.values["source"] == "IMM")

    def _initiate(self) -> None:
        if self.values["continuous"]:
            raise ScpiError(-213)
        if self.values["source"] == "IMM":
            self.start()

    def _edge(self, name: str) -> str:
        if self.values["type"] == "POIN":
            raise ScpiError(-221)
        return _HERTZ.show(self.values[name])

    def _calibration(self, what: Argument) -> str:
        Choice("TYPE").parse(what)
        if self.correction == "none":
            raise ScpiError(-221)
        return self.corrections[self.correction]
