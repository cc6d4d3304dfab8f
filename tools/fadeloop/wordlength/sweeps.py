"""Running sweeps: every variant against float, on the same bits, fading and noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from fadeloop.errors import InputError
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import Sweep, Variant, varied
from fadeloop.systems.registry import link_of, quantisation_of
from fadeloop.systems.statistics import FEWEST_BLOCKS, ErrorCount
from fadeloop.wordlength.measurements import Loss, Measurement, try_variants
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.variations import Variations

LOSS_MARGIN_DB, ERROR_MARGIN_DB = 0.1, 0.5
_MOST_RECEPTIONS = 2_000_000  # each leaves a few numbers in memory, and in the checkpoint
_TASKS_A_WORKER = 8  # between two saves
_CHANCE_ERRORS = 3  # against none, so few show no harm

Verdict = Literal["holds", "inconclusive", "fails", "refused"]
"""From the best to the worst."""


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
    """Not shown to fail. Only `verdict` tells apart what is shown to hold."""
    refusal: str | None
    saturated_words: dict[str, int]
    overrides: dict[str, Any]
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    added_loss_db: float | None
    """Against the scenario's own settings, where `loss_db` is against float."""
    added_loss_low_db: float | None
    added_loss_high_db: float | None
    verdict: Verdict
    fails_by: str | None


class Outcome(NamedTuple):
    kind: str
    sweep: Sweep
    own: list[Point]
    """The scenario's own settings, at each SNR."""
    points: list[Point]


class Study:
    """Some kinds of sweep of one receiver; with none named, all that suit it."""

    def __init__(
        self,
        modem: Modem,
        kinds: Sequence[str] = (),
        chosen: Sequence[str] = (),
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
        self.sweeps: list[tuple[str, Sweep]] = []
        """Each with its kind."""
        self.outcomes: list[Outcome] = []

        variations = Variations(quantisation_of(modem), chosen, lengths)
        for kind in dict.fromkeys(kinds or variations.kinds):
            try:
                self.sweeps += [(kind, sweep) for sweep in variations.sweeps(kind)]
            except InputError as error:
                if kinds:
                    raise
                self.notes.append(f"Left out: {error}.")
        each_block = len(self.snrs_db) * sum(len(_variants(sweep)) for _, sweep in self.sweeps)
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
        """Add each sweep's outcome as it ends. What the checkpoint holds is not run again."""
        for index, (kind, sweep) in enumerate(self.sweeps):
            variants = _variants(sweep)
            measurements = [[Measurement(snr_db) for snr_db in self.snrs_db] for _ in variants]
            for piece in self._pieces(workers, advance, checkpoint, index):
                for row, more in zip(measurements, piece, strict=True):
                    for measurement, fields in zip(row, more, strict=True):
                        measurement.extend(Measurement(**fields))
            bits = link_of(self._scenario(sweep)).bits_per_block
            own, *others = (
                [
                    _point(kind, sweep, curve, x, variant, measurement, baseline, bits)
                    for measurement, baseline in zip(row, measurements[0], strict=True)
                ]
                for (curve, x, variant), row in zip(variants, measurements, strict=True)
            )
            points = [point for row in others for point in row]
            self.outcomes.append(Outcome(kind, sweep, own, points))

    def ranges(self) -> Ranges:
        """Of the scenario's own formats, on the first frames at the two extreme SNRs."""
        link, seed = self.modem.link, self.modem.link.scenario.run.seed
        ends = dict.fromkeys((self.snrs_db[0], self.snrs_db[-1]))
        places = ((snr_db, block) for snr_db in ends for block in range(FEWEST_BLOCKS))
        return analyse(self.modem, (link.transmit(at[0], trial_rng(seed, *at)) for at in places))

    def _scenario(self, sweep: Sweep) -> Scenario:
        return varied(self.modem.link.scenario, dict(sweep.settings))

    def _pieces(
        self, workers: Workers, advance: Callable[[], object], checkpoint: Checkpoint, index: int
    ) -> Iterator[list[list[dict[str, Any]]]]:
        """Of the scenario's own formats, on the first frames at the two extreme SNRs."""
        sweep, first = self.sweeps[index][1], 0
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
                    self._scenario(sweep),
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
    sweep: Sweep,
    curve: str,
    x: int | None,
    variant: Variant,
    measurement: Measurement,
    own: Measurement,
    bits: int,
) -> Point:
    loss_db, low_db, high_db = measurement.loss or (None, None, None)
    added_db, added_low_db, added_high_db = _added_loss(measurement, own) or (None, None, None)
    count = ErrorCount(bits)
    for errors in measurement.errors:
        count.add(errors)
    ber, ber_low, ber_high = (count.ber, *count.interval()) if count.blocks else (None, None, None)
    saturated = measurement.saturated_formats
    verdict, fails_by = judge(measurement, own)
    if sweep.overflow_fails and saturated.keys() - own.saturated_formats.keys():
        verdict, fails_by = "fails", fails_by or "overflow"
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
        holds=verdict in ("holds", "inconclusive"),
        refusal=measurement.refusal,
        saturated_words=dict(sorted(saturated.items())),
        overrides=dict(variant),
        ber=ber,
        ber_low=ber_low,
        ber_high=ber_high,
        added_loss_db=added_db,
        added_loss_low_db=added_low_db,
        added_loss_high_db=added_high_db,
        verdict=verdict,
        fails_by=fails_by,
    )


def judge(measurement: Measurement, own: Measurement) -> tuple[Verdict, str | None]:
    """Against the scenario's own settings: the verdict, and what it fails by."""
    if measurement.refusal:
        return "refused", None
    if own.refusal:
        return "inconclusive", None
    loss = _added_loss(measurement, own)
    if loss.low_db > LOSS_MARGIN_DB if loss else sum(measurement.errors) > _CHANCE_ERRORS:
        return "fails", "BER"
    if measurement.nmse.count(None) > own.nmse.count(None):
        return "fails", "lost frames"
    if measurement.nmse_db and own.nmse_db and measurement.nmse_db > own.nmse_db + ERROR_MARGIN_DB:
        return "fails", "NMSE"
    return "holds" if loss and loss.high_db <= LOSS_MARGIN_DB else "inconclusive", None


def _added_loss(measurement: Measurement, own: Measurement) -> Loss | None:
    return Measurement(own.snr_db, errors=measurement.errors, float_errors=own.errors).loss
