"""The user's HDL files: their text, their top and its ports."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from fadeloop.cache import cached
from fadeloop.errors import FadeloopError, InputError, MissingToolError, require
from fadeloop.testbench import simulators, vhdl
from fadeloop.testbench.cache import source_digest
from fadeloop.testbench.file_lists import File, Listing
from fadeloop.testbench.messages import Messages
from fadeloop.testbench.project import Parameter, Project
from fadeloop.testbench.simulators import VERILOG, VHDL, Simulator, Wire
from fadeloop.text import read_text
from fadeloop.writing import write_file

LARGEST_FILE = 200_000_000
_HEADERS = ".vh", ".svh", ".h", ".inc", ".svi"
_DEEPEST_INCLUDE = 20
_FILE_NAME = re.compile(r'`include\s*"([^"\n]+)"|"([^"\n\\]{1,200}\.\w+)"')
_NOT_CODE = re.compile(r'"[^"\n]*"|//.*|/\*[\s\S]*?\*/')
_SYSTEMVERILOG = re.compile(
    r"\b(always_(ff|comb|latch)|typedef|endpackage|endinterface)\b|\b(logic|int|bit)\s+[\[\w]"
    r"|\bassert\s*(\(|property)|\$(error|fatal|warning|info|bits)\b|::|\+\+|(?<!\w)'[01{]"
)
# With a unit beyond 1 ns, a delay such as `#1` would outlast the bench's clock.
_LONG_UNIT = r"(?:1\d*\s*[mu]?s|10+\s*ns)\b"
_LONG_TIMESCALE = re.compile(rf"(`timescale|\btimeunit)\s+{_LONG_UNIT}(\s*/\s*\d+\s*\w+)?")
_LONG_PRECISION = re.compile(rf"\btimeprecision\s+{_LONG_UNIT}")


@dataclass(frozen=True)
class Sources:
    texts: Mapping[str, str]
    """By the name of each file's copy in a build."""
    top: str
    parameters: Mapping[str, str] = field(default_factory=dict)
    """As Verilog writes them. A VHDL top has its generics in its text."""
    flags: tuple[str, ...] = ()

    @classmethod
    def read(cls, project: Project, usual_top: str) -> "Sources":
        """With no `top` it is `usual_top`, or else the one module that no other instantiates."""
        listing = Listing.of(project)
        copies = _Copies(listing)
        texts, is_vhdl = copies.texts, copies.is_vhdl
        defined, used = _modules(texts)
        tops = [name for name in defined if name not in used]
        top = project.top or (usual_top if usual_top in defined or len(tops) != 1 else tops[0])
        top = top.lower() if is_vhdl else top
        if top not in defined:
            raise InputError(
                f"no {'entity' if is_vhdl else 'module'} is named {top} in "
                f"{', '.join(project.sources)}; "
                + (f"the top must be one of {', '.join(defined)}" if defined else "there is none")
            )
        values = {name: copies.with_whole_path(value) for name, value in project.parameters}
        if is_vhdl:
            home = simulators.home_of(texts, top)
            texts[home] = vhdl.with_generics(texts[home], top, values)
            return cls(texts, top, flags=tuple(listing.flags))
        literals = {name: _verilog_literal(value) for name, value in values.items()}
        return cls(texts, top, literals, tuple(listing.flags))

    @property
    def is_vhdl(self) -> bool:
        return any(name.endswith(VHDL) for name in self.texts)

    def elaborated(self, simulator: Simulator) -> "Elaborated":
        """A `.v` file is Verilog-2005 if that compiles, and otherwise SystemVerilog."""
        try:
            return self._elaborated(simulator)
        except InputError as error:
            plain = [name for name in self.texts if name.endswith(".v")]
            newer = [n for n in plain if _SYSTEMVERILOG.search(_NOT_CODE.sub("", self.texts[n]))]
            for renamed in newer, plain:
                texts = {_as(n, ".sv") if n in renamed else n: t for n, t in self.texts.items()}
                try:
                    return replace(self, texts=texts)._elaborated(simulator)
                except InputError as other:
                    error = other if renamed is newer else error
            raise error from None

    def _elaborated(self, simulator: Simulator) -> "Elaborated":
        def note(folder: Path) -> None:
            try:
                found = simulators.ports(
                    simulator, folder, self.texts, self.top, self.parameters, self.flags
                )
            except MissingToolError:
                raise
            except FadeloopError as error:
                raise InputError(str(error)) from None
            write_file(folder / "ports.json", json.dumps(found))

        folder = cached("ports", (simulators.version(simulator), source_digest(), self), note)
        found, log = json.loads((folder / "ports.json").read_text())
        wires = {name: Wire(*each) for name, each in found.items()}
        return Elaborated(self, wires, tuple(Messages.of(log).warnings))


class Elaborated(NamedTuple):
    sources: Sources
    """In the language that compiled."""
    wires: dict[str, Wire]
    """The top's ports."""
    warnings: tuple[str, ...]


