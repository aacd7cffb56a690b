"""Open the terminal app.

The app checks the bench, calibrates, edits and runs campaigns, and shows results as they arrive. It
needs a terminal of at least 80 columns and 24 lines. In the app, ? shows help, F9 switches the RF
and the amplifiers off, and q quits.
"""

from argparse import ArgumentParser, Namespace

import testbed
from testbed.cli.arguments import add_bench, add_campaign
from testbed.cli.output import Output

EXAMPLES = {
    "ris tui": "Try the app on the virtual bench.",
    "ris tui campaign.toml --bench bench.toml": "Open it with your own campaign and bench.",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add_bench(parser)


def execute(arguments: Namespace, output: Output) -> int:
    from testbed.config.starter import bench_with_antennas, built_in_campaign
    from testbed.ui.app import TestbedApp
    from testbed.ui.launch import launch

    bench, file = testbed.load_bench(arguments.bench), arguments.campaign
    campaign = testbed.load_campaign(file) if file else built_in_campaign(bench)
    if campaign.antennas > 1 and not arguments.bench:
        bench = bench_with_antennas()
    app = TestbedApp(campaign, bench, file, arguments.bench)
    if failure := launch(app):
        output.say(f"ris: {failure}")
        return 1
    return app.return_code or 0
