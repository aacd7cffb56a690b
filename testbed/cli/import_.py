"""Turn a recording from your own radio into a capture.

Use this for a radio that has no driver. First write a waveform with "ris export waveform", play it,
and record what arrives. This command finds the frames in the recording, detects their symbols, and
writes the same HDF5 file as a run does. It then compares the error rates with the prediction.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from testbed.cli.arguments import add_format, quantity
from testbed.cli.output import Output

EXAMPLES = {
    "ris import recording.iq.tar --waveform kit --out first.h5": (
        "Import a recording of the waveform in the folder kit."
    ),
    "ris import recording.cf32 --rate 1e6 --waveform kit --out first.h5": (
        "A cf32 file does not store its sample rate, so give it."
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="One or more files of IQ samples, in any order.",
    )
    add(
        "--waveform",
        type=Path,
        required=True,
        metavar="FOLDER",
        help='The folder that "ris export waveform" wrote. This flag is required.',
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="The capture to write. An existing file is never overwritten. The default is "
        "capture-DATE-TIME.h5.",
    )
    add(
        "--rate",
        type=quantity("Hz"),
        metavar="HZ",
        help="The sample rate of the recording, in Hz or with a unit such as 1MHz. The default is "
        "the rate that the file states.",
    )
    add_format(parser)
    add(
        "--level",
        choices=("recording", "pilots"),
        help="Where the received level in dBm comes from. With recording, the file's own unit is "
        "trusted. With pilots, the known symbols are scaled to the calibration's level, so a loss "
        "of gain cannot be seen. The default is recording if the format has an absolute unit, and "
        "otherwise pilots.",
    )
    add(
        "--origin",
        choices=("real", "virtual", "simulator"),
        help="Whether real devices, the virtual bench or the simulator made the recording. The "
        "capture is labelled with it. The default is the origin of the calibration.",
    )
    add(
        "--keep-iq",
        action="store_true",
        help="Also store the raw IQ samples of each frame in the capture.",
    )


def execute(arguments: Namespace, output: Output) -> None:
    from testbed.cli.tables import comparison_lines
    from testbed.events import Event, Note, Warned
    from testbed.exchange.import_recording import import_recording
    from testbed.files.capture.reader import Capture

    def print_event(event: Event) -> None:
        if isinstance(event, Note | Warned):
            output.say(("Warning: " if isinstance(event, Warned) else "") + event.text)

    comparison = import_recording(
        arguments.recordings,
        arguments.waveform,
        out=arguments.out,
        format=arguments.format,
        variable=arguments.variable,
        sample_rate_hz=arguments.rate,
        level=arguments.level,
        origin=arguments.origin,
        keep_iq=arguments.keep_iq,
        listeners=[print_event],
    )
    with Capture(comparison.file) as capture:
        recordings = [facts for facts in capture.header.instruments.values() if "file" in facts]
    output.result(comparison.as_dict() | {"recordings": recordings}, comparison_lines(comparison))
