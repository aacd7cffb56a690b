"""The driver for Rohde & Schwarz network analysers: the ZNB, ZNA and their relatives."""

from drivers.base.scpi_vna import NamedTraceVna


class RsZnb(NamedTraceVna):
    """A Rohde & Schwarz ZNB, ZNA, ZND, ZNL, ZVA or ZVB, as a `ClockingNetworkAnalyser`.

    Only a ZNA with the option B91 has the trigger output that clocks a surface.

    Args:
        resource: The VISA address.
        visa_library: The VISA library that opens it. "@py" is pyvisa-py.
        timeout_s: The longest wait for a reply, in seconds.

    Raises:
        DeviceError: The instrument does not answer, or is of another family.
    """

    FAMILY = "Rohde & Schwarz ZNB or ZNA"
    MODELS = r"Z(N[ABCDL]|V[ABT]).*"
    OUTPUT = "OUTP1"
    DATA = "CALC1:DATA? SDATA"
    FIXED_TYPE = "POIN"  # The type CW is a sweep over time.
    FORWARD_CORRECTIONS = r"FTR|OPTP|REFL|RSH|FOP"
    CATALOG = "CALC1:PAR:CAT?"
    DEFINE = "CALC1:PAR:SDEF '{}','S21'"

    def _hold(self) -> None:
        form = r"'\d+,[^,]*(,\d+,[^,]*)*'"
        for channel in self._scpi.query("CONF:CHAN:CAT?", form, "a list")[1:].split(",")[::2]:
            self._set(f"INIT{channel}:CONT", "OFF")
        self._set("INIT1:SCOP", "SING")
        self._set("TRIG1:SOUR", "IMM")
        self._set("SENS1:SWE:COUN", "1")

    def _correction_type(self, trace: str) -> str:
        return self._scpi.query_twice("SENS1:CORR:DATA:PAR? TYPE")

    def _start(self) -> None:
        self._scpi.write("INIT1:IMM;*OPC")

    def _clocking(self, points: int, dwell_s: float) -> list[tuple[str, str]]:
        output = "TRIG:CHAN1:AUX1"
        return [
            (output, "ON"),
            (f"{output}:INT", "POIN"),
            (f"{output}:POS", "AFT"),
            (f"{output}:STYP", "POS"),
            (f"{output}:DUR", "1e-5"),
            ("SENS1:SWE:DWEL", f"{dwell_s:.6g}"),
        ]
