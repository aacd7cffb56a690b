"""Say what a column's title suggests that it holds.

No list of words is ever complete, so the unit counts too: a column in dBm is a level, whatever it
is called. A title only nominates its column. The values must bear it out, and if two columns are
left, the user is asked.
"""

import re
from dataclasses import dataclass
from enum import IntEnum

from testbed.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6}
LONGEST = 200
# Each way to write a unit, and the unit.
UNITS = {
    **{unit: unit for unit in (*HERTZ, *MILLIWATTS, "db", "dbm", "dbw", "dbfs", "v", "mv")},
    **dict.fromkeys(("logmag", "logm", "mlog", "decibel", "decibels"), "db"),
    **dict.fromkeys(("lin", "linear", "linmag"), "linear"),
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **{"volts": "v", "watt": "w", "watts": "w", "μw": "uw", "percent": "%"},
}
_ROLE_OF_UNIT = {
    **dict.fromkeys(HERTZ, "frequency"),
    **dict.fromkeys((*MILLIWATTS, "dbm", "dbw", "dbfs"), "power"),
    **{"db": "magnitude", "linear": "magnitude", "deg": "angle", "rad": "angle"},
    **{"v": "voltage", "mv": "voltage"},
}
_LEVEL_UNITS = ("", "db", "dbm", "dbw", "dbfs", "linear", "v", "mv", "%", *MILLIWATTS)
# Each role, the words that suggest it, and the units that it can have. The first to fit is taken.
_ROLES = {
    "frequency": (r"freq\w*|fc|stimulus", ("", *HERTZ)),
    "real": (r"real|re", ("", "linear", "v", "mv")),
    "imag": (r"imag|imaginary|im", ("", "linear", "v", "mv")),
    "phase": (r"phases?|pha|phs|arg", ("", "deg", "rad")),
    "angle": (r"angle|c?ang|phi", ("", "deg", "rad")),
    "loss": (r"loss(es)?|pathloss|attenuation|il|rl|pl", ("", "db", "linear")),
    "power": (r"powers?|pwr|pow|rssi?|rsrp|prx", _LEVEL_UNITS),
    "magnitude": (r"magnitudes?|mag|amplitudes?|ampl?|abs|gain", _LEVEL_UNITS),
    "pattern": (r"patterns?|states|hex|config(uration)?s?|masks?|codewords?|codebook", ("",)),
    "code": (r"codes?|state|bits|binary", ("",)),
    "voltage": (r"volt(age)?s?|[vu]?bias", ("", "v", "mv")),
}
_TRANSMITTER = r"tx|ptx|pt|pin|transmit\w*|sent|gen|generator|siggen|source|src|input|drive"
_QUALITY = r"noise|floor|snr|sinr|evm|std|stdev|sigma|var|variance|err|error|uncertainty"
_GEOMETRY = r"[rt]x|az\w*|el|elev\w*|theta|ant|antenna|turn\w*|rot\w*|pos\w*|inc\w*|beam|steer\w*"
_BANDWIDTH = r"[rv]?bw|ifbw|bandwidth|span|offset|cfo|rate|step|spacing"
# Words that add nothing to a title's meaning.
_FILLER = r"s\d\d|s|\d+|trc\d*|tr\d+|floquet|port\d*|gamma|refl\w*|data|points|u|value|measured"
NAMES = (
    "pattern, power_dbm, power_mw, magnitude, magnitude_db, loss_db, phase_deg, phase_rad, real, "
    "imag, complex, freq_hz, freq_ghz, tx_power_dbm, code, voltage or ignore"
)


class Evidence(IntEnum):
    """How firmly a title points to its role."""

    UNIT = 1
    WORD = 2
    WHOLE_TITLE = 3
    USER = 4


@dataclass(frozen=True)
class Meaning:
    """The role and the unit that a title suggests. Either is empty if it suggests none."""

    role: str = ""
    unit: str = ""
    evidence: Evidence = Evidence.UNIT
    words: tuple[str, ...] = ()
    parameter: str = ""
    """The S-parameter that the title names, such as s21."""
    unqualified: str = ""
    """The role before a word such as tx or reference made it a setting."""

    @property
    def telling(self) -> set[str]:
        """The words that say something beyond the unit and the S-parameter."""
        return {word for word in self.words if not re.fullmatch(_FILLER, word)}

    @property
    def qualifiers(self) -> set[str]:
        """The telling words that do not name a role, such as ch1 in ch1_mag_db."""
        roles = "|".join(pattern for pattern, _ in _ROLES.values())
        return {word for word in self.telling if not re.fullmatch(roles, word)}

    def mentions(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)


