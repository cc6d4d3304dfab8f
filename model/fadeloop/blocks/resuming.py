"""Giving a block its streams a piece at a time, with the results that it has for all at once."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Chain
from fadeloop.blocks.dc_blocker import DcBlocker
from fadeloop.blocks.kernel import KernelBlock
from fadeloop.blocks.ports import Port, Register, Streams
from fadeloop.fixed.format import Saturations

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class History:
    """The state of a block that cannot tell its own: all that it has taken since its reset."""

    taken: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    given: Mapping[str, int] = field(default_factory=dict)
    saturations: Saturations = field(default_factory=Counter)

    def extended(
        self, run: Callable[[Arrays, Saturations], Arrays], piece: Arrays, counts: Saturations
    ) -> tuple[Arrays, "History"]:
        """What this piece adds. It costs a run from the reset."""
        taken = {
            port: np.concatenate([self.taken.get(port, beats[:0]), beats])
            for port, beats in piece.items()
        }
        saturations: Saturations = Counter()
        made = run(taken, saturations)
        counts.update(saturations - self.saturations)
        new = {port: beats[self.given.get(port, 0) :] for port, beats in made.items()}
        return new, History(taken, {port: len(beats) for port, beats in made.items()}, saturations)


class _Resumed(Block):
    """Each call goes on from the last `advance`, so a chain's loop may repeat one."""

    continuous = True

    def __init__(self, block: Block) -> None:
        self._block = block
        self._state: Any = None
        self._next: Any = None

    @property
    def inputs(self) -> dict[str, Port]:
        return self._block.inputs

    @property
    def outputs(self) -> dict[str, Port]:
        return self._block.outputs

    @property
    def registers(self) -> dict[str, Register]:
        return self._block.registers

    @property
    def feedback(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._block.feedback

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        block, state = self._block, self._state
        if isinstance(block, KernelBlock) and block.program is None:
            self._next = state.copy() if state else block.model()
            return block.resume(self._next, streams, saturations)
        if isinstance(block, DcBlocker) and type(block).compute is DcBlocker.compute:
            self._next = np.zeros(2, np.int64) if state is None else state.copy()
            return {"o": block.resume(streams["i"], self._next)}
        made, self._next = (state or History()).extended(block, streams, saturations)
        return made

    def advance(self) -> None:
        self._state = self._next


class Resuming:
    """A chain after a reset. Its continuous blocks keep their state from one call to the next."""

    def __init__(self, chain: Chain) -> None:
        stages = [
            stage._replace(block=_Resumed(stage.block)) if stage.block.continuous else stage
            for stage in chain.stages
        ]
        self._chain = replace(chain, stages=stages)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        made = self._chain(streams, saturations)
        for stage in self._chain.stages:
            if isinstance(stage.block, _Resumed):
                stage.block.advance()
        return made
