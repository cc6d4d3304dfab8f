"""Running sweeps: every variant against float, on the same bits, fading and noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from fadeloop.errors import InputError, require
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.link import trial_rng
from fadeloop.systems.statistics import FEWEST_BLOCKS
from fadeloop.wordlength.measurements import Measurement, Variant, try_variants
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.variations import KINDS, Sweep, Variations

LOSS_MARGIN_DB, ERROR_MARGIN_DB = 0.1, 0.5
_MOST_RECEPTIONS = 2_000_000  # each leaves a few numbers in memory, and in the journal
_TASKS_A_WORKER = 8  # between two saves


@dataclass(frozen=True, kw_only=True)
class Point:
    """One variant at one SNR. A refused one has no figures."""

    sweep: str
    curve: str
    x: int | None
    """None for the scenario's own settings."""
    snr_db: float
    bits: int
    errors: int
    float_errors: int
    loss_db: float | None
    loss_low_db: float | None
    loss_high_db: float | None
    nmse_db: float | None
    float_nmse_db: float | None
    lost_frames: int
    saturations: int
    holds: bool
    """Not shown to diverge, or to be worse than the scenario's own settings by either margin."""
    refusal: str | None
    saturated_words: dict[str, int]
    overrides: dict[str, Any]


class Outcome(NamedTuple):
    sweep: Sweep
    own: list[Point]
    """The scenario's own settings, at each SNR."""
    points: list[Point]


class Study:
    """Some kinds of sweep of one receiver; with none named, all that suit it."""

    def __init__(
        self,
        modem: GridModem,
        kinds: Sequence[str] = (),
        words: Sequence[str] = (),
        lengths: Sequence[int] = (),
    ) -> None:
        self.modem, run = modem, modem.link.scenario.run
        self.snrs_db = sorted(set(run.snr_db))
        self.blocks = run.blocks(modem.link.bits_per_block)[0]
        self.notes = list(modem.link.warnings(modem.estimator))
        if run.errors or run.interval:
            self.notes.append(
                "A sweep runs run.bits, and has no use for run.errors or run.interval."
            )
        self.sweeps: list[Sweep] = []
        self.outcomes: list[Outcome] = []

        variations = Variations(modem, words, lengths)
        for kind in dict.fromkeys(kinds or KINDS):
            require(kind in KINDS, "--vary", kind, f"one or more of {', '.join(KINDS)}")
            try:
                self.sweeps += variations.sweeps(kind)
            except InputError as error:
                if kinds:
                    raise
                self.notes.append(f"Left out: {error}.")
        each_block = len(self.snrs_db) * sum(len(_variants(sweep)) for sweep in self.sweeps)
        if each_block * self.blocks > _MOST_RECEPTIONS:
            raise InputError(
                f"{each_block:,} points of {self.blocks:,} frames each are more than the "
                f"{_MOST_RECEPTIONS:,} frames that a sweep may take; lower --bits, or vary less"
            )

    @property
    def steps(self) -> int:
        """How often `run` advances."""
        return len(self.sweeps) * len(self.snrs_db) * self.blocks

    def run(self, workers: Workers, advance: Callable[[], object], checkpoint: Checkpoint) -> None:
        """Add each sweep's outcome as it ends. What the journal holds is not run again."""
        for index, sweep in enumerate(self.sweeps):
            variants = _variants(sweep)
            measurements = [[Measurement(snr_db) for snr_db in self.snrs_db] for _ in variants]
            for piece in self._pieces(workers, advance, checkpoint, index):
                for row, more in zip(measurements, piece, strict=True):
                    for measurement, fields in zip(row, more, strict=True):
                        measurement.extend(Measurement(**fields))
            bits = sweep.scenario.frame.bits
            own, *others = (
                [
                    _point(sweep.kind, curve, x, variant, measurement, baseline, bits)
                    for measurement, baseline in zip(row, measurements[0], strict=True)
                ]
                for (curve, x, variant), row in zip(variants, measurements, strict=True)
            )
            self.outcomes.append(Outcome(sweep, own, [point for row in others for point in row]))

    def ranges(self) -> Ranges:
        """Of the scenario's own words, on the first blocks at the lowest and the highest SNR."""
        link, seed = self.modem.link, self.modem.link.scenario.run.seed
        ends = dict.fromkeys((self.snrs_db[0], self.snrs_db[-1]))
        places = ((snr_db, block) for snr_db in ends for block in range(FEWEST_BLOCKS))
        return analyse(self.modem, (link.transmit(at[0], trial_rng(seed, *at)) for at in places))

    def _pieces(
        self, workers: Workers, advance: Callable[[], object], checkpoint: Checkpoint, index: int
    ) -> Iterator[list[list[dict[str, Any]]]]:
        """The trials of one sweep, a few blocks at a time. How many does not change their sum."""
        sweep, first = self.sweeps[index], 0
        while first < self.blocks:
            key = f"{index} {first}"
            if saved := checkpoint.get(key):
                for _ in range(saved["blocks"] * len(self.snrs_db)):
                    advance()
            else:
                count = -(-_TASKS_A_WORKER * workers.jobs // len(self.snrs_db))
                blocks = range(first, min(first + count, self.blocks))
                measurements = try_variants(
                    workers,
                    sweep.scenario,
                    self.modem.estimator,
                    [variant for _, _, variant in _variants(sweep)],
                    self.snrs_db,
                    blocks,
                    advance=advance,
                )
                saved = {
                    "blocks": len(blocks),
                    "trials": [list(map(asdict, r)) for r in measurements],
                }
                checkpoint.put(key, saved)
            yield saved["trials"]
            first += saved["blocks"]


def _variants(sweep: Sweep) -> list[tuple[str, int | None, Variant]]:
    curves = sweep.curves.items()
    return [
        ("scenario", None, {}),
        *((name, *at) for name, curve in curves for at in curve.items()),
    ]


def _point(
    kind: str,
    curve: str,
    x: int | None,
    variant: Variant,
    measurement: Measurement,
    own: Measurement,
    bits: int,
) -> Point:
    loss_db, low_db, high_db = measurement.loss or (None, None, None)
    saturated = measurement.saturated_words
    # A weak lane can diverge and hardly move the mean error, but it overflows as it does.
    diverged = kind == "covariance" and bool(saturated.keys() - own.saturated_words.keys())
    return Point(
        sweep=kind,
        curve=curve,
        x=x,
        snr_db=measurement.snr_db,
        bits=bits * len(measurement.errors),
        errors=sum(measurement.errors),
        float_errors=sum(measurement.float_errors),
        loss_db=loss_db,
        loss_low_db=low_db,
        loss_high_db=high_db,
        nmse_db=measurement.nmse_db,
        float_nmse_db=measurement.float_nmse_db,
        lost_frames=measurement.nmse.count(None),
        saturations=saturated.total(),
        holds=_holds(measurement, own) and not diverged,
        refusal=measurement.refusal,
        saturated_words=dict(sorted(saturated.items())),
        overrides=dict(variant),
    )


def _holds(measurement: Measurement, own: Measurement) -> bool:
    if measurement.refusal or own.refusal:
        return not measurement.refusal
    if measurement.nmse.count(None) > own.nmse.count(None):
        return False
    if measurement.nmse_db and own.nmse_db and measurement.nmse_db > own.nmse_db + ERROR_MARGIN_DB:
        return False
    if not any(own.errors):
        return not any(measurement.errors)
    against_own = Measurement(
        measurement.snr_db, errors=measurement.errors, float_errors=own.errors
    ).loss
    return against_own is None or against_own.low_db <= LOSS_MARGIN_DB
