"""The driver for Keysight network analysers with named measurements: the PNA and the E5080."""

from drivers.base.scpi_vna import NamedTraceVna


class KeysightPna(NamedTraceVna):
    """A Keysight PNA, PNA-L, PNA-X, E5080, or USB or PXI model, as a `ClockingNetworkAnalyser`.

    Args:
        resource: The VISA address.
        visa_library: The VISA library that opens it. "@py" is pyvisa-py.
        timeout_s: The longest wait for a reply, in seconds.

    Raises:
        DeviceError: The instrument does not answer, or is of another family.
    """

    FAMILY = "Keysight PNA or E5080"
    MODELS = r"(N52\d\d|E83[56]\d|E880\d|E508\d|P50\d\d|P93\d\d|M98\d\d|M937\d)[A-Z]?"
    OUTPUT = "OUTP"
    DATA = "CALC1:DATA? SDATA"
    FIXED_TYPE = "CW"
    FORWARD_CORRECTIONS = r"NONE|RESPONSE|ENHANCED ?RESP|FULL 1 ?P"
    CATALOG = "CALC1:PAR:CAT:EXT?"
    DEFINE = "CALC1:PAR:EXT '{}',S21"

    def _hold(self) -> None:
        channels = self._scpi.query("SYST:CHAN:CAT?", r'"?\d+(,\d+)*"?', "a list of channels")
        for channel in channels.strip('"').split(","):
            self._set(f"SENS{channel}:SWE:MODE", "HOLD")
        self._set("TRIG:SOUR", "IMM")

    def _correction_type(self, trace: str) -> str:
        self._scpi.command(f"CALC1:PAR:SEL '{trace}'")
        kind = self._scpi.query_twice("CALC1:CORR:TYPE?")
        self._select_s21()
        return kind

    def _start(self) -> None:
        self._scpi.write("SENS1:SWE:MODE SING")

    def _has_ended(self) -> bool:
        # The manual does not promise that *OPC waits for a single sweep.
        return self._scpi.keyword("SENS1:SWE:MODE?", "HOLD|SINGle") == "HOLD"

    def _clocking(self, points: int, dwell_s: float) -> list[tuple[str, str]]:
        output = "TRIG:CHAN1:AUX1"
        return [
            (output, "ON"),
            (f"{output}:INT", "POIN"),
            (f"{output}:POS", "AFT"),
            (f"{output}:OPOL", "POS"),
            (f"{output}:DUR", "1e-5"),
            ("SENS1:SWE:GEN", "STEP"),
            ("SENS1:SWE:DWEL", f"{dwell_s:.6g}"),
        ]
