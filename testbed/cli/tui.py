"""Open the terminal app."""

from argparse import ArgumentParser, Namespace

import testbed
from testbed.cli.arguments import add_bench, add_campaign
from testbed.cli.output import Output

EXAMPLES = ("ris tui", "ris tui campaign.toml --bench bench.toml")


def add_arguments(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add_bench(parser)


def execute(arguments: Namespace, output: Output) -> int:
    from testbed.bench.signals import ending_unwinds
    from testbed.ui.app import TestbedApp

    app = TestbedApp(testbed.load_campaign(arguments.campaign), testbed.load_bench(arguments.bench))
    try:
        with ending_unwinds():
            app.run()
    finally:
        if failure := app.job.finish():
            output.say(f"ris: {failure}")
    return 1 if failure else app.return_code or 0
