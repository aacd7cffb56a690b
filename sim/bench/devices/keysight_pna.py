"""The emulator of a Keysight PNA network analyser."""

from sim.bench.devices.named_traces import TRACE, NamedTraces
from sim.bench.devices.vna import SENSE
from sim.bench.rf.signal_path import SignalPath
from sim.bench.scpi.values import Choice, Number

_MODES = Choice("HOLD", "CONTinuous", "GROups", "SINGle")


class Pna(NamedTraces):
    """Sweeps once when its mode is set to SINGle, and then reports the mode HOLD."""

    quote, fixed_type = '"', "CW"

    def __init__(self, signal_path: SignalPath) -> None:
        super().__init__(
            signal_path,
            "Keysight Technologies,N5222B,VIRTUAL-PNA,A.13.95.09",
            hertz=Number(10e6, 26.5e9, digits=12, exponent_digits=3),
            points=Number(1, 100_001, 1),
            dbm=Number(-30, 13, digits=12, exponent_digits=3),
            types=Choice("LINear", "LOGarithmic", "CW"),
        )
        self.corrections = {"none": "", "response": "Response(S21)", "two-port": "Full 2 Port(1,2)"}
        self.add_shared_commands("NORM", "OPOLarity", f"{SENSE}:X[:VALues]?")
        sources = Choice("IMMediate", "EXTernal", "MANual")
        for row in (
            ("mode", f"{SENSE}:SWEep:MODE", _MODES, "CONT"),
            ("channel_2", ":SENSe2:SWEep:MODE", _MODES, "CONT"),
            ("source", ":TRIGger[:SEQuence]:SOURce", sources, "IMM"),
            ("generation", f"{SENSE}:SWEep:GENeration", Choice("STEPped", "ANALog"), "ANAL"),
            ("average_mode", f"{SENSE}:AVERage:MODE", Choice("POINt", "SWEep"), "SWE"),
        ):
            self.setting(*row)
        self.on(f"{SENSE}:SWEep:MODE?", self._mode)
        self.on(f"{SENSE}:SWEep:TIME", lambda seconds: None)
        self.on(":FORMat[:DATA]?", lambda: f"REAL,+{self._bits}" if self._bits else "ASC,+0")
        self.on(f"{TRACE}[:DEFine]:EXTended", self.define)
        self.on(f"{TRACE}:CATalog:EXTended?", self.catalog)
        self.on(":CALCulate#:CORRection:TYPE?", lambda: self.quoted(self.correction_type))
        self.on(":DISPlay:WINDow#:CATalog?", lambda: '"1"')
        self.on(":DISPlay:WINDow#:TRACe2:FEED", lambda name: self.known(name) and None)
        self.on(":SYSTem:CHANnels:CATalog?", lambda: '"1,2"')
        self.on(":SYSTem:ACTive:CHANnel?", lambda: "1")
        self.on(":SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda: "+2")

    def preset_traces(self) -> dict[str, str]:
        return {"CH1_S11_1": "S11"}

    def free_running(self) -> bool:
        return bool(self.values["mode"] == "CONT" and self.values["source"] == "IMM")

    def changed(self, name: str) -> None:
        if name != "mode":
            super().changed(name)
        elif self.values["mode"] == "SING" and self.values["source"] == "IMM":
            self.start()
        else:
            self.abort()

    def _mode(self) -> str:
        if self.values["mode"] == "SING" and self.values["source"] == "IMM" and not self.sweeping():
            self.values["mode"] = "HOLD"
        return str(self.values["mode"])
