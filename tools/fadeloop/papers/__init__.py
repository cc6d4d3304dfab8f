"""The papers' experiments. Each module here has a `PAPER`."""

from importlib import import_module

from fadeloop.errors import InputError
from fadeloop.papers.experiment import Paper

NAMES = ("abdo", "aldababseh", "hijazi", "prefix", "poveda", "beyond")


def paper(name: str) -> Paper:
    if name not in NAMES:
        raise InputError(f"no paper is named {name!r}; they are {', '.join(NAMES)}")
    return import_module(f"{__name__}.{name}").PAPER
