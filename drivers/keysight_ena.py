"""The drivers for network analysers with numbered traces: Keysight's ENA and Copper Mountain."""

from drivers.base.scpi_vna import ScpiVna
from drivers.errors import DeviceError


class KeysightEna(ScpiVna):
    """A Keysight E5071C, E5072A, E5061B or E5063A, as a `NetworkAnalyser`.

    Args:
        resource: The VISA address.
        visa_library: The VISA library that opens it. "@py" is pyvisa-py.
        timeout_s: The longest wait for a reply, in seconds.

    Raises:
        DeviceError: The instrument does not answer, or is of another family.
    """

    FAMILY = "Keysight ENA (for an E5080, use keysight-pna)"
    MODELS = r"E50[67]\d[A-Z]"
    OUTPUT = "OUTP:STAT"
    DATA = "CALC1:SEL:DATA:SDAT?"
    FORMAT = "REAL32"
    FIXED_TYPE = None
    FORWARD_CORRECTIONS = r"NONE|RESP|ERES|1PATH|SOLT1"

    def _hold(self) -> None:
        for channel in range(1, self._scpi.register("SERV:CHAN:COUN?") + 1):
            self._set(f"INIT{channel}:CONT", "OFF")
        # With the internal source, *OPC does not wait for the sweep.
        self._set("TRIG:SOUR", "BUS")
        self._scpi.command("ABOR")

    def _traces(self) -> dict[str, str]:
        numbers = range(1, self._scpi.register("CALC1:PAR:COUN?") + 1)
        return {str(n): self._scpi.query_twice(f"CALC1:PAR{n}:DEF?") for n in numbers}

    def _select_s21(self) -> str:
        scpi, traces = self._scpi, self._traces()
        self._undo.setdefault("selection", f"CALC1:PAR{scpi.register('SERV:CHAN1:TRAC:ACT?')}:SEL")
        number = next((name for name, kind in traces.items() if kind.upper() == "S21"), None)
        if number is None:
            number = str(len(traces) + 1)
            self._set("CALC1:PAR:COUN", number)
            self._set(f"CALC1:PAR{number}:DEF", "S21")
        scpi.command(f"CALC1:PAR{number}:SEL")
        return number

    def _correction_type(self, trace: str) -> str:
        return self._scpi.query_twice(f"SENS1:CORR:TYPE{trace}?")

    def _start(self) -> None:
        self._scpi.write("INIT1:IMM;:TRIG:SING;*OPC")

    def _clocking(self, points: int, dwell_s: float) -> list[tuple[str, str]]:
        # It pulses once for each trigger that it is given, and has no dwell time.
        raise DeviceError(
            self._scpi.name, "an ENA cannot clock a surface", "Set vna.clocks_surface = false."
        )


class CopperMountain(KeysightEna):
    """A Copper Mountain analyser, through its PC program, as a `ClockingNetworkAnalyser`.

    Args:
        resource: The VISA address of the program, whose socket server must be switched on.
        visa_library: The VISA library that opens it. "@py" is pyvisa-py.
        timeout_s: The longest wait for a reply, in seconds.

    Raises:
        DeviceError: The program does not answer, or another family's instrument does.
    """

    FAMILY = "Copper Mountain analyser"
    MODELS = r"(S|SC|SN|M|C|TR|Planar ?(TR)?)\d{3,4}.*"
    FORMAT = "ASC"  # It sends no binary data over a socket.

    def _clocking(self, points: int, dwell_s: float) -> list[tuple[str, str]]:
        return [
            ("TRIG:OUTP:FUNC", "ASAM"),
            ("TRIG:OUTP:POL", "POS"),
            ("TRIG:OUTP:STAT", "ON"),
            ("SENS1:SWE:POIN:TIME", f"{dwell_s:.6g}"),
        ]
