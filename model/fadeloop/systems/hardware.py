"""The `[hardware]` table of a system whose FPGA holds one processor."""

import math

from pydantic import Field

from fadeloop.blocks.processor import Pace
from fadeloop.section import Section
from fadeloop.systems.config import EstimatorName


class Hardware(Section):
    """What the generated HDL is built for."""

    estimator: EstimatorName | None = None
    """The one that the hardware commands take, unless --estimator names another."""
    clocks_per_sample: float | None = Field(default=None, ge=1, le=1e6)
    """The filter gets as few multipliers as keep this pace. Left out, it has no pace to keep."""

    def pace(self, samples: int, /, **commands: float) -> Pace:
        """Of a filter that runs each routine so often for those samples."""
        return Pace(self.clocks_per_sample or math.inf, samples, commands)


class LanedHardware(Hardware):
    """What the generated HDL is built for."""

    multipliers: int = Field(default=1, ge=1, le=16)
    """The fewest that the filter gets, if it has so many lanes to share among them."""
