"""Read and set a flowgraph's variables through its XMLRPC Server block."""

import http.client
import math
import socket
import xmlrpc.client
from contextlib import suppress
from urllib.parse import urlsplit
from xml.parsers.expat import ExpatError

from drivers.errors import DeviceError

_MOST_BYTES = 1 << 20
_GARBLED = (http.client.HTTPException, xmlrpc.client.ResponseError, ExpatError, ValueError)


class MissingVariable(DeviceError):
    """The flowgraph has no variable of that name."""


class Variables:
    """Each call has a connection of its own, so threads need no lock.

    `xmlrpc.client.ServerProxy` is not used, since it has no time-out.
    """

    def __init__(self, name: str, resource: str, timeout_s: float) -> None:
        self._name, self._timeout_s = name, timeout_s
        try:
            url = urlsplit(resource)
            scheme, self.host, self.port = url.scheme, url.hostname or "", url.port or 0
        except ValueError:
            scheme = ""
        if scheme != "http" or not (self.host and self.port):
            raise DeviceError(
                name,
                "that is not the address of a flowgraph",
                'Write the address and port of its XMLRPC Server block as "http://HOST:PORT".',
            )

    def text(self, variable: str) -> str:
        return str(self._call(f"get_{variable}"))

    def number(self, variable: str) -> float:
        value = self._call(f"get_{variable}")
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise DeviceError(self._name, f"its variable {variable} is {value!r}, not a number")
        return float(value)

    def set(self, variable: str, value: float) -> None:
        """Set a variable and read it back. That does not show what the radio made of it."""
        if not math.isfinite(value):
            raise DeviceError(self._name, f"{value} is not a value for {variable}")
        self._call(f"set_{variable}", value)
        if (now := self.number(variable)) != value:
            raise DeviceError(self._name, f"its variable {variable} is {now:g}, not {value:g}")

    def request(self, method: str, *values: float) -> bytes:
        """Return the bytes of one call."""
        # XML-RPC can carry neither a NumPy number nor an integer as large as a frequency.
        body = xmlrpc.client.dumps(tuple(map(float, values)), method).encode()
        head = f"POST /RPC2 HTTP/1.0\r\nContent-Type: text/xml\r\nContent-Length: {len(body)}\r\n"
        return f"{head}\r\n".encode() + body

    def _call(self, method: str, *values: float) -> object:
        request, variable = self.request(method, *values), method[4:]
        try:
            # A call may be repeated without harm, and a switch-off must not fail for one bad reply.
            with suppress(ConnectionError, *_GARBLED):
                return self._exchange(request)
            return self._exchange(request)
        except xmlrpc.client.Fault as fault:
            if f'"{method}" is not supported' in fault.faultString:
                raise MissingVariable(
                    self._name,
                    f"its flowgraph has no variable {variable}",
                    "Add a Variable block with that ID, or start from the flowgraph that "
                    "ris init --template gnuradio writes.",
                ) from fault
            advice = "Write the variable as a float, such as 2.4e9." * ("limits" in str(fault))
            cause = f"its flowgraph failed at {method} ({fault.faultString})"
            raise DeviceError(self._name, cause, advice) from fault
        except TimeoutError as error:
            raise DeviceError(
                self._name,
                f"it did not answer within {self._timeout_s:g} s",
                "Look at the flowgraph's console, and start it again.",
            ) from error
        except OSError as error:
            raise DeviceError(
                self._name,
                f"it cannot be reached ({error.strerror or error})",
                "Start the flowgraph, and check the port of its XMLRPC Server block.",
            ) from error
        except _GARBLED as error:
            raise DeviceError(
                self._name,
                "its answer is not XML-RPC",
                "Check that the port is that of the flowgraph's XMLRPC Server block.",
            ) from error

    def _exchange(self, request: bytes) -> object:
        with socket.create_connection((self.host, self.port), self._timeout_s) as link:
            link.sendall(request)
            with http.client.HTTPResponse(link) as response:
                response.begin()
                (value,), _ = xmlrpc.client.loads(response.read(_MOST_BYTES))
        return value
