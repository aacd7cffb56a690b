"""Test each device and cable of a bench.

The check connects to each device. It tests the 10 MHz reference, the marker cables, the received
level, and whether the surface changes the signal at all. With a network analyser, it also tests
that port 2 sends no power. For each test that fails it says what to try, and the exit status is
then 1.

It transmits briefly, at the campaign's frequency and calibration power, with the amplifiers off.
"""

from argparse import ArgumentParser, Namespace

import testbed
from testbed.cli.arguments import add_bench, add_campaign, add_trace
from testbed.cli.output import Output

EXAMPLES = {
    "ris check": "Test the virtual bench.",
    "ris check campaign.toml --bench bench.toml --trace": (
        "Test your own bench, and log all that is sent to the devices."
    ),
}
_KEYS = ("check", "passed", "detail", "fix")


def add_arguments(parser: ArgumentParser) -> None:
    add_campaign(parser)
    add_bench(parser)
    add_trace(parser)


def execute(arguments: Namespace, output: Output) -> int:
    from testbed.analysis import summaries
    from testbed.bench.connect import config_of
    from testbed.cli.progress import Progress
    from testbed.sequencer.run import bench_for

    progress = Progress(output, identities=False)
    bench = config_of(bench_for(arguments.campaign, arguments.bench))
    findings = testbed.check(arguments.campaign, bench, listeners=[progress])
    passed = all(finding.passed for finding in findings)
    lines = list(summaries.units(bench.levels))
    for finding in findings:
        lines.append(f"{'ok  ' if finding.passed else 'FAIL'}  {finding.check}: {finding.detail}")
        lines += [f"      {finding.fix}"] if finding.fix else []
    health = next((finding.health for finding in findings if finding.health), None)
    if health:
        lines += ["", *summaries.spectrum(health), ""]
    lines.append("The bench is ready." if passed else "Fix the failures above, then check again.")
    checks = [{key: getattr(finding, key) for key in _KEYS} for finding in findings]
    facts = {"passed": passed, "checks": checks, "health": health and health.as_dict()}
    output.result(facts | {"levels": bench.levels.as_dict()}, lines)
    return 0 if passed else 1
