"""A sweep: a run of `fixed` that varies a setting, and pairs each point with float."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from fadeloop.errors import InputError
from fadeloop.hdl.lib.cost import Cost
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.losses import Loss, paired_loss
from fadeloop.sim.points import Point
from fadeloop.sim.study import Study
from fadeloop.sim.workers import Workers
from fadeloop.systems.conditions import Condition
from fadeloop.systems.link import trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import Sweep, Variant
from fadeloop.systems.registry import quantisation_of
from fadeloop.systems.statistics import FEWEST_BLOCKS
from fadeloop.wordlength.measurements import Measurement, Refusal
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.rig import Job, Rig, Sample
from fadeloop.wordlength.variations import Variations

LOSS_MARGIN_DB, ERROR_MARGIN_DB = 0.1, 0.5
_MOST_RECEPTIONS = 2_000_000  # each leaves a few numbers in memory, and in the checkpoint
_CHANCE_ERRORS = 3  # against none, so few show no harm

Verdict = Literal["holds", "inconclusive", "fails", "refused"]
"""From the best to the worst."""


class Row(NamedTuple):
    """One variant at one SNR: where it is in the sweep, what it measured, and the verdict."""

    curve: str
    x: int | None
    """None for the scenario's own settings."""
    snr_db: float
    overrides: Variant
    cost: Cost | None
    measurement: Measurement | Refusal
    added_loss: Loss | None
    """Against the scenario's own settings, where the measurement's loss is against float."""
    verdict: Verdict
    fails_by: str | None


class Swept:
    """One sweep's comparison: each variant against float, and against the scenario's own."""

    def __init__(self, modem: Modem, kind: str, sweep: Sweep) -> None:
        self.modem, self.kind, self.sweep = modem, kind, sweep
        run = modem.link.scenario.run
        self.snrs_db = sorted(map(float, set(run.snr_db)))
        self.blocks = run.blocks(modem.link.bits_per_block)[0]
        self.places: list[tuple[str, int | None, Variant]] = [("scenario", None, {})]
        """Each variant, after its curve and its place on it."""
        self.places += [(name, *at) for name, curve in sweep.curves.items() for at in curve.items()]
        self.notes: list[str] = []
        self.own: list[Row] = []
        """The scenario's own settings, at each SNR."""
        self.rows: list[Row] = []

    @property
    def title(self) -> str:
        return f"({self.sweep.title})"

    @property
    def identity(self) -> str:
        scenario, settings = self.modem.link.scenario, self.sweep.settings
        return f"{scenario.identity} {self.modem.estimator} {settings} {self.places}"

    @property
    def steps(self) -> int:
        return len(self.snrs_db) * self.blocks

    def run(
        self,
        workers: Workers,
        advance: Callable[[int], object] = lambda blocks: None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        scenario, sweep = self.modem.link.scenario, self.sweep
        checkpoint = checkpoint or Checkpoint(None)
        rig = Rig(scenario, self.modem.estimator, workers, checkpoint, advance=advance)
        variants = [variant for _, _, variant in self.places]
        conditions = (Condition(self.kind, snr_db, sweep.settings) for snr_db in self.snrs_db)
        seed, blocks = scenario.run.seed, range(self.blocks)
        by_snr = rig.run([Job(Sample(each, seed, blocks), variants) for each in conditions])
        costs = rig.costs([{**dict(sweep.settings), **variant} for variant in variants])
        rows = [
            Row(curve, x, snr_db, variant, cost, at[n], *_judged(sweep, at[n], at[0]))
            for n, ((curve, x, variant), cost) in enumerate(zip(self.places, costs, strict=True))
            for snr_db, at in zip(self.snrs_db, by_snr, strict=True)
        ]
        self.own, self.rows = rows[: len(by_snr)], rows[len(by_snr) :]


def plan(
    name: str,
    modem: Modem,
    kinds: Sequence[str] = (),
    chosen: Sequence[str] = (),
    lengths: Sequence[int] = (),
) -> Study[Swept]:
    """Some kinds of sweep of one receiver; with none named, all that suit it."""
    run, notes = modem.link.scenario.run, list(modem.link.warnings(modem.estimator))
    if run.errors or run.interval:
        notes.append("A sweep runs run.bits, and has no use for run.errors or run.interval.")
    variations, planned = Variations(quantisation_of(modem), chosen, lengths), []
    for kind in dict.fromkeys(kinds or variations.kinds):
        try:
            planned += [Swept(modem, kind, sweep) for sweep in variations.sweeps(kind)]
        except InputError as error:
            if kinds:
                raise
            notes.append(f"Left out: {error}.")
    points = sum(len(each.snrs_db) * len(each.places) for each in planned)
    if points * planned[0].blocks > _MOST_RECEPTIONS:
        raise InputError(
            f"{points:,} points of {planned[0].blocks:,} frames each are more than the "
            f"{_MOST_RECEPTIONS:,} frames that a sweep may take; lower --bits, or vary less"
        )
    return Study(name, planned, notes)


def own_ranges(modem: Modem) -> Ranges:
    """Of the scenario's own formats, on the first frames at the two extreme SNRs."""
    link, run = modem.link, modem.link.scenario.run
    ends = dict.fromkeys(map(float, (min(run.snr_db), max(run.snr_db))))
    places = ((snr_db, block) for snr_db in ends for block in range(FEWEST_BLOCKS))
    return analyse(modem, (link.transmit(at[0], trial_rng(run.seed, *at)) for at in places))


def judge(point: Point, own: Point) -> tuple[Verdict, str | None]:
    """Against the scenario's own settings: the verdict, and what it fails by."""
    loss = _added_loss(point, own)
    if loss.low_db > LOSS_MARGIN_DB if loss else point.errors > _CHANCE_ERRORS:
        return "fails", "BER"
    if point.lost_frames > own.lost_frames:
        return "fails", "lost frames"
    if point.nmse_db and own.nmse_db and point.nmse_db > own.nmse_db + ERROR_MARGIN_DB:
        return "fails", "NMSE"
    return "holds" if loss and loss.high_db <= LOSS_MARGIN_DB else "inconclusive", None


def _judged(
    sweep: Sweep, measured: Measurement | Refusal, own: Measurement | Refusal
) -> tuple[Loss | None, Verdict, str | None]:
    if isinstance(measured, Refusal):
        return None, "refused", None
    if isinstance(own, Refusal):
        return None, "inconclusive", None
    verdict, fails_by = judge(measured.point, own.point)
    if sweep.overflow_fails and measured.point.saturated_words.keys() - own.point.saturated_words:
        verdict, fails_by = "fails", fails_by or "overflow"
    return _added_loss(measured.point, own.point), verdict, fails_by


def _added_loss(point: Point, own: Point) -> Loss | None:
    """By way of a copy, since the scenario's own point is judged against itself as well."""
    return paired_loss(point, replace(own))