class _Copies:
    """Each file and all that it includes, under names that change whenever a text does."""

    def __init__(self, listing: Listing) -> None:
        files = listing.files
        require(files, "sources", [], "one file or more")
        for path, library in files:
            known = path.suffix.lower() in (*VERILOG, *VHDL, *_HEADERS)
            require(known, "a source", str(path), "a .v, .sv, .vhd or .vhdl file, or a .f list")
            in_library = not library or path.suffix.lower() in VHDL
            require(in_library, f"a file of the library {library}", str(path), "VHDL")
        languages = {path.suffix.lower() in VHDL for path, _ in files}
        names = [str(path) for path, _ in files]
        require(len(languages) == 1, "sources", names, "all Verilog or all VHDL")
        self.is_vhdl = languages.pop()
        if self.is_vhdl and listing.defines:
            raise InputError("VHDL has no macros to define; set its generics with --parameters")

        self._folders = [*listing.include, *(path.parent for path, _ in files), listing.folder]
        self._included: set[Path] = set()
        self.texts: dict[str, str] = {}
        headers = [each for each in files if each.path.suffix.lower() in _HEADERS]
        for file in (each for each in files if each not in headers):
            self._copy(file)
        self._add_modules_from(listing.module_folders)
        # A header that nothing includes holds macros for all the files, so it goes before them.
        later, self.texts = self.texts, {}
        if listing.defines:
            lines = (f"`define {name} {value}\n" for name, value in listing.defines.items())
            self._keep(File(Path("defines.v")), self._with_paths("".join(lines), Path(), 0))
        for file in headers:
            if file.path.resolve() not in self._included:
                self._copy(file, ".sv" if file.path.suffix.lower().startswith(".sv") else ".v")
        self.texts |= later

    def with_whole_path(self, value: Parameter) -> Parameter:
        """A string that names a table must still find it from another folder."""
        named = isinstance(value, str) and _FILE_NAME.fullmatch('"{}"'.format(value.strip('"')))
        place = self._find(named[2], self._folders[-1]) if named else None
        return f'"{place.resolve()}"' if place else value

    def _add_modules_from(self, folders: Sequence[Path]) -> None:
        tried: set[str] = set()
        while folders:
            defined, used = _modules(self.texts)
            if not (lacking := sorted(set(used) - set(defined) - tried)):
                return
            tried.update(lacking)
            for name in lacking:
                places = (folder / f"{name}{suffix}" for folder in folders for suffix in VERILOG)
                if place := next(filter(os.path.isfile, places), None):
                    self._copy(File(place))

    def _copy(self, file: File, suffix: str = "", depth: int = 0) -> str:
        text = read_text(file.path, limit_bytes=LARGEST_FILE)
        if not self.is_vhdl:
            text = _LONG_TIMESCALE.sub(
                lambda found: f"{found[1]} 1ns{'/1ps' * bool(found[2])}", text
            )
            text = _LONG_PRECISION.sub("timeprecision 1ps", text)
        return self._keep(file, self._with_paths(text, file.path.parent, depth), suffix)

    def _keep(self, file: File, text: str, suffix: str = "") -> str:
        path, digest = file.path, hashlib.sha256(text.encode()).hexdigest()[:12]
        plain = re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII) + path.suffix.lower()
        library = f"{file.library}." if file.library else ""
        name = _as(f"{library}{digest}-{plain}", suffix)
        self.texts[name] = text
        return name

    def _with_paths(self, text: str, beside: Path, depth: int) -> str:
        """Builds and simulations run elsewhere, so a table for `$readmemh` gets its whole path."""

        def located(found: re.Match[str]) -> str:
            if (place := self._find(found[1] or found[2], beside)) is None:
                return found[0]
            if found[2]:
                return f'"{place.resolve()}"'
            if depth > _DEEPEST_INCLUDE:  # files that include one another, behind guards
                return ""
            self._included.add(place.resolve())
            return f'`include "{self._copy(File(place), ".vh", depth + 1)}"'

        return _FILE_NAME.sub(located, text)

    def _find(self, name: str, beside: Path) -> Path | None:
        places = (folder / name for folder in (beside, *self._folders))
        return next(filter(os.path.isfile, places), None)


def _as(name: str, suffix: str) -> str:
    """The name under which a build takes that file for one of another kind."""
    return name if name.endswith(suffix) else f"{name.removesuffix('.as.v')}.as{suffix}"


def _verilog_literal(value: Parameter) -> str:
    if isinstance(value, str):
        as_written = re.fullmatch(r"\".*\"|\d*'[sS]?[bodhBODH][\w?]+", value)
        return value if as_written else json.dumps(value)
    if isinstance(value, float):
        return f"{value:.17e}"
    if -(1 << 31) <= value < 1 << 31:
        return f"{value:d}"
    bits = max(value.bit_length() + 1, 64)
    return f"{bits}'sh{value % (1 << bits):x}"


def _modules(texts: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Those that are defined, and the names that may be instantiated."""
    text = "\n".join(texts.values())
    if any(name.endswith(VHDL) for name in texts):
        text = re.sub(r"--.*|/\*[\s\S]*?\*/", "", text.lower())
        defined = re.findall(r"\bentity\s+(\w+)\s+is\b", text)
        used = re.findall(r"(?:\bentity\s+\w+\.|\bcomponent\s+)(\w+)", text)
    else:
        text = re.sub(r"\bendmodule\s*:\s*\w+", "", _NOT_CODE.sub("", text))
        definition = re.compile(r"\bmodule\s+(?:automatic\s+)?(\w+)")
        defined = definition.findall(text)
        used = re.findall(r"(\w+)(?=\s*#|\s+[\w\\]\S*\s*[(\[])", definition.sub("", text))
    return defined, used
