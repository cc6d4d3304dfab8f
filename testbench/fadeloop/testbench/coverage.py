"""Toggle coverage, from the counts that a Verilator model writes."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

COUNTS = "coverage.dat"
_POINT = re.compile(r"^C '(.*)' (\d+)$", re.M)


class Toggles(NamedTuple):
    share: float
    """Of the rises and falls of all the design's bits, those that happened."""
    missed: tuple[str, ...]
    """The signals with a bit that did not both rise and fall."""


def toggles(texts: Iterable[str], instance: str) -> Toggles | None:
    """Over several runs, in that instance and below it. A module's instances count together."""
    counts = Counter[tuple[str, str, str]]()
    for text in texts:
        for point, count in _POINT.findall(text):
            keys = dict(each.split("\x02", 1) for each in point.split("\x01")[1:])
            if re.search(rf"\.{instance}\b", keys["h"]):
                counts[keys["page"], keys["l"], keys["o"]] += int(count)
    if not counts:
        return None
    missed = dict.fromkeys(
        f"{re.sub(r'.*/|__.*', '', module)}.{re.split(r'[:[]', signal)[0]}"
        for (module, _, signal), count in counts.items()
        if not count
    )
    return Toggles(sum(map(bool, counts.values())) / len(counts), tuple(missed))
