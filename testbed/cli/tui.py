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
    from testbed.ui.app import TestbedApp
    from testbed.ui.launch import launch

    campaign, bench = testbed.load_campaign(arguments.campaign), testbed.load_bench(arguments.bench)
    app = TestbedApp(campaign, bench, arguments.campaign, arguments.bench)
    if failure := launch(app):
        output.say(f"ris: {failure}")
        return 1
    return app.return_code or 0
