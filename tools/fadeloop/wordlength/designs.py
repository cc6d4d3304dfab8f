"""What a word-length search finds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.cost import Cost
from fadeloop.sim.losses import Loss
from fadeloop.systems.conditions import Condition
from fadeloop.systems.config import Scenario
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import Variant
from fadeloop.systems.registry import quantisation_of
from fadeloop.wordlength import cost
from fadeloop.wordlength.confirmation import Check, Limits
from fadeloop.wordlength.measurements import Measurement, modem_with
from fadeloop.wordlength.ranges import Ranges
from fadeloop.wordlength.rig import Rig

Kind = Literal["given", "uniform", "trimmed uniform", "searched"]


@dataclass(frozen=True)
class Design:
    kind: Kind
    variant: Variant
    modem: Modem
    length: int | None = None
    """Of a uniform design."""
    checks: Sequence[Check] = ()
    has_margin: bool = False
    """Its checks left a part of each limit for other seeds."""
    shorter: Check | None = None
    """Of a baseline: the check that one bit less fails."""
    synthesised: Cost | None = None
    """By Yosys, if that was asked for."""

    @classmethod
    def of(cls, rig: Rig, kind: Kind, variant: Variant, length: int | None = None) -> "Design":
        """Raises `InputError` if it cannot be built."""
        modem = modem_with(rig.scenario, rig.estimator, tuple(variant.items()))
        return cls(kind, variant, modem, length)

    def changed(self, rig: Rig, settings: Variant) -> "Design":
        other = Design.of(rig, self.kind, {**self.variant, **settings})
        return replace(self, variant=other.variant, modem=other.modem)

    @property
    def scenario(self) -> Scenario:
        return self.modem.link.scenario

    @cached_property
    def formats(self) -> dict[str, Format]:
        return quantisation_of(self.modem).formats

    @property
    def total_bits(self) -> int:
        return sum(each.bits + each.exponent_bits for each in self.formats.values())

    @property
    def cost(self) -> Cost:
        """By the cost model."""
        return cost.estimate(self.modem)

    @property
    def size(self) -> Cost:
        """What designs are compared by: the best count that there is."""
        return self.synthesised or cost.known_part(self.modem)

    @property
    def measurements(self) -> list[Measurement]:
        return [x.measurement for x in self.checks if isinstance(x.measurement, Measurement)]

    @property
    def worst(self) -> Loss | None:
        """Of the checks that had errors enough to tell."""
        pairs = zip(self.checks, self.measurements, strict=True)
        losses = (each.loss for check, each in pairs if check.verdict != "too few errors")
        return max(filter(None, losses), key=lambda loss: loss.loss_db, default=None)

    @property
    def worst_nmse_loss_db(self) -> float | None:
        losses = (each.nmse_loss_db for each in self.measurements)
        return max((each for each in losses if each is not None), default=None)

    @property
    def saturated_words(self) -> dict[str, int]:
        """In all of its checks."""
        counts = (Counter(each.point.saturated_words) for each in self.measurements)
        return dict(sum(counts, Counter[str]()).most_common())


@dataclass(frozen=True, kw_only=True)
class Result:
    estimator: str
    limits: Limits
    given: Design
    winner: Design
    uniform: Design | None
    """The shortest that meets the limits, with the scenario's integer and exponent bits."""
    trimmed_uniform: Design | None
    """The same with those that the search chose, so that only the lengths set the two apart."""
    skipped: dict[str, str]
    """The conditions that do not apply, and why."""
    failures: list[Check]
    """Of the designs that came before the winner."""
    curve: list[tuple[Design, Measurement]]
    hardest: Condition
    """The curve's: that in which the winner's formats do the most harm."""
    foldings: list[Design]
    """The winner at other rates."""
    snr_db: float
    """Of the ranges: the highest at which there are errors to count."""
    ranges: Ranges
    transmitter_error_db: float | None
    searched: list[str]
    """The formats that were free to change."""
    depths: dict[str, int] = field(default_factory=dict)
    """The settings other than formats that the winner has lowered."""

    @property
    def baseline(self) -> Design | None:
        return smallest(self.uniform, self.trimmed_uniform)


def smallest(*designs: Design | None) -> Design | None:
    """That with the fewest LUTs."""
    return min(filter(None, designs), key=lambda each: each.size, default=None)
