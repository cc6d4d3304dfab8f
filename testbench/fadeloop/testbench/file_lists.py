"""The files, folders and macros of a project, with its `.f` file lists read."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fadeloop.errors import InputError, require
from fadeloop.testbench.project import Project
from fadeloop.text import read_text

_SUFFIXES = ".f", ".vc", ".flist", ".lst"
_LARGEST_LIST = 10_000_000
_WORD_OR_COMMENT = re.compile(r'/\*[\s\S]*?\*/|(?://|#).*|((?:"[^"\n]*"|(?!//\s)\S)+)')
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|\((\w+)\)|(\w+))")
_WITH_AN_ARGUMENT = "-f", "-F", "-v", "-y", "-I", "-D", "-incdir"
# The language is found by trying, and the bench sets the time unit.
_NEEDLESS = re.compile(r"-sv|-sverilog|\+v2k|\+libext\+.*|[-+]timescale[=+].*|\\")


class File(NamedTuple):
    path: Path
    library: str = ""
    """Of VHDL, if it is not `work`."""


@dataclass
class Listing:
    folder: Path
    """Where the project's relative paths start."""
    files: list[File] = field(default_factory=list)
    include: list[Path] = field(default_factory=list)
    module_folders: list[Path] = field(default_factory=list)
    """In which a missing module is looked for by its name."""
    defines: dict[str, str] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    """Those that only the simulator understands."""

    @classmethod
    def of(cls, project: Project) -> "Listing":
        listing = cls(project.folder)
        for name in project.include:
            listing.include.append(listing._folder(name, ()))
        for name in project.sources:
            listing._add_file(name, ())
        listing._add_words(project.flags, ())
        for each in project.define:
            listing._define(each)
        return listing

    def _add_file(self, name: str, lists: tuple[Path, ...]) -> None:
        """`lists` are those that led here, the innermost last."""
        library, path = "", self._located(name, lists)
        if not path.exists() and (named := re.fullmatch(r"([A-Za-z]\w*):(.+)", name)):
            library, path = named[1].lower(), self._located(named[2], lists)
        if lists and not path.is_file():
            raise InputError(f"{lists[-1]} names {name}, and there is no such file")
        if path.suffix.lower() not in _SUFFIXES:
            self.files.append(File(path, library))
            return
        first = len(self.files)
        self._add_list(path, lists)
        self.files[first:] = [File(each, own or library) for each, own in self.files[first:]]

    def _add_list(self, path: Path, lists: tuple[Path, ...]) -> None:
        if any(path.resolve() == each.resolve() for each in lists):
            raise InputError(f"the file list {path} includes itself")
        self._add_words(_words(path), (*lists, path))

    def _add_words(self, words: Iterable[str], lists: tuple[Path, ...]) -> None:
        """Those of a file list, or else the simulator's flags."""
        rest = iter(words)
        for word in rest:
            if word in _WITH_AN_ARGUMENT:
                option, values = word, [next(rest, "")]
            elif word.startswith(("+incdir+", "+define+")):
                option = "-I" if word.startswith("+incdir+") else "-D"
                values = re.findall(r'(?:"[^"]*"|[^+])+', word)[1:]
            elif word.startswith(("-I", "-D")):
                option, values = word[:2], [word[2:]]
            else:
                self._add_other(word, lists)
                continue
            for value in values:
                require(value, f"the argument of {word}", value, "given")
                self._add_option(option, value, lists)

    def _add_option(self, option: str, value: str, lists: tuple[Path, ...]) -> None:
        if option == "-D":
            self._define(value)
        elif option == "-v":
            self._add_file(value, lists)
        elif option in ("-f", "-F"):
            self._add_list(self._located(value, lists), lists)
        else:
            folders = self.module_folders if option == "-y" else self.include
            folders.append(self._folder(value, lists))

    def _add_other(self, word: str, lists: tuple[Path, ...]) -> None:
        if _NEEDLESS.fullmatch(word):
            return
        if not lists:
            self.flags.append(word)
        elif word.startswith(("-", "+")):
            raise InputError(
                f"{lists[-1]} has the option {word}; a file list may have +incdir+, +define+, -f, "
                "-v and -y, so give any other with --flag"
            )
        else:
            self._add_file(word, lists)

    def _define(self, text: str) -> None:
        found = re.fullmatch(r"([A-Za-z_]\w*)(?:=(.*))?", text)
        require(found, "a define", text, "NAME or NAME=VALUE")
        assert found
        self.defines[found[1]] = "1" if found[2] is None else found[2]

    def _folder(self, name: str, lists: tuple[Path, ...]) -> Path:
        path = self._located(name, lists)
        where = f"a folder in {lists[-1]}" if lists else "an include folder"
        require(path.is_dir(), where, name, "one that exists")
        return path

    def _located(self, name: str, lists: tuple[Path, ...]) -> Path:
        """Beside the list that names it, or else beside an outer one or in the working folder."""
        here = Path() if self.folder == Path.cwd() else self.folder
        name = name.replace('"', "").replace("\\", "/") if lists else name
        places = [*(each.parent / name for each in reversed(lists)), here / name]
        return next(filter(os.path.exists, places), places[0])


def _words(path: Path) -> Iterator[str]:
    def value(found: re.Match[str]) -> str:
        name = found[1] or found[2] or found[3]
        if name not in os.environ:
            raise InputError(f"{path} uses ${name}, which is not set")
        return os.environ[name]

    for word in _WORD_OR_COMMENT.findall(read_text(path, limit_bytes=_LARGEST_LIST)):
        if word:
            yield _VARIABLE.sub(value, word)
