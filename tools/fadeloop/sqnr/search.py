"""Word lengths of a kernel's block on its own, judged by its SQNR on the user's stimulus."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fadeloop import synthesis
from fadeloop.blocks.kernel import KernelBlock
from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.fixed.format import Format
from fadeloop.fixed.probe import Signal
from fadeloop.hdl.base import component
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.lib.savings import fits_in, saved

_FEWEST_BITS, _MOST_BITS = 2, 62
_HEAD_START = 2
"""The descent begins so many bits above the shortest uniform design, to have room to trade."""
_MOST_RATES = 6
_TIE = 0.1  # of a LUT: a step that saves nothing may open the way to one that does

Formats = Mapping[str, Format]


@dataclass(frozen=True)
class Design:
    formats: Formats
    clocks_per_sample: int | None
    sqnr_db: float
    """Of its worst output, against the float reading. It is infinite if they are equal."""
    saturations: Mapping[str, int]
    cost: Cost
    architecture: str
    drifts: bool
    """Its error in the stimulus's second half is more than twice that in the first."""
    synthesised: Cost | None = None
    """By Yosys, if that was asked for."""

    @property
    def size(self) -> Cost:
        """The best count that there is."""
        return self.synthesised or self.cost

    @property
    def noise(self) -> float:
        return 10 ** (-self.sqnr_db / 10)


class Bench:
    """Measures the block with other formats, at its own rate."""

    def __init__(self, block: KernelBlock, stimulus: Any, advance: Callable[[], object]) -> None:
        self.block, self._advance = block, advance
        first = next(iter(block.inputs))
        self._values = stimulus if isinstance(stimulus, Mapping) else {first: stimulus}
        for name, values in self._values.items():
            if np.shape(values)[1:] == (2,) and not np.iscomplexobj(values) and block.lanes != 2:
                raise InputError(f"the values for `{name}` are two columns; save I + 1j * Q")
        self._ideal = self._by_stream(block.reference(**self._values))
        for name, values in self._ideal.items():
            if not (np.isfinite(values).all() and values.any()):
                raise InputError(
                    f"on this stimulus the float reading of `{name}` is all zero or not finite, "
                    "so it has no SQNR"
                )
        self._designs: dict[tuple[object, ...], Design | InputError] = {}
        self.given = self.design(block.words)

    @cached_property
    def ranges(self) -> dict[str, Signal]:
        """Of the block as it was given."""
        return self.block.ranges(**self._values)

    @property
    def designs(self) -> list[Design]:
        return [each for each in self._designs.values() if isinstance(each, Design)]

    def built(self, formats: Formats, clocks_per_sample: int | None = None) -> KernelBlock:
        block = self.block
        if clocks_per_sample not in (None, block.clocks_per_sample):
            registers = {name: each.value for name, each in block.registers.items()}
            block = replace(block, clocks_per_sample=clocks_per_sample).with_registers(registers)
        return block.with_formats({name: replace(x, name=name) for name, x in formats.items()})

    def design(self, formats: Formats) -> Design:
        """Raises `InputError` if the block cannot be built with them."""
        if (key := tuple(formats.values())) not in self._designs:
            try:
                self._designs[key] = self._measure(formats)
            except InputError as error:
                self._designs[key] = error
            self._advance()
        if isinstance(found := self._designs[key], InputError):
            raise found
        return found

    def with_bits(self, formats: Formats, names: Collection[str], bits: int) -> Design | None:
        """Those formats keep their range, and gain or lose fraction bits."""
        try:
            return self.design({**formats, **{n: replace(formats[n], bits=bits) for n in names}})
        except InputError:
            return None

    def _measure(self, formats: Formats) -> Design:
        block = self.built(formats)
        evaluation = block.evaluate(**self._values)
        made, ratios, drifts = self._by_stream(evaluation.values), [], False
        for name, ideal in self._ideal.items():
            errors = np.abs(made[name] - ideal) ** 2
            error, power = float(errors.sum()), float(np.sum(np.abs(ideal) ** 2))
            ratios.append(10 * math.log10(power / error) if error else math.inf)
            early, late = (each.sum() for each in np.array_split(errors, 2))
            drifts |= bool(late > 2 * early)
        saturations, cost = dict(evaluation.saturations), component(block).cost
        clocks = block.clocks_per_sample
        return Design(formats, clocks, min(ratios), saturations, cost, block.architecture, drifts)

    def _by_stream(self, values: Any) -> dict[str, Any]:
        streams = values if isinstance(values, dict) else dict.fromkeys(self.block.outputs, values)
        return {name: np.ravel(each) for name, each in streams.items()}


def sweep(
    bench: Bench, words: Sequence[str], lengths: Sequence[int]
) -> dict[str, dict[int, Design | None]]:
    """A curve for each of the words: a format, several joined by +, or `all`."""
    formats, curves = bench.block.words, {}
    for word in words or [*formats, "all"]:
        names = list(formats) if word == "all" else word.split("+")
        for name in names:
            require(name in formats, "--words", name, f"of {', '.join(formats)}")
        longest = max(formats[name].bits for name in names)
        curves[word] = {
            bits: bench.with_bits(formats, names, bits)
            for bits in lengths or range(4, max(longest, 18) + 3, 2)
        }
    return curves


@dataclass(frozen=True)
class Search:
    found: Design
    uniform: Design
    """The smallest that holds with one greatest length for all of the formats that were free."""
    kept: dict[str, str]
    """The formats that were left alone, and why."""


