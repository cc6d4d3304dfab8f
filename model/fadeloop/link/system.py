"""What every simulated system provides, so that one runner and one report serve them all."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field, StringConstraints

from fadeloop.arrays import Bits, Complex
from fadeloop.fixed.format import Saturations
from fadeloop.link.statistics import FEWEST_BLOCKS, FEWEST_BLOCKS_TO_STOP, ErrorCount
from fadeloop.section import Section

Backend = Literal["float", "fixed", "rtl", "pluto"]
BACKENDS: tuple[Backend, ...] = get_args(Backend)
SIMULATED = BACKENDS[:-1]
SCENARIO_FORMAT = 1
MOST_POINTS = 200

EstimatorName = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]
_Snr = Annotated[float, Field(ge=-20, le=80)]


class Run(Section):
    """What `fadeloop run` compares. Its options override these."""

    estimators: tuple[EstimatorName, ...] = Field(
        default=("perfect", "ls", "dual-kalman", "dual-hinf"), min_length=1
    )
    """`perfect` is told the true channel, and runs in float only."""
    backends: tuple[Backend, ...] | None = Field(default=None, min_length=1)
    """Left out, each estimator runs in all that it has and this machine can simulate."""
    snr_db: tuple[_Snr, ...] = Field(
        default=(0, 5, 10, 15, 20, 25, 30), min_length=1, max_length=MOST_POINTS
    )
    """The mean received energy of a data QAM symbol over the noise density."""
    bits: int = Field(default=1_000_000, ge=1, le=10**12)
    """At least so many data bits a point."""
    errors: int | None = Field(default=None, ge=1)
    """Go on from there until every receiver has made so many errors."""
    interval: float | None = Field(default=None, gt=0, le=10)
    """Or until each 95 % interval is within this part of its BER, such as 0.2."""
    max_bits: int = Field(default=100_000_000, ge=1, le=10**12)
    """Where a point stops that has not met its errors or interval."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    """The same seed gives the same bits, fading and noise, on any number of cores."""

    def blocks(self, bits_per_block: int) -> tuple[int, int]:
        """The fewest and the most of a point."""
        fewest = max(FEWEST_BLOCKS, -(-self.bits // bits_per_block))
        if self.errors is None and self.interval is None:
            return fewest, fewest
        most = max(fewest, -(-self.max_bits // bits_per_block))
        return min(max(fewest, FEWEST_BLOCKS_TO_STOP), most), most

    def is_met_by(self, count: ErrorCount) -> bool:
        """Whether that has reached either target."""
        if self.errors is not None and count.errors >= self.errors:
            return True
        if self.interval is None or not count.errors:
            return False
        low, high = count.interval()
        return max(count.ber - low, high - count.ber) <= self.interval * count.ber


class Scenario(Section, ABC):
    """The settings of one system. Each system's subclass adds its own tables."""

    description: str = ""
    """One line, for lists and reports."""
    run: Run = Field(default_factory=Run)

    @property
    def identity(self) -> str:
        """Text that differs between any two scenarios that could give different results."""
        return self.model_dump_json()

    @abstractmethod
    def link(self) -> "Link":
        """Make the system ready to simulate."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """One independent realisation of bits, fading and noise. A system adds what was received."""

    bits: Bits
    """The data bits that are scored."""
    channel: Complex
    """The truth that estimates are scored against: (steps, lanes), steps in tracking order."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Reception:
    """What one receiver made of a block."""

    bits: Bits
    symbols: Complex
    """Equalised QAM symbols, flat, for the constellation."""
    channel: Complex | None = None
    """The estimate of `Block.channel`, from receivers that make one and show it."""
    saturations: Saturations = field(default_factory=Counter)
    lost_frames: int = 0
    """From receivers that find their own frames."""
    false_frames: int = 0
    mismatches: int | None = None
    """From hardware: its output words that differ from the golden model's."""
    gaps: int = 0
    """From a radio: the holes that were met in its stream. None of them is in `bits`."""


class Link(ABC):
    """A system's transmitter, channel and floating-point receivers."""

    @property
    @abstractmethod
    def bits_per_block(self) -> int: ...

    @property
    @abstractmethod
    def energy_per_bit(self) -> float:
        """Eb in data QAM symbols, with pilots, auxiliary symbols and prefix charged."""

    @abstractmethod
    def estimators(self, backend: Backend) -> tuple[str, ...]:
        """The estimators that run in that back end."""

    @abstractmethod
    def told(self, estimator: str) -> tuple[str, ...]:
        """All that this receiver is given beyond its samples and settings, such as "timing"."""

    @abstractmethod
    def transmit(self, snr_db: float, rng: np.random.Generator) -> Block: ...

    @abstractmethod
    def receive(self, block: Block, estimator: str) -> Reception: ...

    def cautions(self, estimator: str) -> tuple[str, ...]:
        """Sentences on settings that are allowed, but that this estimator will suffer from."""
        return ()

    def theory(self, snr_db: float) -> float | None:
        """The closed-form BER with a known channel and no self-interference, if there is one."""
        return None


def block_rng(seed: int, snr_db: float, block: int) -> np.random.Generator:
    """A block's own random numbers, whichever worker runs it and whatever else is in the run."""
    point = round(snr_db * 1000) % 2**32
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(point, block)))
