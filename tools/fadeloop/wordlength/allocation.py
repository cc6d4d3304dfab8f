"""Sharing out the limits among the formats, where that saves the most hardware.

Noises add, and so, nearly, do costs. So each group of formats is measured and costed alone, and
the lengths are then the solution of a small integer program.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, milp

from fadeloop.arrays import Real
from fadeloop.hdl.lib.cost import Cost
from fadeloop.systems.quantisation import Variant
from fadeloop.wordlength.confirmation import Limits
from fadeloop.wordlength.formats import Lengths, Space
from fadeloop.wordlength.harm import harm
from fadeloop.wordlength.rig import Job, Rig, Sample

Plan = Mapping[str, int]
"""A length for each group."""

_COSTED_STEPS, _WIDTH_MARGIN, _MOST_ROUNDS = 2, 4, 3
_TIE = 0.01  # of a LUT: of two plans that cost the same, the shorter has fewer flip-flops
_STANDARD_OUTPUT = 1
_BINARY = {"integrality": 1, "bounds": (0, 1), "options": {"mip_rel_gap": 1e-6}}


class Allocator:
    """It measures and costs a group at a length only when a plan comes to rest there.

    A group is one format, or the inner formats of a processor. Those cost nothing until the longest
    of them is shortened, so they have one length, which bounds the formats on its ports as well.
    """

    def __init__(
        self, rig: Rig, space: Space, limits: Limits, start: int, rival: Cost, settings: Variant
    ) -> None:
        """It begins near the length `start`. No plan is to have more of anything than `rival`.

        Every plan has the `settings`, which change its cost and do no harm of note.
        """
        self.rig, self.space, self._limits, self._settings = rig, space, limits, settings
        self._groups, self._bounded = _groups(space)
        self._choices = {
            group: sorted({length for name in names for length in space.choices(name)})
            for group, names in self._groups.items()
        }
        self._start = {group: self._nearest(group, start) for group in self._groups}
        self._latest: Plan = self._start
        self._rival = np.array(astuple(rival))
        self._harms: dict[Sample, dict[str, dict[int, Real]]] = {}
        self._prices: dict[str, dict[int, Real | None]] = defaultdict(dict)
        """What a group at each length adds to the cost at its start. None cannot be built."""
        (cost,) = rig.costs([self.variant(self._lengths(self._start))], known_part=True)
        self._start_cost = np.array(astuple(cost or rival))

    def variant(self, lengths: Lengths) -> dict[str, Any]:
        return {**self.space.variant(lengths), **self._settings}

    def steer_by(self, sample: Sample) -> bool:
        """Plans will keep to the budget on this sample too. Says whether it is a new one."""
        is_new = sample not in self._harms
        self._harms.setdefault(sample, defaultdict(dict))
        return is_new

    def allocate(self, budget: float) -> Lengths:
        """The cheapest lengths whose harms sum to that part of each limit, or less."""
        for _ in range(_MOST_ROUNDS):
            self._measure(self._latest)
            before, self._latest = self._latest, self._costed_plan(budget)
            if self._latest == before:
                break
        return self._lengths(self._latest)

    def guess(self, budget: float) -> Lengths:
        """The same by what is known so far."""
        return self._lengths(self._plan(budget))

    def _costed_plan(self, budget: float) -> Plan:
        self._cost(self._start, _COSTED_STEPS)
        while self._cost(plan := self._plan(budget), 0):
            pass
        return plan

    def _plan(self, budget: float) -> Plan:
        """The greatest sum of the parts that it saves of the rival's LUTs, DSPs and block RAMs."""
        picks = [(group, n) for group, choices in self._choices.items() for n in choices]
        picks = [(group, n) for group, n in picks if self._prices[group].get(n, 0) is not None]
        lengths = np.array([length for _, length in picks])
        of_group = {
            group: np.array([g == group for g, _ in picks], float) for group in self._groups
        }
        harms = np.array([self._harm(*pick) for pick in picks]).T
        prices = np.array([self._price(*pick) for pick in picks]).T
        # A pick that exceeds the budget alone need not strain the solver's tolerances.
        required = [
            LinearConstraint(list(of_group.values()), 1, 1),
            LinearConstraint(np.minimum(harms / budget, 2), ub=1),
            *(
                LinearConstraint(lengths * (of_group[other] - of_group[group]), ub=0)
                for group, others in self._bounded.items()
                for other in others
            ),
        ]
        wanted = LinearConstraint(prices, ub=self._rival - self._start_cost)
        in_luts = max(self._rival[0], 1) / np.maximum(self._rival, 1) @ prices + _TIE * lengths
        for constraints in [*required, wanted], required:
            with _no_output():
                solution = milp(in_luts, constraints=constraints, **_BINARY)
            if solution.success:
                return dict(pick for pick, x in zip(picks, solution.x, strict=True) if x > 0.5)
        return self._longest

    @property
    def _longest(self) -> dict[str, int]:
        return {group: choices[-1] for group, choices in self._choices.items()}

    def _nearest(self, group: str, length: int) -> int:
        return min(self._choices[group], key=lambda each: abs(each - length))

    def _lengths(self, plan: Plan) -> dict[str, int]:
        return self.space.longest | {
            name: self.space.nearest(name, length)
            for group, length in plan.items()
            for name in self._groups[group]
        }

    def _measure(self, plan: Plan) -> None:
        """Each group alone at its length."""
        longest, variant = self._longest, self.space.variant
        shortened = [pick for pick in plan.items() if pick[1] != longest[pick[0]]]
        wanted = {
            sample: [(group, n) for group, n in shortened if n not in known[group]]
            for sample, known in self._harms.items()
        }
        reference = variant(self.space.longest)
        jobs = [
            Job(sample, [variant(self._lengths(dict([pick]))) for pick in picks], reference)
            for sample, picks in wanted.items()
        ]
        for (sample, picks), measured in zip(wanted.items(), self.rig.run(jobs), strict=True):
            for (group, length), each in zip(picks, measured, strict=True):
                self._harms[sample][group][length] = harm(each, self._limits)

    def _harm(self, group: str, length: int) -> Real:
        """On each sample in turn. From the nearest that was measured, a bit less is four times."""
        harms = np.zeros((len(self._harms), 3))
        for row, by_group in zip(harms, self._harms.values(), strict=True):
            if (known := by_group[group]) and length != self._choices[group][-1]:
                nearest = min(known, key=lambda each: (abs(each - length), each))
                row[:] = known[nearest] * 4.0 ** (nearest - length)
        return harms.ravel()

    def _cost(self, plan: Plan, steps: int) -> bool:
        """Each group alone, within so many bits of its length. Says whether any was new."""
        picks = [
            (group, length)
            for group, planned in plan.items()
            for length in self._choices[group]
            if abs(length - planned) <= steps and length not in self._prices[group]
        ]
        plans = [self._alone(group, n) for group, at in picks for n in (at, self._start[group])]
        variants = [self.variant(self._lengths(each)) for each in plans]
        costs = self.rig.costs(variants, known_part=True)
        for (group, length), cost, start in zip(picks, costs[::2], costs[1::2], strict=True):
            price = np.subtract(astuple(cost), astuple(start)) if cost and start else None
            self._prices[group][length] = price
        return bool(picks)

    def _alone(self, group: str, length: int) -> Plan:
        """Where only a processor's own group sets its width."""
        plan = dict(self._start)
        for processor, others in self._bounded.items():
            if group == processor:
                plan |= dict.fromkeys(others, self._start[group] - _WIDTH_MARGIN)
            else:
                plan[processor] += _WIDTH_MARGIN
        return plan | {group: length}

    def _price(self, group: str, length: int) -> Real:
        """Beyond the lengths that were costed, the LUTs go on at their mean slope."""
        known = {n: price for n, price in self._prices[group].items() if price is not None}
        if not known:
            return np.zeros(3)
        nearest, least, most = min(known, key=lambda n: abs(n - length)), min(known), max(known)
        slope = max(known[most][0] - known[least][0], 0) / max(most - least, 1)
        return known[nearest] + [slope * (length - nearest), 0, 0]


@contextmanager
def _no_output() -> Iterator[None]:
    """SciPy's HiGHS now and then prints a line from C, which would spoil a command's JSON."""
    saved = os.dup(_STANDARD_OUTPUT)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        yield
    finally:
        os.dup2(saved, _STANDARD_OUTPUT)
        os.close(saved)


def _groups(space: Space) -> tuple[dict[str, Sequence[str]], dict[str, list[str]]]:
    """Each group's formats, in the chain's order; and the groups that each processor's bounds."""
    owners = {name: name for name in space.free}
    for stage, processor in space.processors.items():
        owners |= dict.fromkeys(processor.inner, f"inside {stage}")
    if "reciprocal" in owners:  # the table's size follows the longest of these
        owners |= {name: "reciprocal" for name in owners if name in ("reciprocal", *space.inverses)}
    groups = {group: [n for n in owners if owners[n] == group] for group in owners.values()}
    bounded = {
        group: [each for each in dict.fromkeys(map(owners.get, formats)) if each and each != group]
        for stage, (formats, _) in space.processors.items()
        if (group := f"inside {stage}") in groups
    }
    return dict(groups), bounded
