"""Starter files for kinds of bench. A template is nothing but the files of this folder.

The template NAME consists of NAME-bench.toml, NAME-campaign.toml and any other NAME-FILE, and each
is written without the NAME- in front. A name has no hyphen. The first line of the bench file is a
comment of at most 60 characters, which describes the template in lists.
"""

from pathlib import Path

FIRST = ("bench.toml", "campaign.toml")
_FOLDER = Path(__file__).parent


def summaries() -> dict[str, str]:
    """Return each template's description, by its name."""
    return {
        file.name.partition("-")[0]: file.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for file in sorted(_FOLDER.glob(f"*-{FIRST[0]}"))
    }


def contents(template: str) -> dict[str, bytes]:
    """Return a template's files by the names that they get, beginning with those of `FIRST`."""
    names = sorted(file.name.partition("-")[2] for file in _FOLDER.glob(f"{template}-*"))
    return {name: path(template, name).read_bytes() for name in (*FIRST, *names)}


def path(template: str, name: str) -> Path:
    return _FOLDER / f"{template}-{name}"
