"""Running several golden receivers on one block, without doing twice what they have in common."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from functools import cached_property

import numpy as np

from fadeloop.blocks.ports import Streams
from fadeloop.fixed.format import Format, Saturations
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.grid.trial import GridTrial


def leaves(value: object, seen: dict[int, int] | None = None) -> Iterator[object]:
    """All that a block is made from: its formats, numbers and tables, in a fixed order."""
    seen = {} if seen is None else seen
    if id(value) in seen:
        yield seen[id(value)]
    elif is_dataclass(value) and not isinstance(value, Format):
        seen[id(value)] = len(seen)
        for field in fields(value):
            if field.compare:
                yield from leaves(getattr(value, field.name), seen)
    elif isinstance(value, dict | tuple | list):
        for item in value.items() if isinstance(value, dict) else value:
            yield from leaves(item, seen)
    else:
        yield value.tobytes() if isinstance(value, np.ndarray) else value


class StagedModem(GridModem):
    @cached_property
    def fingerprints(self) -> list[bytes]:
        """For each stage, of itself and of all upstream: equal ones give equal streams."""
        sources: dict[str, bytes] = {}
        prints = []
        for _, block, wires, _ in self.receiver.stages:
            digest = hashlib.sha256()
            for part in (*leaves(block), *(sources.get(wires[port]) for port in block.inputs)):
                digest.update(part if isinstance(part, bytes) else f"{part!r},".encode())
            prints.append(digest.digest())
            sources |= {wires[port]: prints[-1] for port in block.outputs}
        return prints


class SharedStages:
    """One block, and what the first receiver and the latest one made of it."""

    def __init__(self, block: GridTrial) -> None:
        self.block = block
        self._first: dict[bytes, tuple[Streams, Saturations]] = {}
        self._latest = self._first

    def trace(self, modem: StagedModem) -> tuple[Streams, Saturations]:
        """The same as `modem.trace(block)`."""
        known, self._latest = self._first | self._latest, {}
        streams, saturations = modem.stimulus(self.block), Counter(self.block.observation.clipped)
        for stage, fingerprint in zip(modem.receiver.stages, modem.fingerprints, strict=True):
            if fingerprint not in known:
                counts: Saturations = Counter()
                known[fingerprint] = modem.receiver.step(stage, streams, counts), counts
            made, counts = self._latest[fingerprint] = known[fingerprint]
            streams |= made
            saturations += counts
        self._first = self._first or self._latest
        # With every stream given, the receiver has only its own checks left to do.
        observation = replace(self.block.observation)
        observation.cache["front"] = streams, saturations
        return modem.trace(replace(self.block, observation=observation))
