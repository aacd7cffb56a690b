"""A Keysight X-series N9020B in its IQ Analyzer mode."""

import numpy as np

from sim.bench.air import Acquisition, Air
from sim.bench.analyser import Analyser
from sim.bench.scpi.syntax import Argument, ScpiError
from sim.bench.scpi.values import Choice, Number, Switch
from sim.units import to_db

_WAV = "[:SENSe]:WAVeform"
_TRIGGER = ":TRIGger[:SEQuence]"
_SOURCES = Choice("IMMediate", "EXTernal1", "EXTernal2", "VIDeo", "RFBurst")
_REFERENCES = Choice("INTernal", "EXTernal", "SENSe")
_SETTINGS = (
    ("mode", ":INSTrument[:SELect]", Choice("SA", "BASIC"), "SA"),
    ("reference", "[:SENSe]:ROSCillator:SOURce:TYPE", _REFERENCES, "SENS"),
    ("alignment", ":CALibration:AUTO", Choice("ON", "PARTial", "OFF"), "ON"),
    ("continuous", ":INITiate:CONTinuous", Switch(), True),
    ("frequency_hz", "[:SENSe]:FREQuency:CENTer", Number(10, 26.5e9), 1e9),
    ("attenuation_db", "[:SENSe]:POWer[:RF]:ATTenuation", Number(0, 70, 2), 10),
    ("order", ":FORMat:BORDer", Choice("NORMal", "SWAPped"), "NORM"),
    ("trigger_v", f"{_TRIGGER}:EXTernal1:LEVel", Number(-5, 5), 1.2),
    ("slope", f"{_TRIGGER}:EXTernal1:SLOPe", Choice("POSitive", "NEGative"), "POS"),
    ("delay_s", f"{_TRIGGER}:EXTernal1:DELay", Number(-0.15, 0.5), 1e-6),
    ("delayed", f"{_TRIGGER}:EXTernal1:DELay:STATe", Switch(), False),
)
# What :CONFigure:WAVeform puts back.
_MEASUREMENT = (
    ("averaging", f"{_WAV}:AVERage[:STATe]", Switch(), False),
    ("rate_hz", f"{_WAV}:SRATe", Number(12.5, 31.25e6), 125e3),
    ("filter", f"{_WAV}:DIF:FILTer:TYPE", Choice("GAUSsian", "FLATtop"), "GAUS"),
    ("duration_s", f"{_WAV}:SWEep:TIME", Number(1e-6, 100), 2e-3),
    ("source", ":TRIGger:WAVeform[:SEQuence]:SOURce", _SOURCES, "IMM"),
    (
        "display_dbm",
        ":DISPlay:WAVeform:VIEW#:WINDow#:TRACe:Y[:SCALe]:RLEVel",
        Number(-250, 250),
        10,
    ),
)
_BANDWIDTH = Number(10, 25e6)
_MIXER_FULL_SCALE_DBM = -10.0
_MOST_SAMPLES = 4_000_000
# The decimators cannot make every rate, and :WAV:SRAT? does not tell.
_TRUE_RATE = 25 / 24


class XSeries(Analyser):
    def __init__(self, air: Air) -> None:
        identity = "Keysight Technologies,N9020B,VIRTUAL-MXA,A.24.57"
        super().__init__(air, identity, signed_codes=True)
        for row in _SETTINGS:
            self.setting(*row)
        for name, header, kind, preset in _MEASUREMENT:
            self.setting(name, header, kind, preset, lambda _: self._require_basic())
        self.on("*OPT?", lambda: '"526,B25"')
        self.on("[:SENSe]:ROSCillator:SOURce?", self._reference)
        self.on(":CONFigure:WAVeform", self._preset_measurement)
        self.on(":CONFigure:WAVeform:NDEFault", self._require_basic)
        self.on(f"{_WAV}:DIF:BANDwidth", self._set_bandwidth)
        self.on(f"{_WAV}:DIF:BANDwidth?", lambda: _BANDWIDTH.show(self.values["rate_hz"] / 1.25))
        self.on(":FORMat[:TRACe][:DATA]", self.set_format)
        self.on(":FORMat[:TRACe][:DATA]?", self.format)
        self.on(":INITiate:WAVeform", self._initiate)
        self.on(":INITiate[:IMMediate]", self._initiate)
        self.on(":ABORt", self.abort)
        self.on(":STATus:OPERation:CONDition?", lambda: f"{self.operation():+d}")
        integrity = ":STATus:QUEStionable:INTegrity"
        self.on(f"{integrity}:CONDition?", lambda: f"{16 * self.overloaded():+d}")
        self.on(f"{integrity}[:EVENt]?", lambda: f"{16 * self.overload_event():+d}")
        self.on(":FETCh:WAVeform0?", self._iq)
        self.on(":FETCh:WAVeform#?", self._scalars)
        self.on(":READ:WAVeform0?", self._read)

    def _reference(self) -> str:
        absent = "reference" in self.air.settings.unplugged
        return "INT" if absent or self.values["reference"] == "INT" else "EXT"

    def _require_basic(self) -> None:
        if self.values["mode"] != "BASIC":
            raise ScpiError(-113)

    def _preset_measurement(self) -> None:
        self._require_basic()
        self.abort()
        self.values.update({name: preset for name, _, _, preset in _MEASUREMENT})

    def _set_bandwidth(self, argument: Argument) -> None:
        self._require_basic()
        self.values["rate_hz"] = 1.25 * _BANDWIDTH.parse(argument)

    def _initiate(self) -> None:
        self._require_basic()
        values = self.values
        rate_hz = values["rate_hz"] * _TRUE_RATE
        samples = round(values["duration_s"] * rate_hz) + 1
        if samples > _MOST_SAMPLES:
            raise ScpiError(-221)
        start_s = self.air.now_s if values["source"] == "IMM" else None
        self.arm(
            Acquisition(
                rate_hz, samples, values["frequency_hz"], values["source"] == "EXT1", start_s
            ),
            _MIXER_FULL_SCALE_DBM + values["attenuation_db"],
        )

    def _read(self) -> bytes:
        self._initiate()
        return self._iq()

    def _iq(self) -> bytes:
        """Peak volts into 50 Ω: 1 mW is √0.1 V."""
        volts = self.record()[0] * np.float32(np.sqrt(0.1))
        return self.numbers(volts.view(np.float32), big_endian=self.values["order"] == "NORM")

    def _scalars(self) -> bytes:
        iq, rate_hz = self.record()
        power_mw = np.maximum(np.abs(iq).astype(np.float64) ** 2, 1e-30)
        mean, peak, least = (to_db(float(f(power_mw))) for f in (np.mean, np.max, np.min))
        scalars = np.array([1 / rate_hz, mean, mean, len(iq), peak - mean, peak, least])
        return self.numbers(scalars, big_endian=self.values["order"] == "NORM")
