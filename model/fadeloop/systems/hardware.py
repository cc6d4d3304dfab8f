"""The `[hardware]` table of a system whose FPGA holds one processor."""

from pydantic import Field

from fadeloop.section import Section
from fadeloop.systems.config import EstimatorName


class Hardware(Section):
    """What the generated HDL is built for."""

    estimator: EstimatorName | None = None
    """The one that the hardware commands take, unless --estimator names another."""


class LanedHardware(Hardware):
    """What the generated HDL is built for."""

    multipliers: int = Field(default=1, ge=1, le=16)
    """The lanes are shared among so many, or among as many as there are lanes."""
