"""The argument parser, the types of values, and the flags that several commands share."""

import difflib
import textwrap
from argparse import Action, ArgumentParser, ArgumentTypeError, HelpFormatter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from testbed.common.quantities import parse_list, parse_quantity, refuse_dotted_count
from testbed.errors import InputError

T = TypeVar("T")
POWER_LIST = "Write a list such as -20,-16,-12, or start:stop:step, which includes the stop."
_EXAMPLES_HEADING = "examples:\n"


class _Formatter(HelpFormatter):
    """Wraps help to the terminal, but keeps paragraphs, examples and hyphenated names whole."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        if text.startswith(_EXAMPLES_HEADING):
            return text
        return "\n\n".join("\n".join(self._split_lines(p, width)) for p in text.split("\n\n"))


def format_examples(examples: Mapping[str, str]) -> str:
    """Lay out command lines for the end of `--help`, each under a comment on what it does."""
    return _EXAMPLES_HEADING + "\n".join(f"  # {why}\n  {line}" for line, why in examples.items())


class Parser(ArgumentParser):
    """An argument parser that raises `InputError` where argparse would exit."""

    def __init__(self, **options: Any) -> None:
        # No abbreviations: a flag added later must not change what a script's flags mean.
        super().__init__(formatter_class=_Formatter, allow_abbrev=False, add_help=False, **options)
        self.add_argument("-h", "--help", action="help", help="Show this help and exit.")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def refuse(self, unknown: list[str]) -> NoReturn:
        """Raise an error that names the unknown words, and suggests what may have been meant."""
        word, flags = unknown[0], self._option_string_actions
        meant = []
        if word.startswith("-"):
            meant = difflib.get_close_matches(word.partition("=")[0], flags, n=1, cutoff=0.7)
        elif word.endswith(".toml") and "--bench" in flags:
            meant = [f"--bench {word}"]
        hint = f"; did you mean {meant[0]}?" if meant else ""
        self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")


class VersionAction(Action):
    """Prints the version, which is looked up only when `--version` asks for it."""

    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print("ris-testbed", version("ris-testbed"))
        parser.exit()


def quantity(unit: str = "") -> Callable[[str], float]:
    """Return a parser for a number in `unit`, or with a unit of its own such as 5.8GHz."""
    return _argument_type(lambda text: parse_quantity(text, unit))


def number_list(unit: str = "") -> Callable[[str], list[float]]:
    """Return a parser for a list of numbers in `unit`: `a,b,c` or `start:stop:step`."""
    return _argument_type(lambda text: parse_list(text, unit))


def _argument_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap `parse` so that its error message is shown, which argparse would replace."""

    def read(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from error

    return read


def positive(text: str) -> int:
    """Parse a whole number of 1 or more, which may be written like 1e6."""
    _argument_type(refuse_dotted_count)(text)
    try:
        value = float(text)
    except ValueError:
        value = 0
    if not (value >= 1 and value.is_integer()):
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(value)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="Print the result as one JSON object, in place of text."
    )


def add_bench(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--bench",
        type=Path,
        metavar="FILE",
        help="The bench file (TOML), which names the devices and their limits. The default is the "
        "built-in virtual bench, whose devices are emulated.",
    )


def add_campaign(parser: ArgumentParser) -> None:
    parser.add_argument(
        "campaign",
        nargs="?",
        type=Path,
        metavar="CAMPAIGN",
        help="The campaign file (TOML), which says what to send. The default is the built-in "
        "campaign.",
    )


def add_trace(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--trace",
        action="store_true",
        help="Log every command to a device and every reply, with its time, to standard error.",
    )


def add_workers(parser: ArgumentParser, default: str = "one for each core") -> None:
    add = parser.add_argument
    add(
        "--workers",
        type=positive,
        metavar="COUNT",
        help=f"The number of processes that share the work. The default is {default}.",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="Do the work on a Dask cluster, whose scheduler has this address, such as "
        "tcp://HOST:8786. By default it is done on this computer.",
    )


# Listed here too, since importing the readers would slow down the start of every command.
RECORDING_FORMATS = (
    *("sigmf", "iq.tar", "wv", "xseries-csv", "wav", "mat", "iqw", "iqw-iiqq", "iqw-iqiq"),
    *("cf32", "cf64", "cs16", "sc16", "cs8", "sc8", "cu8", "raw"),
)


def add_format(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=RECORDING_FORMATS,
        metavar="FORMAT",
        help=f"The file format of the IQ recording: {', '.join(RECORDING_FORMATS)}. By default it "
        "is taken from the file's ending or its contents.",
    )
    parser.add_argument(
        "--variable",
        metavar="NAME",
        help="The variable of a MATLAB file that holds the samples, or two that hold I and Q, as "
        "in re,im. By default the only one that can be IQ is read.",
    )


def add_constellation(parser: ArgumentParser, *, baselines: bool) -> None:
    add = parser.add_argument
    add(
        "--rings",
        default="4+12",
        help="The number of constellation points on each ring, inner ring first. Each must be a "
        "multiple of A. The default is 4+12.",
    )
    add(
        "--psk",
        type=positive,
        default=4,
        metavar="A",
        help="The order of the transmitter's PSK, a power of two. With 1, the surface sends every "
        "bit. The default is 4.",
    )
    add(
        "--elements",
        type=positive,
        default=128,
        metavar="N",
        help="The number of elements of the surface. The default is 128.",
    )
    add(
        "--gain",
        type=quantity(),
        metavar="XI",
        help="Make the surface active, with amplifiers of this gain. It is a factor in amplitude, "
        "so 10 means 20 dB. By default the surface is passive.",
    )
    add(
        "--scheme",
        default="apsk",
        choices=None if baselines else ("apsk", "search", "free", "adapted"),
        help="The constellation. The default, apsk, uses the given rings. With the same number of "
        "points, search finds better rings, and free places the points freely."
        + (
            " The baselines to compare with are psk, star-qam-1, star-qam-2, nm and hrm."
            if baselines
            else " adapted places them for the static path that --static-share gives."
        ),
    )
    add(
        "--labelling",
        choices=("table", "best"),
        default="table",
        help="Which bits each pattern carries. The default, table, follows Table I of the paper; "
        "best searches for an order with a lower bit error rate (BER).",
    )
