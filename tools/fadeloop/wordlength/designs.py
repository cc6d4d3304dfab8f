"""What a word-length search finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.cost import Cost
from fadeloop.systems.config import Scenario
from fadeloop.systems.quantisation import Variant, varied
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.wordlength.confirmation import Check
from fadeloop.wordlength.cost import estimate
from fadeloop.wordlength.formats import Lengths, Size, total_bits
from fadeloop.wordlength.measurements import Loss
from fadeloop.wordlength.ranges import Ranges
from fadeloop.wordlength.rig import Rig


@dataclass(frozen=True)
class Design:
    variant: Variant
    scenario: Scenario
    """With that variant."""
    formats: dict[str, Format]
    cost: Cost
    checks: Sequence[Check] = ()
    loss: Loss | None = None
    """Of a point on the curve of cost against loss."""
    length: int | None = None
    """Of a uniform design."""

    @classmethod
    def of(cls, rig: Rig, variant: Variant) -> "Design":
        scenario = varied(rig.scenario, variant)
        modem = modem_of(link_of(scenario), rig.estimator)
        return cls(variant, scenario, quantisation_of(modem).formats, estimate(modem))

    @property
    def lengths(self) -> Lengths:
        return {
            name: Size(format.bits, format.exponent_bits) for name, format in self.formats.items()
        }

    @property
    def total_bits(self) -> int:
        return total_bits(self.lengths)

    @property
    def worst(self) -> Loss | None:
        """Of the checks that had errors enough to tell."""
        telling = (
            check.measurement.loss for check in self.checks if check.verdict != "too few errors"
        )
        return max(filter(None, telling), default=None)


@dataclass(frozen=True)
class Result:
    estimator: str
    limit_db: float
    given: Design
    winner: Design
    uniform: Design | None
    """The narrowest that meets the limit, with the scenario's integer and exponent bits."""
    trimmed_uniform: Design | None
    """The same with the winner's, so that only the lengths set the two apart."""
    failures: list[Check]
    """Of the designs that came before the winner."""
    curve: list[Design]
    snr_db: float
    """Of the curve and the ranges: the highest at which there are errors to count."""
    ranges: Ranges
    transmitter_error_db: float | None
    depths: dict[str, int] = field(default_factory=dict)
    """The settings other than formats that the winner has lowered."""
