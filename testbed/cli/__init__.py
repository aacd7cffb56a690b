"""The `ris` command. Start with `main`, below, and then `run.py`.

Each name in `COMMANDS` is a module with the same four parts: a docstring, which is the text of its
`--help`; `EXAMPLES`; `add_arguments`; and `execute`. A module imports the code that does its work
only inside `execute`, so that `--help` answers at once. `arguments.py` has the shared flags, and
`output.py`, `progress.py` and `tables.py` print.
"""

import difflib
import io
import os
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from keyword import iskeyword

from testbed.cli.arguments import Parser, VersionAction, add_json, format_examples
from testbed.cli.output import Output
from testbed.errors import FileError, InputError, Stopped, telling_warnings

COMMANDS = (
    "run",
    "redetect",
    "compare",
    "report",
    "info",
    "import",
    "export",
    "calibrate",
    "focus",
    "design",
    "simulate",
    "figures",
    "emulate",
    "init",
    "check",
    "off",
    "tui",
)
_DESCRIPTION = """\
Run APSK backscatter experiments on a reconfigurable intelligent surface.

A bench file says which devices there are, and a campaign file says what to send. Without them,
commands use a built-in campaign and the virtual bench, whose devices are emulated. A run writes
its measurements to an HDF5 file, called a capture.
"""
_EXAMPLES = {
    "ris run --out first.h5": "Run the built-in campaign on the virtual bench.",
    "ris run --help": "Show the flags of one command.",
}


def build_parser() -> Parser:
    parser = Parser(
        prog="ris",
        description=_DESCRIPTION,
        epilog=format_examples(_EXAMPLES),
    )
    parser.add_argument(
        "--version", action=VersionAction, nargs=0, help="Show the version and exit."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"testbed.cli.{name}{'_' * iskeyword(name)}")
        command = commands.add_parser(
            name,
            help=(module.__doc__ or "").partition("\n")[0],
            description=module.__doc__,
            epilog=format_examples(module.EXAMPLES),
        )
        module.add_arguments(command)
        if name != "tui":
            add_json(command)
        command.set_defaults(execute=module.execute, refuse=command.refuse)
    return parser


def parse(words: Sequence[str]) -> Namespace:
    """Parse a command line, or raise an `InputError` that suggests what may have been meant."""
    parser = build_parser()
    if not words or words[0] == "help":
        words = [*words[1:2], "--help"]
    if words[0] not in COMMANDS and (close := difflib.get_close_matches(words[0], COMMANDS, n=1)):
        parser.error(f"there is no command {words[0]}; did you mean {close[0]}?")
    arguments, unknown = parser.parse_known_args(_join_negative_values(words))
    if unknown:
        arguments.refuse(unknown)
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    The status is 0 when done, 1 if a device or file failed, 2 for bad input and 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe cannot encode ψ. A question mark is better than a crash after the run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    words = sys.argv[1:] if argv is None else argv
    output = Output(as_json="--json" in words)
    try:
        arguments = parse(words)
        with (
            telling_warnings(lambda text: output.say(f"Warning: {text}")),
            _traced() if getattr(arguments, "trace", False) else nullcontext(),
        ):
            return int(arguments.execute(arguments, output) or 0)
    except InputError as error:
        return output.fail(error, 2)
    except KeyboardInterrupt as error:
        return output.fail(error, 130)
    except SystemExit as error:
        # An operating-system signal ended the work. The notes say which files were saved.
        if hasattr(error, "__notes__"):
            output.fail(error, 1)
        raise
    except BrokenPipeError:
        # The pipe was closed, as by `head`. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        from calibration.model import CalibrationError
        from drivers.errors import DeviceError

        if isinstance(error, CalibrationError | DeviceError | FileError | Stopped):
            return output.fail(error, 1)
        raise


def _traced() -> AbstractContextManager[None]:
    """Log the traffic with the devices to standard error, for `--trace`."""
    import logging

    from testbed.bench.trace import tracing

    return tracing(logging.StreamHandler(sys.stderr))


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """Rewrite `--power -20,-16` as `--power=-20,-16`, or argparse takes the list for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
