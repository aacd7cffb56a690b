"""A Keysight MXG N5182B."""

import numpy as np

from sim.bench.air import Air
from sim.bench.generator import Baseband, Generator, levelled
from sim.bench.scpi.syntax import Argument, ScpiError
from sim.bench.scpi.values import Choice, Number, Quoted, Switch

_ARB = "[:SOURce]:RADio:ARB"
_MARKERS = Choice("NONE", "M1", "M2", "M3", "M4")
_SETTINGS = (
    ("auto_reference", "[:SOURce]:ROSCillator:SOURce:AUTO", Switch(), True),
    ("reference_hz", "[:SOURce]:ROSCillator:FREQuency:EXTernal", Number(1e6, 50e6), 10e6),
    ("frequency_mode", "[:SOURce]:FREQuency:MODE", Choice("CW", "FIXed", "LIST"), "CW"),
    ("level_mode", "[:SOURce]:POWer:MODE", Choice("FIXed", "LIST"), "FIX"),
    ("unit", ":UNIT:POWer", Choice("DBM"), "DBM"),
    ("frequency_hz", "[:SOURce]:FREQuency[:CW]", Number(9e3, 6e9, 0.01), 6e9),
    ("level_dbm", "[:SOURce]:POWer[:LEVel][:IMMediate][:AMPLitude]", Number(-144, 30, 0.01), -144),
    ("rf", ":OUTPut[:STATe]", Switch(), False),
    ("modulation", ":OUTPut:MODulation[:STATe]", Switch(), True),
    ("alc", "[:SOURce]:POWer:ALC[:STATe]", Switch(), True),
    ("search", "[:SOURce]:POWer:ALC:SEARch", Choice("ON", "OFF", "ONCE"), "OFF"),
    ("rate_hz", f"{_ARB}:SCLock:RATE", Number(100, 100e6, 0.001), 100e6),
    ("scaling", f"{_ARB}:RSCaling", Number(1, 100), 70),
    ("blanking", f"{_ARB}:MDEStination:PULSe", _MARKERS, "NONE"),
    ("alc_hold", f"{_ARB}:MDEStination:ALCHold", _MARKERS, "NONE"),
    ("event1", ":ROUTe[:CONNectors]:EVENT1", _MARKERS, "M1"),
    ("type", f"{_ARB}:TRIGger:TYPE", Choice("CONTinuous", "SINGle", "GATE", "SADVance"), "CONT"),
    ("continuous", f"{_ARB}:TRIGger:TYPE:CONTinuous", Choice("FREE", "TRIGger", "RESet"), "FREE"),
    ("source", f"{_ARB}:TRIGger[:SOURce]", Choice("KEY", "BUS", "EXT"), "EXT"),
    ("slope", f"{_ARB}:TRIGger[:SOURce]:EXTernal:SLOPe", Choice("POSitive", "NEGative"), "NEG"),
    ("retrigger", f"{_ARB}:RETRigger", Choice("ON", "OFF", "IMMediate"), "ON"),
)
_RMS = Number(0, 1.415)
_UNSEARCHED_ERROR_DB = 0.8


