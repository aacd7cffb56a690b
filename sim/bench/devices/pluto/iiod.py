"""The server side of iiod's text protocol, as libiio 0.24 speaks it."""

import errno
from collections.abc import Generator, Iterable, Mapping
from typing import Protocol

from sim.bench.devices.pluto.transceiver import ADC, DAC, PHY, Attribute, refusal

_IDS = {PHY: "iio:device0", DAC: "iio:device2", ADC: "iio:device3"}
_NAMES = {word: name for name, identifier in _IDS.items() for word in (name, identifier)}
_FORMATS = {ADC: "le:S12/16&gt;&gt;0", DAC: "le:S16/16&gt;&gt;0"}
# The library checks the description against the grammar that comes with it.
_GRAMMAR = {
    "context": ("ANY", "name"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("ANY", "id name"),
    "channel": ("ANY", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


class IioContext(Protocol):
    """The devices behind the server. A method refuses by raising `OSError`."""

    def describe(self) -> str: ...
    def read(self, attribute: Attribute) -> str: ...
    def write(self, attribute: Attribute, text: str) -> None: ...
    def set_buffer_count(self, device: str, count: int) -> None: ...
    def open(self, client: object, device: str, samples: int, mask: int, cyclic: bool) -> None: ...
    def buffer_bytes(self, client: object, device: str) -> int: ...
    def refill(self, client: object) -> bytes: ...
    def push(self, client: object, data: bytes) -> None: ...
    def close(self, client: object, device: str) -> None: ...


def description(facts: Mapping[str, str], attributes: Iterable[Attribute]) -> str:
    """Return the XML that answers PRINT."""
    tree: dict[str, dict[tuple[str, str], list[str]]] = {device: {} for device in _IDS}
    for each in attributes:
        tree[each.device].setdefault((each.kind, each.channel), []).append(each.name)
    parts = ['<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [']
    for element, (content, keys) in _GRAMMAR.items():
        parts.append(f"<!ELEMENT {element} {content}>")
        parts += [f"<!ATTLIST {element} {key} CDATA #REQUIRED>" for key in keys.split()]
    parts.append(']><context name="local">')
    parts += [f'<context-attribute name="{key}" value="{value}"/>' for key, value in facts.items()]
    for device, owners in tree.items():
        parts.append(f'<device id="{_IDS[device]}" name="{device}">')
        for (kind, channel), names in owners.items():
            tag = "debug-attribute" if kind == "DEBUG" else "attribute"
            inner = "".join(f'<{tag} name="{name}"/>' for name in names)
            if device != PHY and channel.startswith("voltage"):
                inner = f'<scan-element index="{channel[-1]}" format="{_FORMATS[device]}"/>{inner}'
            wrapped = f'<channel id="{channel}" type="{kind.lower()}">{inner}</channel>'
            parts.append(wrapped if channel else inner)
        parts.append("</device>")
    return "".join([*parts, "</context>"])


# A step of the dialogue yields how many bytes it needs, or None for a line, and is sent them.
_Dialogue = Generator[int | None, bytes, None]


class IiodClient:
    """One connection. The buffers that it has opened close with it."""

    def __init__(self, context: IioContext) -> None:
        self._context, self._received, self._replies = context, bytearray(), list[bytes]()
        self._dialogue = self._converse()
        self._needed = next(self._dialogue)

    def __call__(self, data: bytes) -> bytes:
        self._received += data
        while True:
            size = self._received.find(b"\n") + 1 if self._needed is None else self._needed
            if size > len(self._received) or (self._needed is None and not size):
                break
            taken = bytes(self._received[:size])
            del self._received[:size]
            self._needed = self._dialogue.send(taken)
        reply, self._replies = b"".join(self._replies), []
        return reply

    def close(self) -> None:
        for device in (ADC, DAC):
            self._context.close(self, device)

    def _converse(self) -> _Dialogue:
        while True:
            words = (yield None).decode("latin-1").split()
            try:
                yield from self._obey(words)
            except OSError as error:
                self._say(-(error.errno or errno.EIO))
            except ValueError:
                self._say(-errno.EINVAL)

    def _obey(self, words: list[str]) -> _Dialogue:
        context = self._context
        match words:
            case []:
                pass
            case ["EXIT"]:
                self.close()
            case ["VERSION"]:
                self._say("0.24.v0.24  ")
            case ["PRINT"]:
                xml = context.describe()
                self._say(len(xml), xml)
            case ["TIMEOUT", _]:
                self._say(0)
            case ["GETTRIG", _]:
                raise refusal(errno.ENOENT)
            case ["READ", device, *rest]:
                text = context.read(_attribute(device, rest)) + "\0"
                self._say(len(text), text)
            case ["WRITE", device, *rest, size] if size.isdigit():
                text = (yield int(size)).decode("latin-1").strip("\0\n")
                context.write(_attribute(device, rest), text)
                self._say(size)
            case ["SET", device, "BUFFERS_COUNT", count]:
                context.set_buffer_count(_device(device), int(count))
                self._say(0)
            case ["OPEN", device, samples, mask, *rest] if len(mask) == 8:
                context.open(self, _device(device), int(samples), int(mask, 16), rest == ["CYCLIC"])
                self._say(0)
            case ["CLOSE", device]:
                context.close(self, _device(device))
                self._say(0)
            case ["READBUF", device, size] if _device(device) == ADC:
                for start in range(0, int(size), context.buffer_bytes(self, ADC)):
                    # What is left of a buffer after a short read is lost.
                    data = context.refill(self)[: int(size) - start]
                    self._say(len(data), *["00000003"] * (start == 0))
                    self._replies.append(data)
            case ["WRITEBUF", device, size] if _device(device) == DAC:
                length = context.buffer_bytes(self, DAC)
                self._say(0)
                for start in range(0, int(size), length):
                    context.push(self, (yield min(length, int(size) - start)))
                self._say(size)
            case _:
                raise refusal()

    def _say(self, *lines: object) -> None:
        self._replies += [f"{line}\n".encode("latin-1") for line in lines]


def _device(word: str) -> str:
    if word not in _NAMES:
        raise refusal(errno.ENODEV)
    return _NAMES[word]


def _attribute(device: str, words: list[str]) -> Attribute:
    match words:
        case [name]:
            return Attribute(_device(device), "", "", name)
        case ["DEBUG" | "BUFFER" as kind, name]:
            return Attribute(_device(device), kind, "", name)
        case ["INPUT" | "OUTPUT" as kind, channel, name]:
            return Attribute(_device(device), kind, channel, name)
    raise refusal()
