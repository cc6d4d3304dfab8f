"""The settings that every system has."""

from typing import Annotated, Literal, get_args

from pydantic import Field, StringConstraints

from fadeloop.own import IDENTITY
from fadeloop.section import Section
from fadeloop.systems.statistics import FEWEST_BLOCKS, FEWEST_BLOCKS_TO_STOP, ErrorCount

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
    against: str | None = None
    """One of them, with which each of the others is compared block by block."""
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
    target_ber: float = Field(default=1e-2, gt=0, lt=0.5)
    """The BER at which losses are quoted as dB of SNR."""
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


class Scenario(Section):
    """The settings of one system. Each system's subclass adds its own tables."""

    description: str = ""
    """One line, for lists and reports."""
    run: Run = Field(default_factory=Run)

    @property
    def identity(self) -> str:
        """Text that differs between any two scenarios that could give different results."""
        kernel = getattr(dict(self).get("estimator"), "_source", None)
        return f"{self.model_dump_json(context=IDENTITY)} {kernel}"

    @property
    def hardware_estimator(self) -> str:
        """The one that the hardware commands take unless they are given another."""
        return self.run.estimators[-1]

    def unused_settings(self) -> dict[str, str]:
        """The keys that have no effect beside the others, each with words that say when."""
        found = dict(self._unused())
        if (
            getattr(dict(self).get("estimator"), "function", None)
            and "own" not in self.run.estimators
        ):
            found["estimator.function"] = (
                "unless `own` is among the estimators; add --estimator own"
            )
        for table, section in self:
            if isinstance(section, Section):
                found |= {f"{table}.{name}": reason for name, reason in section._unused()}
        return found

    def shortened(self, periods: int) -> dict[str, int]:
        """Overrides that make a frame so many pilot periods, or symbols, long: one for vectors."""
        return {}
