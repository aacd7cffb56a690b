"""What a new bench starts from: its first files, and the campaign for when none is given."""

import os
from pathlib import Path

from testbed import templates
from testbed.common.atomic import write_new, writing
from testbed.common.paths import user_path
from testbed.config.bench import BenchConfig, load_bench
from testbed.config.campaign import Campaign, load_campaign
from testbed.config.toml_io import changed, render
from testbed.errors import InputError

_BENCH = """\
# A bench file names the devices, their addresses and their safety limits.
# As written, it describes the virtual bench, whose devices are emulated.
# For a real bench, set each device's driver and address, put your own values
# under [limits], and remove the whole [virtual] section.
"""
_CAMPAIGN = """\
# A campaign file says what to send, at which powers, and for how long.
# The settings below are the defaults, so any key may be left out. A key with
# a # in front is not set, and shows an example; remove the # to use it.

"""


def init(folder: str | Path = ".", template: str | None = None) -> list[Path]:
    """Write a bench file and a campaign file to start from, as `ris init` does.

    As written, they run on emulated devices. If any of the files exists, none is written.

    Args:
        folder: The folder for the files, which is created if needed.
        template: A kind of bench, such as "keysight" or "pluto". With None, the files describe the
            built-in virtual bench, and explain every key.

    Returns:
        The bench file, the campaign file, and then any other file of the template.

    Raises:
        InputError: There is no such template, or one of the files exists already.
        FileError: A file cannot be written.

    Example:
        >>> import testbed
        >>> bench, campaign = testbed.init("lab", template="pluto")
        >>> testbed.load_bench(bench).levels.transmit
        'dBFS'
    """
    if template is not None and template not in (known := templates.summaries()):
        raise InputError(f"there is no template {template!r}; choose from {', '.join(known)}")
    folder, contents = user_path(folder), templates.contents(template) if template else _every_key()
    paths = [folder / name for name in contents]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for path in filter(os.path.lexists, paths):
        raise InputError(
            f"{path} already exists, and nothing is overwritten. Name a folder: ris init FOLDER"
        )
    for path in paths:
        write_new(path, contents[path.name])
    return paths


def built_in_campaign(bench: BenchConfig) -> Campaign:
    """Return the built-in campaign, at powers that suit a radio, or a VNA that is alone."""
    if not bench.has_link:
        # Most models can send 0 dBm, but many cannot send more.
        limit_dbm = bench.limits.generator_dbm if bench.limits else None
        return changed(load_campaign(), {"calibration.power_dbm": min(limit_dbm or 0.0, 0.0)})
    if not bench.transmitter.is_radio:
        return load_campaign()
    full_scale = bench.transmitter.full_scale_dbm or 0.0
    for_a_radio = {
        "modulation.synthesis": "total",
        "signal.symbol_rate_hz": 50e3,
        "sweep.power_dbm": [full_scale + dbfs for dbfs in (-26, -24, -22, -20)],
        "calibration.power_dbm": full_scale - 3,
    }
    return changed(load_campaign(), for_a_radio)


def bench_with_antennas() -> BenchConfig:
    """Return the virtual bench for a campaign that has several antennas and no bench file."""
    return load_bench(templates.path("miso", templates.FIRST[0]))


def _every_key() -> dict[str, bytes]:
    limits = {
        "generator_dbm": 15.0,
        "amplifiers_on": 128,
        "analyser_dbm": 20.0,
        "frequency_hz": [5.15e9, 5.875e9],
    }
    bench = _BENCH + render(changed(load_bench(), {"limits": limits}), comments=True)
    campaign = _CAMPAIGN + render(Campaign(name="first"), comments=True)
    return dict(zip(templates.FIRST, (bench.encode(), campaign.encode()), strict=True))
