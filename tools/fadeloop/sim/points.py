"""Scoring receptions, and adding the scores up into a point of a BER curve."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field, fields, replace
from operator import eq
from typing import Any, NamedTuple, Self

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.fixed.format import Saturations
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.statistics import ErrorCount

_NOTABLE_FALLBACK = 0.1  # paths that only just fit the window cause a few per cent


@dataclass(frozen=True, kw_only=True)
class Point:
    """One estimator in one back end at one SNR. docs/files.md explains the fields."""

    estimator: str
    backend: Backend
    snr_db: float
    ebn0_db: float
    bits: int
    errors: int
    ber: float
    ber_low: float
    ber_high: float
    ber_theory: float | None
    blocks: int
    lost_frames: int
    false_frames: int
    nmse_db: float | None
    saturations: int
    saturated_words: dict[str, int]
    mismatches: int | None
    gaps: int
    told: tuple[str, ...]
    packets: int | None = None
    packet_errors: int | None = None
    per: float | None = None
    per_low: float | None = None
    per_high: float | None = None
    fades: float | None = None
    varied: dict[str, Any] = field(default_factory=dict)
    block_errors: list[int] = field(default_factory=list)
    loss_causes: dict[str, int] = field(default_factory=dict)
    checksums: list[int] = field(default_factory=list)
    fallback_share: float | None = None

    def row(self) -> dict[str, Any]:
        return asdict(self) | {"told": list(self.told), "infeasible": None}


class Infeasible(NamedTuple):
    """In a point's place, where no H-infinity filter exists at the scenario's gamma."""

    estimator: str
    backend: Backend
    snr_db: float
    varied: dict[str, Any]
    reason: str

    def row(self) -> dict[str, Any]:
        """It has a point's keys, and no figures."""
        known: dict[str, Any] = self._asdict() | {"told": []}
        row = {each.name: known.get(each.name) for each in fields(Point)}
        return row | {"infeasible": self.reason}


class Score(NamedTuple):
    """Of one receiver on one block."""

    errors: int
    error_energy: float
    channel_energy: float
    saturations: Saturations
    lost_frames: int
    false_frames: int
    mismatches: int | None
    gaps: int
    packets: int = 0
    packet_errors: int = 0
    infeasible: str = ""
    """Why the receiver gave nothing."""
    loss_cause: str = ""
    fallback_share: float | None = None

    @classmethod
    def refused(cls, reason: str) -> Self:
        return cls(0, 0.0, 0.0, Counter(), 0, 0, None, 0, infeasible=reason)

    @classmethod
    def of(cls, trial: Trial, reception: Reception) -> Self:
        truth, estimate = trial.channel, reception.channel
        return cls(
            errors=int(np.count_nonzero(reception.bits != trial.bits)),
            error_energy=0.0 if estimate is None else _energy(estimate - truth),
            channel_energy=0.0 if estimate is None else _energy(truth),
            saturations=trial.clipped + Counter(reception.saturations),
            lost_frames=reception.lost_frames,
            loss_cause=reception.loss_cause,
            false_frames=reception.false_frames,
            fallback_share=reception.fallback_share,
            mismatches=reception.mismatches,
            gaps=reception.gaps,
            packets=len(trial.payloads),
            packet_errors=len(trial.payloads) - sum(map(eq, trial.payloads, reception.payloads)),
        )


@dataclass
class Accumulator:
    """The sum of one receiver's scores."""

    count: ErrorCount
    error_energy: float = 0.0
    channel_energy: float = 0.0
    saturations: Saturations = field(default_factory=Counter)
    lost_frames: int = 0
    false_frames: int = 0
    mismatches: int | None = None
    gaps: int = 0
    packets: ErrorCount | None = None
    block_errors: list[int] = field(default_factory=list)
    infeasible: str = ""
    """From the first block that was."""
    loss_causes: dict[str, int] = field(default_factory=dict)
    fallback_sum: float = 0.0
    fallback_blocks: int = 0
    """The blocks that showed their share of fallback."""

    def add(self, score: Score) -> None:
        self.count.add(score.errors)
        self.block_errors.append(score.errors)
        self.infeasible = self.infeasible or score.infeasible
        self.error_energy += score.error_energy
        self.channel_energy += score.channel_energy
        self.saturations.update(score.saturations)
        self.lost_frames += score.lost_frames
        if cause := score.loss_cause:
            self.loss_causes[cause] = self.loss_causes.get(cause, 0) + score.lost_frames
        self.false_frames += score.false_frames
        self.gaps += score.gaps
        if score.fallback_share is not None:
            self.fallback_sum += score.fallback_share
            self.fallback_blocks += 1
        if score.packets:
            self.packets = self.packets or ErrorCount(score.packets)
            self.packets.add(score.packet_errors)
        if score.mismatches is not None:
            self.mismatches = (self.mismatches or 0) + score.mismatches

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "count": vars(self.count),
            "packets": self.packets and vars(self.packets),
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        count, saturations = ErrorCount(**saved["count"]), Counter(saved["saturations"])
        packets = ErrorCount(**saved["packets"]) if saved.get("packets") else None
        return replace(cls(**saved), count=count, saturations=saturations, packets=packets)

    def point(self, link: Link, estimator: str, backend: Backend, snr_db: float) -> Point:
        low, high = self.count.interval()
        if self.packets and not self.count.errors:  # a decoder's errors come a packet at a time
            low, high = replace(self.packets, errors=0, sum_of_squares=0).interval()
        nmse = self.error_energy / self.channel_energy if self.channel_energy else 0
        fallback_share = self.fallback_sum / self.fallback_blocks if self.fallback_blocks else None
        return Point(
            estimator=estimator,
            backend=backend,
            snr_db=float(snr_db),
            ebn0_db=snr_db + 10 * math.log10(link.energy_per_bit),
            bits=self.count.bits,
            errors=self.count.errors,
            ber=self.count.ber,
            ber_low=low,
            ber_high=high,
            ber_theory=link.theory(snr_db),
            blocks=self.count.blocks,
            lost_frames=self.lost_frames,
            loss_causes=dict(self.loss_causes),
            false_frames=self.false_frames,
            nmse_db=10 * math.log10(nmse) if 0 < nmse < math.inf else None,
            saturations=self.saturations.total(),
            saturated_words=dict(sorted(self.saturations.items())),
            mismatches=self.mismatches,
            gaps=self.gaps,
            told=link.side_information(estimator),
            block_errors=list(self.block_errors),
            fallback_share=fallback_share,
            **_packet_rates(self.packets) if self.packets else {},
        )


def fallback_warnings(estimator: str, share: float | None, place: str = "") -> list[str]:
    """One if the estimator fell back for a notable share of the time, and otherwise none."""
    if share is None or share < _NOTABLE_FALLBACK:
        return []
    where = f" at {place}" if place else ""
    return [
        f"Paths lay outside the delay window, so {estimator} fell back on least squares in "
        f"{100 * share:.0f} % of the pilot periods{where}. A smaller "
        "pilots.every_subcarriers would widen the window."
    ]


def _packet_rates(count: ErrorCount) -> dict[str, Any]:
    names = "packets", "packet_errors", "per", "per_low", "per_high"
    return dict(zip(names, (count.bits, count.errors, count.ber, *count.interval()), strict=True))


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)
