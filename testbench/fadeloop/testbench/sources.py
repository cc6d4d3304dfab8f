"""The user's HDL files: their text, their top and its ports."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fadeloop.errors import FadeloopError, InputError, MissingToolError, require
from fadeloop.testbench import simulators
from fadeloop.testbench.cache import cached
from fadeloop.testbench.simulators import HEADER, VERILOG, VHDL, Simulator, Wire
from fadeloop.text import read_text

LARGEST_FILE = 200_000_000
_DEEPEST_INCLUDE = 20
_FILE_NAME = re.compile(r'(`include\s*)?"([^"\n\\]{1,200}\.\w+)"')

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class Sources:
    texts: Mapping[str, str]
    """By the name of each file's copy in a build."""
    top: str
    parameters: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def read(
        cls,
        files: Files,
        top: str | None,
        usual_top: str,
        parameters: Mapping[str, int] | None = None,
    ) -> "Sources":
        """Without `top` it is `usual_top`, or else the one module that no other instantiates."""
        given = [files] if isinstance(files, str | os.PathLike) else files
        paths, texts = [Path(each) for each in given], dict[str, str]()
        for path in paths:
            known = path.suffix.lower() in (*VERILOG, *VHDL, HEADER, ".svh")
            require(known, "a source", str(path), "a .v, .sv, .vhd or .vhdl file")
            is_header = path.suffix.lower() in (HEADER, ".svh")
            _copy(path, [each.parent for each in paths], texts, depth=int(is_header))
        require(paths, "sources", paths, "one file or more")
        languages = {name.endswith(VHDL) for name in texts}
        require(len(languages) == 1, "sources", [*map(str, paths)], "all Verilog or all VHDL")
        for name, value in (parameters or {}).items():
            require(isinstance(value, int), f"the parameter {name}", value, "a whole number")
        defined, tops = _modules(texts)
        wanted = top or (usual_top if usual_top in defined or len(tops) != 1 else tops[0])
        wanted = wanted.lower() if True in languages else wanted
        if wanted not in defined:
            kind = "entity" if True in languages else "module"
            raise InputError(
                f"no {kind} is named {wanted} in {', '.join(map(str, paths))}; "
                + (f"the top must be one of {', '.join(defined)}" if defined else "there is none")
            )
        return cls(texts, wanted, dict(parameters or {}))

    @property
    def is_vhdl(self) -> bool:
        return any(name.endswith(VHDL) for name in self.texts)

    def wires(self, simulator: Simulator) -> dict[str, Wire]:
        """The top's ports, as that simulator elaborates them."""

        def note(folder: Path) -> None:
            found = simulators.ports(simulator, folder, self.texts, self.top, self.parameters)
            (folder / "ports.json").write_text(json.dumps(found))

        try:
            folder = cached("ports", (simulators.version(simulator), self), note)
        except MissingToolError:
            raise
        except FadeloopError as error:
            raise InputError(str(error)) from None
        found = json.loads((folder / "ports.json").read_text())
        return {name: Wire(*each) for name, each in found.items()}


def read_sources(
    files: Files | None,
    top: str | None,
    usual_top: str,
    ports: object,
    parameters: Mapping[str, int] | None,
) -> Sources | None:
    """None if the generated Verilog is meant."""
    if files is None and (top or ports or parameters):
        raise InputError("a top, ports and parameters are for your own HDL; give its sources too")
    return None if files is None else Sources.read(files, top, usual_top, parameters)


def _copy(path: Path, folders: list[Path], texts: dict[str, str], depth: int) -> str:
    """Add a file and all that it includes, and give its copy's name.

    Builds and simulations run in other folders, so a table for `$readmemh` gets its whole path.
    """

    def located(found: re.Match[str]) -> str:
        places = (folder / found[2] for folder in (path.parent, *folders, Path()))
        if (place := next(filter(os.path.isfile, places), None)) is None:
            return found[0]
        if not found[1]:
            return f'"{place.resolve()}"'
        if depth > _DEEPEST_INCLUDE:  # files that include one another, behind guards
            return ""
        return f'`include "{_copy(place, folders, texts, depth + 1)}"'

    text = _FILE_NAME.sub(located, read_text(path, limit_bytes=LARGEST_FILE))
    plain = re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII) + path.suffix.lower()
    hidden = HEADER if depth and not plain.endswith(HEADER) else ""
    name = f"{hashlib.sha256(text.encode()).hexdigest()[:12]}-{plain}{hidden}"
    texts[name] = text
    return name


def _modules(texts: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Those that are defined, and those of them that nothing instantiates."""
    text = "\n".join(texts.values())
    if any(name.endswith(VHDL) for name in texts):
        text = re.sub(r"--.*|/\*[\s\S]*?\*/", "", text.lower())
        defined = re.findall(r"\bentity\s+(\w+)\s+is\b", text)
        used = re.findall(r"(?:\bentity\s+\w+\.|\bcomponent\s+)(\w+)", text)
    else:
        text = re.sub(r'"[^"\n]*"|//.*|/\*[\s\S]*?\*/|\bendmodule\s*:\s*\w+', "", text)
        definition = re.compile(r"\bmodule\s+(?:automatic\s+)?(\w+)")
        defined = definition.findall(text)
        used = re.findall(r"(\w+)(?:\s*#|\s+[\w\\]\S*\s*[(\[])", definition.sub("", text))
    return defined, [name for name in defined if name not in used]
