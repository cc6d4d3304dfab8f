"""Running several golden receivers on one trial, without doing twice what they have in common."""

import hashlib
from collections import Counter
from collections.abc import Collection

from fadeloop.blocks.chain import Chain, fed_back
from fadeloop.blocks.ports import Streams
from fadeloop.fixed.format import Saturations
from fadeloop.systems.link import Trial
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import leaves
from fadeloop.systems.registry import quantisation_of


def fingerprints(chain: Chain) -> list[bytes]:
    """For each stage, of itself and of all upstream: equal ones give equal streams.

    A lone stage has nothing to share, and gets none.
    """
    if len(chain.stages) == 1:
        return []
    sources: dict[str, bytes] = {}
    prints = []
    for _, block, wires, _ in chain.stages:
        digest = hashlib.sha256(type(block).__qualname__.encode())
        for part in (*leaves(block), *(sources.get(wires[port]) for port in block.inputs)):
            digest.update(part if isinstance(part, bytes) else f"{part!r},".encode())
        prints.append(digest.digest())
        sources |= {wires[port]: prints[-1] + port.encode() for port in block.outputs}
    return prints


class SharedStages:
    """One trial, and what the latest receiver and the first of a batch made of it."""

    def __init__(self, trial: Trial, first: Collection[bytes]) -> None:
        """`first` are that receiver's `fingerprints`."""
        self.trial, self._first = trial, first
        self._known: dict[bytes, tuple[Streams, Saturations]] = {}

    def trace(self, modem: Modem, prints: list[bytes]) -> tuple[Streams, Saturations]:
        """The same as `modem.trace(trial)`, given its receiver's `fingerprints`."""
        if not prints:
            return modem.trace(self.trial)
        known = {key: made for key, made in self._known.items() if key in (*self._first, *prints)}
        self._known = known
        streams, saturations = modem.stimulus(self.trial), Counter[str]()
        for stage, fingerprint in zip(modem.receiver.stages, prints, strict=True):
            if fingerprint not in known:
                counts: Saturations = Counter()
                known[fingerprint] = modem.receiver.step(stage, streams, counts), counts
            made, counts = known[fingerprint]
            streams |= made
            saturations += counts
        # Each stage has run once, with zeros for what is fed back. Seldom is that not enough.
        if any(streams[wire].any() for stage in modem.receiver.stages for wire in fed_back(stage)):
            saturations = Counter()
            streams = modem.receiver.trace(modem.stimulus(self.trial), saturations)
        return quantisation_of(modem).conclude(self.trial, streams, saturations)