def meaning_of(title: str) -> Meaning:
    """Return what a title suggests.

    >>> found = meaning_of("RxLevel [dBm]")
    >>> found.role, found.unit, found.words
    ('power', 'dbm', ('rx', 'level'))
    """
    text = re.sub(r"[°º]", " deg ", title[:LONGEST]).replace("%", " percent ")
    text = re.sub(r"(dB(?:m|W|FS)?|[kMG]?Hz|(?<![a-z])m[WV])(?![a-z])", _set_apart, text)
    text = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", text).casefold()
    ports = re.search(
        r"\bs ?[(\[_]?[a-z ]*(\d)(?::\d)?[, ]+[a-z ]*(\d)|(?<![a-z])s(\d)(\d)\b", text
    )
    # Words may be run together, as in txpowerdbm.
    text = re.sub(r"(?<=[a-z0-9])(dbm|dbfs|db|deg)(?![a-z])", r" \1", text)
    text = re.sub(r"(?<![a-z])([rt]x)(?=[a-z]{3})", r"\1 ", text)
    every = re.findall(r"s\d\d(?!\d)|[^\W_]+", text.replace("log mag", "logmag"))
    # V and W also stand for other things, such as a polarisation, so any other unit comes first.
    units = sorted((UNITS[word] for word in every if word in UNITS), key=lambda u: len(u) > 1)
    unit, words = units[-1] if units else "", tuple(word for word in every if word not in UNITS)
    parameter = next((word for word in words if re.fullmatch(r"s\d\d", word)), "")
    parameter = parameter or ("s" + "".join(filter(None, ports.groups())) if ports else "")
    return with_unit(Meaning(words=words, parameter=parameter), unit)


def with_unit(title: Meaning, unit: str) -> Meaning:
    """Return the meaning of a title's words together with a unit."""
    role, evidence, telling = _ROLE_OF_UNIT.get(unit, ""), Evidence.UNIT, title.telling
    if not telling and (title.parameter or title.mentions(r"gamma|refl\w*")):
        role = role or "magnitude"
    if role and not telling:
        evidence = Evidence.WORD
    places = {
        name: place
        for name, (pattern, units) in _ROLES.items()
        for place, word in enumerate(title.words)
        if unit in units and re.fullmatch(pattern, word)
    }
    if places:
        # A phase state is a state, and a state's phase is a phase: the later word decides.
        labels = [name for name in places if name in ("pattern", "code")]
        others = [name for name in places if name not in labels]
        role = max(labels[:1] + others[:1], key=places.__getitem__)
        evidence = Evidence.WORD if len(telling) > 1 else Evidence.WHOLE_TITLE
    if role == "angle" and not title.qualifiers and (title.parameter or title.mentions("gamma")):
        role = "phase"
    received = not places and unit == "db" and title.mentions("rx|received|level")
    if role == "magnitude" and (_ROLE_OF_UNIT.get(unit) == "power" or received):
        role = "power"
    return Meaning(_qualified(role, title), unit, evidence, title.words, title.parameter, role)


def _qualified(role: str, title: Meaning) -> str:
    """Tell a reading from a setting or a figure of quality that has the same unit."""
    if role in ("power", "magnitude", "loss", "phase", "angle") and title.mentions(_QUALITY):
        return "quality"
    if role == "power" and title.mentions(_TRANSMITTER) and not title.mentions("rx|receive[dr]"):
        return "tx_power"
    if role == "magnitude" and title.mentions("gain") and title.mentions("[rt]x|lna|agc|if|rf"):
        return "setting"
    if role in ("power", "magnitude") and title.mentions("ref|reference|att|atten|attenuator"):
        return "setting"
    if role == "" and title.mentions(_TRANSMITTER):
        return "setting"
    if role == "angle" and title.mentions(_GEOMETRY):
        return "setting"
    return "setting" if role == "frequency" and title.mentions(_BANDWIDTH) else role


def stated_meaning(name: str) -> Meaning:
    """Return the meaning of a name that the user gave to a column."""
    found = Meaning(name) if name in ("ignore", "complex") else meaning_of(name)
    if found.role in ("", "setting", "quality"):
        raise InputError(f"a column cannot be read as {name!r}. Choose from {NAMES}.")
    role = "phase" if found.role == "angle" else found.role
    return Meaning(role, found.unit, Evidence.USER, found.words)


def parse_names(header: str | None) -> dict[str, Meaning]:
    """Return the meaning of each title in NAME=TITLE,NAME=TITLE. A title may hold commas."""
    if not header or "=" not in header:
        return {}
    pairs = [pair.partition("=") for pair in re.split(r"[,;](?=\s*\w+\s*=)", header)]
    return {key(title): stated_meaning(name.strip().lower()) for name, _, title in pairs}


def key(title: str) -> str:
    """Return a title in the form in which it is compared with what the user typed."""
    return "".join(title.casefold().split()).strip("\"'")


def _set_apart(unit: re.Match[str]) -> str:
    return f" {unit[0].lower()} "
