"""Which estimator runs in which back end, and the receiver that each pair stands for."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fadeloop.errors import InputError
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridLink
from fadeloop.link.system import BACKENDS, Backend, Block, Link, Reception, Run

Receiver = Callable[[Block], Reception]


class Pair(NamedTuple):
    estimator: str
    backend: Backend


def plan(link: Link, run: Run) -> tuple[list[Pair], list[str]]:
    """The pairs that a run asks for, and a note on whatever had to be left out."""
    known = link.estimators("float")
    pairs = []
    for estimator in dict.fromkeys(run.estimators):
        if estimator not in known:
            raise InputError(
                f"estimator {estimator!r} does not suit this scenario; these do: {', '.join(known)}"
            )
        for backend in dict.fromkeys(run.backends or BACKENDS):
            suited = link.estimators(backend)
            if estimator in suited:
                pairs.append(Pair(estimator, backend))
            elif run.backends and not (estimator == "perfect" and "float" in run.backends):
                others = f"these do: {', '.join(suited)}" if suited else "here only float runs"
                raise InputError(
                    f"estimator {estimator!r} does not run in the {backend} back end; {others}"
                )
    return pairs, []


def receiver(link: Link, pair: Pair) -> Receiver:
    if pair.backend == "float":
        return partial(link.receive, estimator=pair.estimator)
    assert isinstance(link, GridLink)
    return GoldenReceiver(link, pair.estimator)
