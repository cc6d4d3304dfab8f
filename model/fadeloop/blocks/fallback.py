"""The choice between the tracked pilots and the pilots as they came."""

from dataclasses import dataclass

import numpy as np

from fadeloop.blocks.block import Block, noise
from fadeloop.blocks.ports import Port, Streams
from fadeloop.blocks.window_finder import OUTSIDE
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe

_TEST_PERIODS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Fallback(Block):
    """Gives the tracked pilots, or the plain ones in a period with a path outside the window.

    It takes both in every period, so the tracker runs on and is ready when that path has gone.
    """

    format: Format
    pilots: int

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.complex(self.format, "For each period, the pilots from the tracked modes."),
            "centred_pilots": Port.complex(self.format, "For each period, the pilots as received."),
            "outside": OUTSIDE,
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.complex(self.format, "For each period, one of the two columns.")}

    @property
    def port_beats(self) -> dict[str, float]:
        return dict.fromkeys(("i", "centred_pilots", "o"), self.pilots) | {"outside": 1}

    @property
    def frame_beats(self) -> int:
        return _TEST_PERIODS * self.pilots

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        outside = streams["outside"].repeat(self.pilots, axis=0)
        return {"o": np.where(outside, streams["centred_pilots"], streams["i"])}

    def stimulus(self, rng: np.random.Generator) -> Streams:
        columns = {n: noise(rng, self.inputs[n], self.frame_beats) for n in ("i", "centred_pilots")}
        return columns | {"outside": rng.permutation(_TEST_PERIODS)[:, None] % 2}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """A link's own frames seldom have a path outside."""
        return [self.stimulus(rng)]

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        outside = raw["outside"].repeat(self.pilots)
        tracked, plain = (signals[name].reshape(2, -1) for name in ("i", "centred_pilots"))
        return {"o": np.where(outside, plain, tracked)}
