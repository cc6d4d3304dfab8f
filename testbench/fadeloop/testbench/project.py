"""The user's HDL as they name it: files, settings for its build, and how it is to be connected."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from fadeloop.errors import InputError, require

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Ports = str | Mapping[str, str | int | None] | None
Parameter = bool | int | float | str

ORDERS = "model", "natural"
_ITEM = re.compile(r'(?:"[^"]*"|\([^()]*\)|\{[^{}]*\}|[^,])+')


@dataclass(frozen=True, kw_only=True)
class Project:
    """Its fields are the arguments of `verify`. Nothing is read until a build needs it."""

    sources: tuple[str, ...]
    top: str | None = None
    ports: str | None = None
    parameters: tuple[tuple[str, Parameter], ...] = ()
    include: tuple[str, ...] = ()
    define: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    latency: int | None = None
    clocks_per_sample: int | None = None
    flush: bool | None = None
    order: str | None = None
    folder: Path = field(default_factory=Path.cwd)
    """Where relative paths start, also for a worker whose own folder is another."""

    def __post_init__(self) -> None:
        require(self.sources, "sources", [], "one file or more")
        require(self.order in (None, *ORDERS), "the order", self.order, " or ".join(ORDERS))
        for name, least in ("latency", 0), ("clocks_per_sample", 1):
            value = getattr(self, name)
            whole = value is None or (isinstance(value, Integral) and int(value) >= least)
            require(whole, name, value, f"a whole number, {least} or more")

    @classmethod
    def of(cls, given: "Project | Files | Mapping[str, Any]") -> "Project":
        """From its files alone, or from a dict of the arguments of `verify`."""
        if isinstance(given, Project):
            return given
        arguments: dict[str, Any] = (
            dict(given) if isinstance(given, Mapping) else {"sources": given}
        )
        known = [each.name for each in fields(cls) if each.name != "folder"]
        for name in arguments:
            require(name in known, "a setting of your HDL", name, f"one of {', '.join(known)}")
        plain: dict[str, Any] = {
            "sources": _split(_strings(arguments.get("sources"))),
            "ports": _as_text(arguments.get("ports")),
            "parameters": tuple(_parameters(arguments.get("parameters")).items()),
            "include": _strings(arguments.get("include")),
            "define": _defines(arguments.get("define")),
            "flags": _words(arguments.get("flags")),
        }
        return cls(**arguments | plain)

    @classmethod
    def if_given(cls, **arguments: Any) -> "Project | None":
        """None if the generated Verilog is meant."""
        if arguments["sources"] is not None:
            return cls.of(arguments)
        for name, value in arguments.items():
            if value not in (None, "", {}, [], ()):
                raise InputError(f"`{name}` is for your own HDL; give its sources too")
        return None

    @property
    def options(self) -> list[str]:
        """All but the sources, as the command line takes them."""
        parameters = ",".join(f"{name}={value}" for name, value in self.parameters)
        single = {
            "top": self.top,
            "ports": self.ports,
            "parameters": parameters or None,
            "latency": self.latency,
            "clocks-per-sample": self.clocks_per_sample,
            "order": self.order,
        }
        words = [f"--{name}={value}" for name, value in single.items() if value is not None]
        for name, values in (
            ("include", self.include),
            ("define", self.define),
            ("flag", self.flags),
        ):
            words += [f"--{name}={value}" for value in values]
        if self.flush is not None:
            words.append("--flush" if self.flush else "--no-flush")
        return words


def _strings(given: Any) -> tuple[str, ...]:
    many = [given] if isinstance(given, str | os.PathLike) else given or ()
    return tuple(str(each) for each in many)


def _split(names: Iterable[str]) -> tuple[str, ...]:
    """At commas, except in the name of a file that exists."""
    parts = ([name] if os.path.lexists(name) else name.split(",") for name in names)
    return tuple(each.strip() for part in parts for each in part if each.strip())


def _words(flags: Any) -> tuple[str, ...]:
    try:
        return tuple(word for each in _strings(flags) for word in shlex.split(each))
    except ValueError:
        raise InputError(f"the flags {flags!r} have a quote that is not closed") from None


def _as_text(ports: Ports) -> str | None:
    if not isinstance(ports, Mapping):
        return ports or None
    items = []
    for key, value in ports.items():
        fits = isinstance(value, str | int | None)
        require(fits, f"ports[{key!r}]", value, "a name or a whole number")
        items.append(f"{key}={int(value) if isinstance(value, int) else value or 'none'}")
    return ",".join(items) or None


def _defines(given: Any) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        given = [name if value is None else f"{name}={value}" for name, value in given.items()]
    return _strings(given)


def _parameters(given: str | Mapping[str, Any] | None) -> dict[str, Parameter]:
    if isinstance(given, str):
        items = [re.fullmatch(r"\s*(\w+)\s*=\s*(.+?)\s*", each) for each in _ITEM.findall(given)]
        require(all(items), "parameters", given, "like WIDTH=16,MODE=fast")
        return {each[1]: _typed(each[2]) for each in items if each}
    parameters: dict[str, Parameter] = {}
    for name, value in (given or {}).items():
        if isinstance(value, bool | str):
            parameters[name] = value
        elif isinstance(value, os.PathLike):
            parameters[name] = os.fspath(value)
        else:
            need = "a number, a boolean or a string"
            require(isinstance(value, Real), f"the parameter {name}", value, need)
            parameters[name] = int(value) if isinstance(value, Integral) else float(value)
    return parameters


def _typed(text: str) -> Parameter:
    """A number or a boolean, if it reads as one. Quotes keep it a string."""
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    if re.fullmatch(r"0x[\da-f]+", text, re.I):
        return int(text, 16)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text, re.I):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
