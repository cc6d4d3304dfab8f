"""Running links from Python: `sim.run` gives `Results`, and `sim.load` opens saved ones."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fadeloop.sim.results import Results, load
    from fadeloop.sim.runs import run

__all__ = ["Results", "load", "run"]


def __getattr__(name: str) -> Any:
    """Imported on first use, since workers and other commands need only a part of this package."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'runs' if name == 'run' else 'results'}"), name)


def __dir__() -> list[str]:
    return __all__