class Mxg(Generator):
    def __init__(self, air: Air) -> None:
        identity = "Agilent Technologies, N5182B, VIRTUAL-MXG, B.01.86"
        super().__init__(air, identity, signed_codes=True)
        self._files: dict[str, bytes] = {}
        self._stated_rms: dict[str, float] = {}
        self._searched_at: tuple[float, float] | None = None
        for row in _SETTINGS:
            self.setting(*row)
        self.setting("waveform", f"{_ARB}:WAVeform", Quoted(), "", self._require_file)
        self.setting("arb", f"{_ARB}[:STATe]", Switch(), False, self._require_selection)
        self.on("*OPT?", lambda: "506,656,1EA")
        self.on("*TRG", self._trigger)
        self.on("[:SOURce]:ROSCillator:SOURce?", lambda: "INT")
        self.on(":MMEMory:DATA", self._store)
        self.on(":MEMory:DATA", self._store)
        self.on(f"{_ARB}:HEADer:RMS", self._state_rms)
        self.on(f"{_ARB}:HEADer:RMS?", lambda name: _RMS.show(self._rms(Quoted().parse(name))))
        self.on(":MEMory:DELete[:NAME]", self._delete)
        self.on(":MMEMory:DELete:WFM", lambda: self._files.clear())

    def changed(self, name: str) -> None:
        values = self.values
        if name == "search" and values["search"] == "ONCE":
            self._searched_at = (values["frequency_hz"], values["level_dbm"])
            values["search"] = "OFF"
        if name in ("", "arb", "waveform", "type", "continuous", "source"):
            self.stop()
            if values["arb"] and (values["type"], values["continuous"]) == ("CONT", "FREE"):
                self.start(self._baseband())
        self.update_output()

    def modulated(self) -> bool:
        return bool(self.values["arb"] and self.values["modulation"])

    def output_dbm(self) -> float:
        """With the ALC off, the level is right only where it was last searched."""
        values = self.values
        searched = self._searched_at == (values["frequency_hz"], values["level_dbm"])
        right = values["alc"] or values["search"] == "ON" or searched
        return super().output_dbm() + (0 if right else _UNSEARCHED_ERROR_DB)

    def _trigger(self) -> None:
        if self.values["arb"] and self.values["source"] == "BUS":
            self.start(self._baseband())

    def _baseband(self) -> Baseband:
        values = self.values
        samples = self._samples(values["waveform"]) / np.float32(self._rms(values["waveform"]) or 1)
        stored = self._files[values["waveform"].replace("WFM1:", "MKR1:", 1)]
        markers = np.frombuffer(stored, dtype=np.uint8)

        def marker(choice: str) -> np.ndarray:
            return (markers & (0 if choice == "NONE" else 1 << int(choice[1]) - 1)).astype(bool)

        if values["blanking"] != "NONE":
            samples *= marker(values["blanking"])
        return Baseband(
            levelled(samples) if values["alc"] else samples,
            values["rate_hz"],
            marker(values["event1"]),
            repeats=values["type"] == "CONT",
        )

    def _samples(self, path: str) -> np.ndarray:
        self._require_file(path)
        pairs = np.frombuffer(self._files[path], dtype=">i2").astype(np.float32) / 32767
        return pairs.view(np.complex64)

    def _rms(self, path: str) -> float:
        """The header's value if one was stated, and else that of the samples."""
        return self._stated_rms.get(path) or float(np.mean(np.abs(self._samples(path)) ** 2) ** 0.5)

    def _state_rms(self, name: Argument, value: Argument) -> None:
        path = Quoted().parse(name)
        self._require_file(path)
        self._stated_rms[path] = _RMS.parse(value)

    def _store(self, name: Argument, data: Argument) -> None:
        path = Quoted().parse(name)
        folder, _, stem = path.partition(":")
        if not isinstance(data, bytes):
            raise ScpiError(-161)
        if folder not in ("WFM1", "MKR1") or not 0 < len(stem) <= 23:
            raise ScpiError(-257)
        if self.values["arb"] and self.values["waveform"] == f"WFM1:{stem}":
            raise ScpiError(-221)
        if folder == "WFM1":
            if len(data) % 8 or len(data) < 4 * 60:
                raise ScpiError(-161)
            self._stated_rms.pop(path, None)
            self._files[f"MKR1:{stem}"] = bytes(len(data) // 4)
        elif 4 * len(data) != len(self._files.get(f"WFM1:{stem}", b"")):
            raise ScpiError(-161)
        self._files[path] = data

    def _delete(self, name: Argument) -> None:
        path = Quoted().parse(name)
        self._require_file(path)
        del self._files[path]

    def _require_file(self, path: str) -> None:
        if not path.startswith("WFM1:") or path not in self._files:
            raise ScpiError(-256)

    def _require_selection(self, on: bool) -> None:
        if on and self.values["waveform"] not in self._files:
            raise ScpiError(-221)
