"""The `[surface.frame]` section of a bench file, which describes a board's messages."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from testbed.config.toml_io import Section

MOST_ELEMENTS = 4096


def _one_byte_each(text: str) -> str:
    if wide := [letter for letter in text if ord(letter) > 0xFF]:
        raise ValueError(
            f"{wide[0]!r} is not one byte; write a byte such as AA in hex as \\u00AA, within "
            "double quotes"
        )
    if any(escape in text for escape in ("\\n", "\\r", "\\x", "\\u00")):
        raise ValueError(
            'its backslash would be sent as it is; use double quotes, as in "\\n" or "\\u00AA"'
        )
    return text


Text = Annotated[str, Field(max_length=64), AfterValidator(_one_byte_each)]
Separator = Annotated[str, Field(max_length=4), AfterValidator(_one_byte_each)]


class FrameConfig(Section):
    """The messages of a board that needs no driver of its own.

    Every key may be left out, except that the driver "described" needs rows and columns. A preset
    sets keys of its own, which those given here replace.
    """

    rows: int | None = Field(
        default=None, ge=1, le=MOST_ELEMENTS, description="The number of rows of one board."
    )
    columns: int | None = Field(
        default=None, ge=1, le=MOST_ELEMENTS, description="The number of columns of one board."
    )
    states: int | None = Field(
        default=None,
        ge=2,
        le=127,
        description="The number of states of an element, with any OFF state. If it is left out, "
        "it is the length of codes, or 2.",
    )
    off_state: int | None = Field(
        default=None,
        ge=0,
        description="The state that reflects nothing, counted from 0, if there is one.",
    )
    codes: list[Annotated[int, Field(ge=0, le=65535)]] | None = Field(
        default=None,
        min_length=2,
        max_length=127,
        description="The number that is sent for each state. If it is left out, state 0 is sent "
        "as 0, state 1 as 1, and so on.",
    )
    polarisation: Literal["both", "first", "second"] | None = Field(
        default=None,
        description='For "openris": which of the two bits of an element are switched. With "first" '
        'or "second" the other stays 0. If it is left out, both are.',
    )
    encoding: Literal["digits", "decimal", "bits", "hex", "packed", "bytes"] | None = Field(
        default=None,
        description='How the codes are written. "digits", the default, is one character from 0 to '
        'F for each, and "decimal" a number. "bits" writes each bit as 0 or 1. "packed" fills '
        'bytes with the bits, and "hex" writes those bytes as two digits each. "bytes" is a whole '
        "byte for each code, or two if a code is above 255.",
    )
    bits: int | None = Field(
        default=None,
        ge=1,
        le=16,
        description='The bits of one code, for "bits", "packed" and "hex". If it is left out, it '
        "is the fewest that hold the largest code.",
    )
    bit_order: Literal["msb", "lsb"] | None = Field(
        default=None,
        description='With "msb", the default, the highest bit of a code comes first, and bytes '
        'are filled from their highest bit. With "lsb" both begin at the lowest.',
    )
    width: int | None = Field(
        default=None,
        ge=1,
        le=8,
        description='For "decimal": zeros in front fill each number to this many digits.',
    )
    order: Literal["rows", "columns"] | None = Field(
        default=None,
        description="Whether the elements are sent row by row, which is the default, or column by "
        "column.",
    )
    start: Literal["top-left", "top-right", "bottom-left", "bottom-right"] | None = Field(
        default=None,
        description="The corner whose element is sent first, seen from the front. The default is "
        "the top left.",
    )
    serpentine: bool | None = Field(
        default=None, description="If true, every second row or column is sent backwards."
    )
    elements: list[int] | None = Field(
        default=None,
        max_length=MOST_ELEMENTS,
        description="Any other order: the elements' numbers as they are sent. They count from 0, "
        "row by row from the top left. This replaces order, start and serpentine.",
    )
    separator: Separator | None = Field(
        default=None,
        description="What stands between two digits, numbers, bits or bytes. The default is "
        'nothing, or a comma for "decimal".',
    )
    row_separator: Separator | None = Field(
        default=None,
        description="What stands between two rows or columns, in place of separator. If it is "
        'given, even as "", each row or column is filled up to whole bytes with zeros.',
    )
    prefix: Text | None = Field(default=None, description="What is sent before the states.")
    suffix: Text | None = Field(default=None, description="What is sent after the states.")
    checksum: Literal["none", "sum", "xor"] | None = Field(
        default=None,
        description="A byte that follows the suffix: the sum or the exclusive or of the bytes of "
        "the prefix and the states. It is written as two hex digits, unless the encoding is "
        '"packed" or "bytes".',
    )
    checksum_from: int | None = Field(
        default=None,
        ge=0,
        le=64,
        description="The checksum leaves out this many bytes at the start of the prefix.",
    )
    line_end: Separator | None = Field(
        default=None,
        description='What ends each message, such as "\\n" or "\\r\\n". The default is nothing.',
    )
    baud_rate: int | None = Field(
        default=None,
        ge=300,
        le=12_000_000,
        description="The speed of the serial line, in bits per second. The default is 115200.",
    )
    greeting: Text | None = Field(
        default=None,
        description="What the board sends when its port is opened. The driver waits for it, and "
        "takes a later one of three or more bytes for a restart.",
    )
    start_s: float | None = Field(
        default=None,
        ge=0,
        le=60,
        description="How long to wait after opening the port and after any greeting, in seconds. "
        "The default is 2 for a serial port with no greeting, since an Arduino restarts when its "
        "port is opened, and otherwise 0.",
    )
    acknowledgement: Text | None = Field(
        default=None,
        description="What the board sends once it has applied a frame. Without one, the driver "
        "only waits for as long as the frame takes at baud_rate.",
    )
    refusal: Text | None = Field(
        default=None, description="What the board sends in answer to a bad frame, if anything."
    )
    reconnect: bool | None = Field(
        default=None,
        description="Whether a TCP connection is made anew before a frame is repeated. The "
        "default is true.",
    )
    query: Text | None = Field(
        default=None,
        description="What asks the board for its pattern, if it can read back. It is sent with "
        "line_end, and the reply must hold the states as a frame does.",
    )
    reply_prefix: Text | None = Field(
        default=None, description="What stands before the states in the reply to query."
    )
