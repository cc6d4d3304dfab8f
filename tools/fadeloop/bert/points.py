"""One point of a tester's curve, stretch by stretch, and the spot checks of its counts."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from fadeloop.bert.backends import Runner
from fadeloop.core.stretches import Counts
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.fades import fades_per_block
from fadeloop.sim.points import Accumulator, Point, Score
from fadeloop.systems.config import Backend
from fadeloop.systems.statistics import ErrorCount
from fadeloop.systems.tester.golden import Setting, Tester


class Stretches:
    """Those of one back end at one SNR. Each is put in the checkpoint as soon as it has come."""

    def __init__(
        self, tester: Tester, backend: Backend, setting: Setting, checkpoint: Checkpoint
    ) -> None:
        self._tester, self.backend, self.setting = tester, backend, setting
        self._checkpoint, self._run = checkpoint, tester.modem.link.scenario.run
        self._sums = Accumulator(ErrorCount(setting.frames * tester.frame_bits))
        self._fewest, self.most = self._run.blocks(self._sums.count.bits_per_block)
        self.counts: list[Counts] = []
        self.replayed: dict[int, Counts] = {}
        """What the golden model gives for those that were checked."""
        while saved := checkpoint.get(self._key(len(self.counts))):
            self._add(Counts(*saved))

    @property
    def wrong(self) -> list[int]:
        """The numbers of those that failed their check."""
        return [n for n, golden in self.replayed.items() if not golden.agrees_with(self.counts[n])]

    def measure(self, runner: Runner, advance: Callable[[int], object], spot_checks: int) -> None:
        """Until the run's targets are met, or a check fails.

        The first new stretch, and the one before it, are checked at once, so that no time is spent
        on wrong hardware. The other checks wait for the end, since the host must keep up till then.
        """
        first, checks = len(self.counts), 0 if self.backend == "fixed" else spot_checks
        advance(first)
        if not self._is_finished:
            early = range(max(first - 1, 0), first + 1) if checks else ()
            golden = {number: self._replay(number) for number in early}
            with closing(runner.stretches(self.setting, first)) as coming:
                while not (self._is_finished or self.wrong):
                    counts = next(coming)
                    self._checkpoint.put(self._key(len(self.counts)), counts)
                    self._add(counts)
                    self.replayed = golden
                    advance(1)
        for number in self._to_check():
            if len(self.replayed) >= checks or self.wrong:
                break
            self.replayed[number] = self._replay(number)
        advance(self.most - len(self.counts))

    def point(self) -> Point:
        modem = self._tester.modem
        point = self._sums.point(modem.link, modem.estimator, self.backend, self.setting.snr_db)
        fades = fades_per_block(modem.link.scenario)
        return replace(
            point,
            mismatches=len(self.wrong) if self.replayed else None,
            fades=fades and round(fades * self.setting.frames * len(self.counts), 1),
            checksums=[each.checksum for each in self.counts],
        )

    def rows(self) -> list[dict[str, Any]]:
        place = {"backend": self.backend, "snr_db": self.setting.snr_db}
        verdicts = dict.fromkeys(self.replayed, "agrees") | dict.fromkeys(self.wrong, "differs")
        return [
            place | {"stretch": number} | counts._asdict() | {"spot_check": verdicts.get(number)}
            for number, counts in enumerate(self.counts)
        ]

    @property
    def _is_finished(self) -> bool:
        done = len(self.counts)
        return done >= self.most or (done >= self._fewest and self._run.is_met_by(self._sums.count))

    def _to_check(self) -> list[int]:
        """The last, and then in turn one with errors and any one, both at random."""
        shuffled = np.random.default_rng(self.setting.seed).permutation(len(self.counts)).tolist()
        with_errors = [number for number in shuffled if self._sums.block_errors[number]]
        in_turn = [number for pair in zip(with_errors, shuffled, strict=False) for number in pair]
        order = dict.fromkeys([len(self.counts) - 1, *in_turn, *shuffled])
        return [number for number in order if number not in self.replayed]

    def _replay(self, number: int) -> Counts:
        return self._tester.replay(self.setting, number).counts

    def _add(self, counts: Counts) -> None:
        """As in `run`, half of a lost frame's bits are wrong, and all of its packets."""
        tester, lost = self._tester, self.setting.frames - counts.found_frames
        self.counts.append(counts)
        self._sums.add(
            Score(
                errors=counts.errors + lost * (tester.frame_bits // 2),
                error_energy=0.0,
                channel_energy=0.0,
                saturations=+Counter(adc=counts.clipped, stretches=counts.saturated),
                lost_frames=lost,
                false_frames=counts.false_frames,
                mismatches=None,
                gaps=0,
                packets=self.setting.frames * tester.frame_packets,
                packet_errors=counts.packet_errors + lost * tester.frame_packets,
            )
        )

    def _key(self, number: int) -> str:
        return f"{self.backend} {self.setting.snr_db!r} {number}"
