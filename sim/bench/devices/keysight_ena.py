"""The emulators of network analysers with numbered traces: a Keysight E5071C, a Copper Mountain."""

from functools import partial

from sim.bench.devices.vna import SENSE, Clipped, VnaEmulator
from sim.bench.rf.signal_path import SignalPath
from sim.bench.scpi.syntax import Argument, ScpiError
from sim.bench.scpi.values import Choice, Switch

_TRIGGER = ":TRIGger[:SEQuence]"
_TRACES = 4
_PARAMETERS = Choice("S11", "S21", "S12", "S22")


class _NumberedTraces(VnaEmulator):
    """Waits for a trigger after INITiate. It clips a value that is out of range, with no error."""

    _waiting = _awaited = False

    def __init__(self, signal_path: SignalPath, identity: str, most_points: int) -> None:
        super().__init__(
            signal_path,
            identity,
            hertz=Clipped(100e3, 8.5e9, digits=12, exponent_digits=3),
            points=Clipped(2, most_points, 1),
            dbm=Clipped(-55, 10),
            types=Choice("LINear", "LOGarithmic"),
        )
        self.corrections = {"none": "NONE,0,0", "response": "RESPT,2,1", "two-port": "SOLT2,1,2"}
        sources = Choice("INTernal", "EXTernal", "MANual", "BUS")
        for row in (
            ("continuous", ":INITiate#:CONTinuous", Switch(), True),
            ("channel_2", ":INITiate2:CONTinuous", Switch(), True),
            ("source", f"{_TRIGGER}:SOURce", sources, "INT"),
            ("format", ":FORMat:DATA", Choice("ASCii", "REAL", "REAL32"), "ASC"),
            ("byte_order", ":FORMat:BORDer", Choice("NORMal", "SWAPped"), "NORM"),
        ):
            self.setting(*row)
        for number in map(str, range(1, _TRACES + 1)):
            suffix = "#" if number == "1" else number
            trace = f":CALCulate#:PARameter{suffix}"
            self.on(f"{trace}:DEFine", partial(self._define, number))
            self.on(f"{trace}:DEFine?", partial(self._parameter, number))
            self.on(f"{trace}:SELect", partial(self._select, number))
            self.on(f"{SENSE}:CORRection:TYPE{suffix}?", lambda: self.correction_type)
        self.on(":CALCulate#:PARameter:COUNt", self._set_count)
        self.on(":CALCulate#:PARameter:COUNt?", lambda: f"+{len(self.traces)}")
        self.on(":CALCulate#[:SELected]:DATA:SDATa?", lambda: self._reply(data=True))
        self.on(f"{SENSE}:FREQuency:DATA?", lambda: self._reply(data=False))
        self.on(":SERVice:CHANnel:COUNt?", lambda: "2")
        self.on(":SERVice:CHANnel:ACTive?", lambda: "1")
        self.on(":SERVice:CHANnel#:TRACe:ACTive?", lambda: self.selected)
        self.on(":DISPlay:SPLit", lambda layout: None)
        self.on(":DISPlay:WINDow#:ACTivate", lambda: None)
        self.on(":INITiate#[:IMMediate]", self._initiate)
        self.on(f"{_TRIGGER}:SINGle", partial(self._trigger, True))
        self.on("*TRG", partial(self._trigger, False))

    def preset_traces(self) -> dict[str, str]:
        return {"1": "S11"}

    def free_running(self) -> bool:
        return bool(self.values["continuous"] and self.values["source"] == "INT")

    def busy(self) -> bool:
        """*OPC waits only for a sweep that TRIGger:SINGle began."""
        return self._awaited and self.sweeping()

    def abort(self) -> None:
        self._waiting = False
        super().abort()

    @property
    def bits(self) -> int | None:
        return {"REAL": 64, "REAL32": 32}.get(self.values["format"])

    def _initiate(self) -> None:
        self.advance()
        if self.values["continuous"] or self._waiting or self._running:
            raise ScpiError(-213)
        self._waiting, self._awaited = self.values["source"] != "INT", False
        if not self._waiting:
            self.start()

    def _trigger(self, awaited: bool) -> None:
        if self.values["source"] != "BUS" or not (self._waiting or self.values["continuous"]):
            raise ScpiError(-211)
        self._waiting, self._awaited = False, awaited
        self.start()

    def _reply(self, data: bool) -> bytes:
        values = self.trace_data() if data else self.frequencies_hz
        return self.numbers(values, self.bits, self.values["byte_order"] == "NORM")

    def _parameter(self, number: str) -> str:
        if number not in self.traces:
            raise ScpiError(-221)
        return self.traces[number]

    def _define(self, number: str, parameter: Argument) -> None:
        self._parameter(number)
        self.traces[number] = _PARAMETERS.parse(parameter)

    def _select(self, number: str) -> None:
        self._parameter(number)
        self.selected = number

    def _set_count(self, count: Argument) -> None:
        numbers = map(str, range(1, int(Clipped(1, _TRACES, 1).parse(count)) + 1))
        # A new trace does not measure S21 by itself, and may well need a reverse sweep.
        self.traces = {number: self.traces.get(number, "S12") for number in numbers}
        self.selected = self.selected if self.selected in self.traces else "1"


class Ena(_NumberedTraces):
    """An E5071C, without its trigger output."""

    bandwidth_steps = (1, 1.5, 2, 3, 4, 5, 7, 10)

    def __init__(self, signal_path: SignalPath) -> None:
        super().__init__(signal_path, "Agilent Technologies,E5071C,VIRTUAL-ENA,B.13.30", 20_001)

    @property
    def dwell_s(self) -> float:
        return 0.0

    def pulses_after_points(self) -> bool:
        return False


class Cobalt(_NumberedTraces):
    """The program of a Copper Mountain C4220, which sends no binary data over its socket."""

    def __init__(self, signal_path: SignalPath) -> None:
        super().__init__(signal_path, "CMT, C4220, VIRTUAL-CMT, 25.3.1/2", 200_001)
        functions = Choice("BSWP", "ASWP", "BSAM", "ASAM", "RTRG", "ESWP")
        self.setting("output", ":TRIGger:OUTPut:STATe", Switch(), False)
        self.setting("polarity", ":TRIGger:OUTPut:POLarity", Choice("POSitive", "NEGative"), "NEG")
        self.setting("function", ":TRIGger:OUTPut:FUNCtion", functions, "RTRG")
        self.setting("dwell_s", f"{SENSE}:SWEep:POINt:TIME", Clipped(0, 0.3), 0.0)
        self.remove(":SENS:SWE:TIME")

    @property
    def bits(self) -> None:
        return None

    def pulses_after_points(self) -> bool:
        names = ("output", "function", "polarity")
        return [self.values[name] for name in names] == [True, "ASAM", "POS"]
