"""Split SCPI messages into commands, match their headers, and name the standard errors."""

import re
from dataclasses import dataclass, field

ERRORS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -161: "Invalid block data",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -256: "File name not found",
    -257: "File name error",
    -300: "Device-specific error",
    -350: "Queue overflow",
}

Argument = str | bytes
"""Text as it was sent, quotes and all, or the content of a block."""

_HEADER = re.compile(rb"[ \t\r]*([^ \t\r\n;]*)[ \t\r]*")
_TEXT = re.compile(rb"""(?:"[^"\n]*"|'[^'\n]*'|\([^)\n]*\)|[^,;\n])*""")
_BLANKS = re.compile(rb"[ \t\r]*")


class ScpiError(Exception):
    """A command was refused. Its code, one of `ERRORS`, goes into the error queue."""

    def __init__(self, code: int) -> None:
        self.code = code


class Unterminated(bytes):
    """A reply that no line feed follows."""


@dataclass
class ScpiCommand:
    header: str
    arguments: list[Argument] = field(default_factory=list)


def take_message(buffer: bytearray) -> list[ScpiCommand] | None:
    """Remove one whole message from the front of the buffer; None while it is still arriving."""
    if b"\n" not in buffer:
        return None
    commands, at = [], 0
    while True:
        header = _match(_HEADER, buffer, at)
        command, at = ScpiCommand(header[1].decode("latin-1")), header.end()
        while at < len(buffer) and buffer[at] not in b";\n":
            argument, at = _argument(buffer, at)
            command.arguments.append(argument)
            if buffer[at : at + 1] == b",":
                at = _match(_BLANKS, buffer, at + 1).end()
        if at >= len(buffer):
            return None
        if command.header:
            commands.append(command)
        at += 1
        if buffer[at - 1] == ord("\n"):
            del buffer[:at]
            return commands


def block(data: bytes) -> bytes:
    """Wrap data as a definite-length block: #, the length's digit count, the length, the data."""
    return b"#%d%d%b" % (len(str(len(data))), len(data), data)


def spellings(pattern: str) -> str:
    """Return a regular expression for a header as manuals print it: `[:SOURce#]:FREQuency[:CW]`.

    Each word may have its short form (the capitals) or its long form, but nothing between. Brackets
    enclose what may be left out, and # stands for an optional 1.
    """
    escaped = pattern.replace("*", r"\*").replace("[", "(?:").replace("]", ")?").replace("#", "1?")
    return re.sub(r"([A-Z]+)([a-z]+)", lambda m: f"{m[1]}(?:{m[2].upper()})?", escaped)


def _argument(buffer: bytearray, at: int) -> tuple[Argument, int]:
    digits = buffer[at + 1 : at + 2]
    if buffer[at] == ord("#") and digits.isdigit():
        start = at + 2 + int(digits)
        if (length := buffer[at + 2 : start]).isdigit():
            end = start + int(length)
            if end >= len(buffer):
                return b"", len(buffer)
            return bytes(buffer[start:end]), _match(_BLANKS, buffer, end).end()
    text = _match(_TEXT, buffer, at)
    return text[0].decode("latin-1").strip(), text.end()


def _match(pattern: re.Pattern[bytes], buffer: bytearray, at: int) -> re.Match[bytes]:
    found = pattern.match(buffer, at)
    assert found, "each of the patterns also matches nothing"
    return found