def search(
    bench: Bench, min_sqnr_db: float, keep: Sequence[str], *, synthesise: bool = False
) -> Search:
    """The least hardware that it meets on the way down from a long design, a bit at a time."""
    block = bench.block
    of_registers = {each.format for each in block.flow.parameters.values()}
    kept = {name: "a register's" for name, each in block.words.items() if each in of_registers}
    # With no feedback to correct it, an accumulator's error grows for as long as it runs.
    sizes = Counter(each.loop for each in block.flow.signals)
    sums = (each for each in block.flow.signals if each.accumulates and sizes[each.loop] == 1)
    of_sums = {x.format for x in sums if sum(tap.signal is x for tap in x.taps) == 1}
    kept |= {name: "an accumulator's" for name, each in block.words.items() if each in of_sums}
    kept |= dict.fromkeys(keep, "--keep")
    free = [name for name in block.words if name not in kept]
    if not free:
        raise InputError(f"no format is left to search, since {', '.join(kept)} are all kept")
    formats = block.words | {name: _trimmed(bench, name) for name in free}

    def holds(design: Design | None) -> bool:
        return design is not None and design.sqnr_db >= min_sqnr_db

    def at_most(bits: int) -> Design | None:
        return bench.with_bits(formats, [name for name in free if formats[name].bits > bits], bits)

    for bits in range(_FEWEST_BITS, max(formats[name].bits for name in free) + 1):
        if holds(uniform := at_most(bits)):
            break
    else:
        best = max(each.sqnr_db for each in bench.designs)
        raise FadeloopError(
            f"the block reaches {best:.1f} dB at best, and not {min_sqnr_db:g}; "
            + _remedy(bench, formats)
        )
    assert uniform
    baseline = uniform.cost
    longer = at_most(bits + _HEAD_START)
    for design in uniform, longer:
        while design and holds(design):
            steps = (bench.with_bits(design.formats, [n], design.formats[n].bits - 1) for n in free)
            choices = [each for each in steps if each and holds(each)]
            design = max(choices, key=partial(_worth, baseline, design), default=None)
    smaller = [each for each in bench.designs if holds(each) and fits_in(each.cost, baseline)]
    found = max(smaller, key=lambda each: (_saving(each.cost, baseline), each.sqnr_db))
    found, uniform = (_costed(bench, each, synthesise) for each in (found, uniform))
    return Search(min(found, uniform, key=lambda each: each.size), uniform, kept)


def _remedy(bench: Bench, formats: Formats) -> str:
    """For a limit that no design meets. More fraction bits are no help against an overflow."""
    for name, format in formats.items():
        if name in bench.ranges and format.overflow == "saturate":
            needed = bench.ranges[name].integer_bits_needed
            if needed > format.integer_bits:
                return (
                    f"the format `{name}` overflows, since it has {format.integer_bits} integer "
                    f"bits and this stimulus needs {needed}, so scale the stimulus down or give "
                    "the format more integer_bits"
                )
    return (
        "the search only takes fraction bits away, so lengthen the format that limits it, as "
        "`sweep` shows"
    )


def _costed(bench: Bench, design: Design, synthesise: bool) -> Design:
    """At a faster rate if that has less of something and no more of anything; and by Yosys."""
    clocks = design.clocks_per_sample or 1
    for faster in dict.fromkeys(clocks * n // _MOST_RATES or 1 for n in range(_MOST_RATES, 0, -1)):
        with suppress(InputError):
            block = bench.built(design.formats, faster)
            if (cost := component(block).cost) != design.cost and fits_in(cost, design.cost):
                folded = replace(design, cost=cost, architecture=block.architecture)
                design = replace(folded, clocks_per_sample=faster)
    if not synthesise:
        return design
    total = synthesis.estimate(bench.built(design.formats, design.clocks_per_sample)).total
    return replace(design, synthesised=Cost(total.lut, total.dsp, total.bram36))


def _trimmed(bench: Bench, name: str) -> Format:
    """With the range that the stimulus needs, and a bit to spare unless it holds only constants.

    A port's range is its user's to choose, and one that wraps is a part of the algorithm.
    """
    format, flow = bench.block.words[name], bench.block.flow
    is_port = name in ("input", "output", *flow.inputs, *flow.outputs)
    if is_port or format.overflow == "wrap" or format.exponent_bits or name not in bench.ranges:
        return format
    seen = bench.ranges[name]
    if any(each.format == format and each.entries for each in flow.signals):
        return format  # a table has entries that the stimulus may not reach
    whole = seen.integer_bits_needed + (not seen.table)
    bits = min(max(whole + format.fraction_bits, _FEWEST_BITS), _MOST_BITS)
    return replace(format, bits=bits, integer_bits=whole)


def _saving(cost: Cost, baseline: Cost) -> float:
    """The parts that it saves of the baseline's LUTs, DSPs and block RAMs, summed."""
    return sum(n / max(getattr(baseline, key), 1) for key, n in saved(cost, baseline).items())


def _worth(baseline: Cost, before: Design, after: Design) -> float:
    """The hardware that a step saves, for the noise that it adds."""
    gain = _saving(after.cost, baseline) - _saving(before.cost + Cost(lut=_TIE), baseline)
    return gain / max(after.noise - before.noise, 1e-3 * before.noise, 1e-30)
