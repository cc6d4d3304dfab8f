"""What a word-length search finds."""

from collections.abc import Sequence
from dataclasses import dataclass

from fadeloop.fixed.format import Format
from fadeloop.link.grid.settings import GridScenario
from fadeloop.studies.backends import golden_receiver
from fadeloop.studies.quantisation.cells import Cost
from fadeloop.studies.quantisation.confirmation import Check
from fadeloop.studies.quantisation.cost import estimate
from fadeloop.studies.quantisation.ranges import Ranges
from fadeloop.studies.quantisation.rig import Rig
from fadeloop.studies.quantisation.trials import Loss, Variant, varied
from fadeloop.studies.quantisation.words import Lengths, Size, total_bits, words_in_use


@dataclass(frozen=True)
class Design:
    variant: Variant
    scenario: GridScenario
    """With that variant."""
    words: dict[str, Format]
    cost: Cost
    checks: Sequence[Check] = ()
    loss: Loss | None = None
    """Of a point on the curve of cost against loss."""
    length: int | None = None
    """Of a uniform design."""

    @classmethod
    def of(cls, rig: Rig, variant: Variant) -> "Design":
        scenario = varied(rig.scenario, variant)
        golden = golden_receiver(scenario.link(), rig.estimator)
        return cls(variant, scenario, words_in_use(golden), estimate(golden))

    @property
    def lengths(self) -> Lengths:
        return {name: Size(word.bits, word.exponent_bits) for name, word in self.words.items()}

    @property
    def total_bits(self) -> int:
        return total_bits(self.lengths)

    @property
    def worst(self) -> Loss | None:
        """Of the checks that had errors enough to tell."""
        told = (check.trial.loss for check in self.checks if check.verdict != "too few errors")
        return max(filter(None, told), default=None)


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
