"""Convert a campaign to and from the texts of a form, and save it to a file."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from testbed.common.atomic import staged, write_new
from testbed.common.paths import user_path
from testbed.common.quantities import TypedLevel
from testbed.config import toml_io
from testbed.config.campaign import Campaign, load_campaign
from testbed.errors import InputError

_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


@dataclass(frozen=True)
class Key:
    """One key of the campaign file, with what a form needs to show and edit it."""

    section: str
    """The name of its section, or "" for a key at the top of the file."""
    name: str
    field: FieldInfo

    @property
    def path(self) -> str:
        return f"{self.section}.{self.name}" if self.section else self.name

    @property
    def choices(self) -> tuple[str, ...]:
        """The values to choose from, or none if the value is typed."""
        kind = self.field.annotation
        if kind is bool:
            return ("false", "true")
        return get_args(kind) if get_origin(kind) is Literal else ()

    @property
    def limits(self) -> str:
        return ", ".join(
            f"{sign} {getattr(rule, bound):g}"
            for rule in self.field.metadata
            for bound, sign in _BOUNDS.items()
            if hasattr(rule, bound)
        )

    def value_in(self, campaign: Campaign) -> Any:
        return toml_io.stated(
            getattr(campaign, self.section) if self.section else campaign, self.name
        )

    def read(self, text: str) -> object:
        """Return the typed text, or None if it is empty and the key may be left out."""
        optional = type(None) in get_args(self.field.annotation)
        section = Campaign.model_fields[self.section].annotation if self.section else Campaign
        optional |= self.name in getattr(section, "AUTOMATIC", ())
        return None if optional and not text.strip() else text


def campaign_keys() -> Iterator[Key]:
    for name, field in Campaign.model_fields.items():
        kind = field.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from (Key(name, inner, about) for inner, about in kind.model_fields.items())
        else:
            yield Key("", name, field)


def to_texts(campaign: Campaign) -> dict[str, str]:
    """Return each value as text, by the path of its key, such as `sweep.power_dbm`."""
    return {key.path: _text(key.value_in(campaign)) for key in campaign_keys()}


def from_texts(texts: Mapping[str, str]) -> Campaign:
    """Build a campaign from a form's texts, or raise `InputError` naming the bad keys."""
    values: dict[str, Any] = {}
    for key in campaign_keys():
        section = values.setdefault(key.section, {}) if key.section else values
        section[key.name] = key.read(texts[key.path])
    try:
        return toml_io.check(Campaign, values, "")
    except InputError as error:
        raise InputError(str(error).removeprefix(": ")) from error


def save_campaign(campaign: Campaign, path: str | Path) -> None:
    """Write a campaign to a new TOML file, with a comment that explains each key.

    The names of payload files and of a state table are written as absolute paths.

    Args:
        campaign: The campaign to save.
        path: The file to create. An existing file is never replaced.

    Raises:
        InputError: The file exists already, or its folder does not.
        FileError: The file cannot be written.

    Example:
        >>> import testbed
        >>> testbed.save_campaign(testbed.Campaign(name="monday"), "monday.toml")
        >>> testbed.load_campaign("monday.toml").name
        'monday'
    """
    write_new(
        user_path(path),
        toml_io.render(_with_absolute_paths(campaign), comments=True).encode("utf-8"),
    )


def update_campaign(campaign: Campaign, path: Path) -> None:
    """Change the keys of a campaign file that differ. Its comments and its order stay."""
    import tomlkit

    campaign, stored = _with_absolute_paths(campaign), load_campaign(path)
    document: Any = tomlkit.parse(toml_io.read_toml(path))
    for key in campaign_keys():
        value = key.value_in(campaign)
        if value == key.value_in(stored):
            continue
        section = document
        if key.section:
            heading = _as_spelt(document, key.section)
            if heading not in document:
                document[heading] = tomlkit.table()
            section = document[heading]
        if value is None:
            del section[_as_spelt(section, key.name)]
        else:
            section[_as_spelt(section, key.name)] = value
    with staged(path.resolve(), replace=True) as scratch:
        scratch.write_text(tomlkit.dumps(document), encoding="utf-8")


def _as_spelt(section: Mapping[str, Any], name: str) -> str:
    """Return the key `name` in the letter case that the file uses."""
    return next((key for key in section if key.lower() == name), name)


def _with_absolute_paths(campaign: Campaign) -> Campaign:
    """Make file names absolute, so that they mean the same files wherever it is saved."""
    files = {key: os.path.join(Path.cwd(), name) for key, name in campaign.payload if name}
    state_file = campaign.calibration.state_file
    states = {"states": os.path.join(Path.cwd(), state_file)} if state_file else {}
    return toml_io.changed(campaign, {"payload": files, "calibration": states})


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, TypedLevel):
        return f"{_text(float(value))} {value.unit}"
    if isinstance(value, float):
        short = f"{value:g}".replace("e+0", "e").replace("e+", "e")
        return short if float(short) == value else repr(value)
    return "" if value is None else str(value)
