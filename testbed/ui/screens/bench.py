"""The Bench screen: the devices, their settings, the checks and the wire log."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical

import testbed
from testbed import templates
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.ui.base_screen import MainScreen
from testbed.ui.dialogs.picker import Picker
from testbed.ui.dialogs.question import Menu
from testbed.ui.state.app_state import Draft
from testbed.ui.widgets.health import HealthPanel
from testbed.ui.widgets.table import TablePanel
from testbed.ui.widgets.text import BAD, GOOD, KEY, MUTED, WARN, Span, TextPanel, set_title
from testbed.ui.widgets.wire import WireView

_INDENT = 17
_RUN: tuple[Span, ...] = (("r", KEY), "  runs the campaign: calibrate, measure and compare\n")
_VNA_ALONE: tuple[Span, ...] = (
    ("2", KEY),
    "  goes to Calibrate, to measure or focus the surface\n",
)
_WELCOME: tuple[Span, ...] = (
    *(("k", KEY), "  checks each device and cable, transmitting briefly\n"),
    *(("o", KEY), "  opens the bench file of your own devices\n"),
    *(("n", KEY), "  writes and opens new files for a kind of bench, such as a Pluto\n"),
    *(("?", KEY), "  explains the screen that you are on"),
)


class BenchScreen(MainScreen):
    ABOUT = (
        "This screen shows the devices that the bench file names. The key n writes such a file "
        "for you to edit, as ris init does. Connecting switches RF and amplifiers off, and all "
        "screens share the connection.\n\n"
        "Settings shows what the highlighted device last reported. The wire log lists the "
        "commands sent to the devices, and their replies. After a check, Noise shows the "
        "spectrum of the noise."
    )
    VIEWS = ("checks", "settings", "wire", "health")
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("o", "open", "Open", tooltip="Open a bench file", id="bench.open"),
        Binding("c", "connect", "Connect", tooltip="Connect, or reconnect", id="bench.connect"),
        Binding("k", "check", "Check", tooltip="Check each device and cable", id="bench.check"),
        Binding(
            "d",
            "disconnect",
            "Disconnect",
            tooltip="Free the devices for other programs",
            id="bench.leave",
        ),
        Binding("n", "new", "Write new files from a template", show=False, id="bench.new"),
        Binding("b", "built_in", "Use the built-in virtual bench", show=False, id="bench.virtual"),
    ]

    def body(self) -> ComposeResult:
        yield TablePanel("Devices", "devices")
        with Horizontal():
            with Vertical(id="findings"):
                yield TextPanel("Checks", "checks")
                yield TextPanel("Settings", "settings")
            with Vertical(id="signals"):
                yield WireView(id="wire", classes="panel")
                yield HealthPanel("Noise")

    def draw(self) -> None:
        state, table = self.state, self.query_one(TablePanel)
        file, devices = state.bench_file, state.runner.devices
        set_title(table, f"Devices of {file.name if file else 'the built-in virtual bench'}")
        roles = _roles(state.session.config)
        headings = ("role", "identity", "state", "driver", "address", "firmware")
        table.fill(headings[: 6 if self.large else 3], self._rows(roles))

        role = list(roles)[min(table.cursor_row, len(roles) - 1)]
        settings = self.query_one("#settings", TextPanel)
        set_title(settings, f"Settings of the {role}")
        values = dict(zip(("driver", "address"), roles[role], strict=True))
        values |= devices.get(role, {}).get("settings", {})
        settings.set_text(*(p for k, v in values.items() for p in ((f"{k:<22}", MUTED), f"{v}\n")))

        checks = self.query_one("#checks", TextPanel)
        failed = sum(not finding.passed for finding in state.findings)
        result = f"{failed} FAILED" if failed else f"all {len(state.findings)} passed"
        set_title(checks, f"Checks: {result}" if state.findings else "Start here")
        first = _RUN if state.session.config.has_link else _VNA_ALONE
        checks.set_text(*(tuple(self._findings(checks.size.width - 1)) or first + _WELCOME))

        wire = self.query_one(WireView)
        noise = self.query_one(HealthPanel)
        noise.show(next((f.health for f in state.findings if f.health), None), impairments=False)
        self.query_one("#signals").display = signals_shown = wire.display or noise.display
        self.query_one("#findings").display = self.large or not signals_shown
        wire.show(tuple(state.wire.lines))

    def _rows(self, roles: dict[str, tuple[str, str]]) -> Iterator[tuple[str, ...]]:
        runner = self.state.runner
        power = runner.power
        on = {"generator": power and power.rf, "amplifiers": power and power.amplifiers}
        on["supply"], on["vna"] = on["amplifiers"], on["generator"]
        if (bench := self.state.session.bench) and (source := bench.power.source):
            # A VNA and a generator never transmit together.
            on["vna" if source == "generator" else "generator"] = False
        for role, (driver, address) in roles.items():
            row = (role, f"{driver} at {address}", "not connected", driver, address, "")
            if device := runner.devices.get(role):
                state = "ready" if role not in on else "● ON" if on[role] else "○ off"
                state = "MAY BE ON" if runner.unconfirmed and role in on else state
                identity = "{maker} {model} ({serial})".format(**device)
                row = (role, identity, state, driver, address, device["firmware"])
            yield row if self.large else row[:3]

    def _findings(self, width: int) -> Iterator[Span]:
        def hanging(text: str) -> str:
            return f"\n{' ' * _INDENT}".join(wrap(text, max(width - _INDENT, 20))) + "\n"

        for finding in sorted(self.state.findings, key=lambda finding: finding.passed):
            yield ("✓ ", GOOD) if finding.passed else ("✗ ", BAD)
            name = f"{finding.check:<{_INDENT - 3}} "
            below = f"\n{' ' * _INDENT}" * (len(name) > _INDENT - 2)
            yield from ((name, "bold"), below + hanging(finding.detail))
            if finding.fix:
                yield (" " * _INDENT + hanging(finding.fix), WARN)

    def action_open(self) -> None:
        if self.actions.can_start_job(needs_campaign=False):
            self.app.push_screen(
                Picker("Open a bench file", ".toml"), lambda file: self._use(file) if file else None
            )

    def action_new(self) -> None:
        """Ask for a template and a folder, then write the files and open them."""
        offered = templates.summaries()

        def ask_for_folder(index: int | None) -> None:
            if index is not None:
                name = list(offered)[index]
                picker = Picker("Write the files into the folder", None, name)
                self.app.push_screen(picker, lambda at: self._start_from(name, at) if at else None)

        def ask_for_template() -> None:
            options = [f"{name:<10}{text}" for name, text in offered.items()]
            self.app.push_screen(Menu("New bench", options), ask_for_folder)

        if self.actions.can_start_job(needs_campaign=False):
            self.actions.confirm_if_unsaved("Discard them", ask_for_template)

    def _start_from(self, template: str, folder: Path) -> None:
        def write() -> tuple[list[Path], Campaign]:
            files = testbed.init(folder, template)
            return files, testbed.load_campaign(files[1])

        def use(written: tuple[list[Path], Campaign]) -> None:
            files, campaign = written
            self.state.draft = Draft(campaign, files[1])
            self.actions.inform(f"Wrote {', '.join(map(str, files))}.")
            self._use(files[0])

        self.in_background("new", write, use)

    def action_built_in(self) -> None:
        self._use(None)

    def action_connect(self) -> None:
        if self.actions.can_start_job(needs_campaign=False):
            self.state.reconnect()

    def action_disconnect(self) -> None:
        if self.actions.can_start_job(needs_campaign=False):
            self.state.disconnect()

    def action_check(self) -> None:
        if self.actions.can_start_job():
            self.state.check()
            self.show_view("checks")

    def _use(self, file: Path | None) -> None:
        def change(config: BenchConfig) -> None:
            if self.actions.can_start_job(needs_campaign=False):
                self.state.change_bench(config, file)

        self.in_background("open", lambda: testbed.load_bench(file), change)


def _roles(config: BenchConfig) -> dict[str, tuple[str, str]]:
    """Return the driver and the address of each device, by its role."""
    ports = ", ".join(config.surface.ports)
    amplifiers, supply = config.amplifiers, config.amplifiers.supply
    roles = {"surface": (config.surface.driver, ports)}
    if amplifiers.driver != "none":
        supply_address = supply.resource if supply and amplifiers.driver == "supply" else None
        roles["amplifiers"] = (amplifiers.driver, amplifiers.port or supply_address or ports)
    instruments = {"supply": supply, **config.instruments}
    return roles | {role: (it.driver, it.resource) for role, it in instruments.items() if it}
