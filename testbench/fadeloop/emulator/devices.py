"""IIO devices as a client sees them: channels, attributes, and the XML that lists them."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal
from xml.etree import ElementTree

# The client validates the XML, so the DOCTYPE must declare all that is in it.
_ELEMENTS = {
    "context": ("(device | context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute | buffer-attribute)*", "id name"),
    "channel": ("(scan-element?, attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
    "buffer-attribute": ("EMPTY", "name"),
}
_NUMBER = re.compile(r"([-+]?[0-9]{1,18}(?:\.[0-9]*)?)(?: ?dB)?")


class Errno(IntEnum):
    """Linux's numbers, whatever system the emulator runs on."""

    ENOENT = 2
    ENXIO = 6
    EBADF = 9
    ENOMEM = 12
    EACCES = 13
    EBUSY = 16
    ENODEV = 19
    EINVAL = 22
    EOPNOTSUPP = 95
    ETIMEDOUT = 110


class RefusedError(Exception):
    """A request that a board answers with an error number."""

    def __init__(self, errno: Errno) -> None:
        self.errno = errno


def allow(holds: object, errno: Errno = Errno.EINVAL) -> None:
    if not holds:
        raise RefusedError(errno)


def _read_only(text: str) -> None:
    raise RefusedError(Errno.EACCES)


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] = _read_only


def constant(value: object) -> Attribute:
    return Attribute(lambda: value)


def stored(owner: object, name: str, parse: Callable[[str], Any], form: str = "{}") -> Attribute:
    """The attribute whose value is `owner.name`."""
    return Attribute(
        lambda: form.format(getattr(owner, name)), lambda text: setattr(owner, name, parse(text))
    )


def inert(value: object, parse: Callable[[str], Any], form: str = "{}") -> Attribute:
    """One that keeps what is written, and has no effect."""
    kept = [value]
    return Attribute(lambda: form.format(kept[0]), lambda text: kept.__setitem__(0, parse(text)))


@dataclass(frozen=True)
class Range:
    """Parses a number, and prints as the value of an `_available` attribute."""

    least: float
    step: float
    most: float
    strict: bool = False
    """Digits only. The drivers take `1000000.0` for some attributes, and refuse it for others."""

    def __call__(self, text: str) -> Any:
        allow(text.isdigit() or not self.strict)
        found = _NUMBER.fullmatch(text)
        if not found or not self.least <= float(found[1]) <= self.most:
            raise RefusedError(Errno.EINVAL)
        return round(float(found[1]) / self.step) * self.step

    def __str__(self) -> str:
        form = "d" if isinstance(self.step, int) else "f"
        return f"[{self.least:{form}} {self.step:{form}} {self.most:{form}}]"


class Choice(str):
    """Parses one of its own words."""

    def __call__(self, text: str) -> str:
        allow(text in self.split())
        return text


SWITCH = Range(0, 1, 1)


@dataclass(frozen=True)
class Channel:
    id: str
    direction: Literal["input", "output"]
    attributes: Mapping[str, Attribute]
    name: str | None = None
    format: str | None = None
    """Of its samples, if it has any. Such channels come first, in the order of their lanes."""


@dataclass(frozen=True)
class Device:
    id: str
    name: str
    channels: list[Channel]
    attributes: Mapping[str, Attribute] = field(default_factory=dict)
    debug: Mapping[str, Attribute] = field(default_factory=dict)
    buffer: Mapping[str, Attribute] = field(default_factory=dict)

    def channel(self, direction: str, name: str) -> Channel:
        for channel in self.channels:
            if channel.direction == direction and name in (channel.id, channel.name):
                return channel
        raise RefusedError(Errno.ENXIO)


def context_xml(description: str, facts: Mapping[str, str], devices: Iterable[Device]) -> str:
    def add(parent: ElementTree.Element, tag: str, **fields: object) -> ElementTree.Element:
        given = {name: str(value) for name, value in fields.items() if value is not None}
        return ElementTree.SubElement(parent, tag, given)

    root = ElementTree.Element("context", name="local", description=description)
    for name, value in facts.items():
        add(root, "context-attribute", name=name, value=value)
    for device in devices:
        node = add(root, "device", id=device.id, name=device.name)
        for index, channel in enumerate(device.channels):
            child = add(node, "channel", id=channel.id, type=channel.direction, name=channel.name)
            if channel.format:
                add(child, "scan-element", index=index, format=channel.format)
            for name in channel.attributes:
                add(child, "attribute", name=name)
        kinds = {"": device.attributes, "buffer-": device.buffer, "debug-": device.debug}
        for kind, names in kinds.items():
            for name in names:
                add(node, f"{kind}attribute", name=name)

    doctype = "".join(
        f"<!ELEMENT {tag} {content}>"
        + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in fields.split())
        for tag, (content, fields) in _ELEMENTS.items()
    )
    body = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{doctype}]>{body}'
