"""The formats that a receiver uses, and the designs that their lengths make."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.settings import Arithmetic
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import Quantisation, Variant, sized
from fadeloop.systems.registry import quantisation_of
from fadeloop.wordlength.measurements import modem_with

FEWEST_BITS = 4
GUARD_BITS = "fixed.guard_bits"
_FEWER_GUARD_BITS = 1, 2, 4, 8
_LONG_SIGNAL, _LONG_TABLE = 18, 16

Lengths = Mapping[str, int]
"""The `bits` of each format."""


class Processor(NamedTuple):
    """A kernel's processor holds every value in the width of the longest of its `formats`."""

    formats: list[str]
    inner: list[str]
    """Those that are on none of its ports."""


@dataclass(frozen=True)
class Space:
    """Designs that share their ranges, and differ in their lengths."""

    given: Quantisation
    """Of the scenario as the user gave it."""
    formats: Mapping[str, Format]
    """At their longest."""
    kept: Collection[str]
    """These stay as the scenario has them."""

    @classmethod
    def of(cls, modem: Modem, kept: Collection[str] = ()) -> Self:
        """Short formats are lengthened, so that the longest design has next to no noise."""
        given = _with_parts(quantisation_of(modem), kept)
        space, longer = cls(given, given.formats, kept), {}
        for name in space.free:
            bits = _LONG_SIGNAL if "integer_bits" in space.settings[name] else _LONG_TABLE
            bits = _table_bits(given.fixed) + 2 if name in space.inverses else bits
            if bits > space.formats[name].bits:
                longer[name] = {"bits": bits}
        return space.changed(longer)

    @cached_property
    def settings(self) -> dict[str, dict[str, Any]]:
        """What the scenario can say of each format."""
        return self.given.fixed.model_dump()["words"]

    @cached_property
    def inverses(self) -> list[str]:
        """The formats that are read from a kernel's table of reciprocals."""
        graphs = self.given.kernels.values()
        return sorted({n.format.name for graph in graphs for n in graph.nodes_of(Op.RECIPROCAL)})

    @cached_property
    def processors(self) -> dict[str, Processor]:
        """By stage, with only the formats that are free."""
        found = {}
        for stage, graph in self.given.kernels.items():
            held = {self.given.key_of(node.format) for node in graph.nodes}
            held |= {graph.table.entry.name}
            outputs = [node for routine in graph.routines.values() for node in routine.outputs]
            inputs = [node for routine in graph.routines.values() for node in routine.inputs]
            ports = {node.format.name for node in (*inputs, *graph.shared, *outputs)}
            formats = [name for name in self.free if name in held]
            inner = [n for n in formats if n not in ports and self.given.stages[n] == stage]
            found[stage] = Processor(formats, inner)
        return found

    @property
    def short_sums(self) -> list[Variant]:
        """Fewer guard bits, the fewest first, if a processor's formats are searched."""
        if not any(each.inner for each in self.processors.values()):
            return []
        return [{GUARD_BITS: n} for n in _FEWER_GUARD_BITS if n < self.given.fixed.guard_bits]

    @property
    def free(self) -> list[str]:
        return [name for name in self.formats if name not in self.kept]

    @property
    def longest(self) -> dict[str, int]:
        return {name: format.bits for name, format in self.formats.items()}

    def choices(self, name: str) -> range:
        format = self.formats[name]
        fewest = max(self._fewest(name), format.integer_bits if name in self.given.decided else 0)
        return range(
            format.bits if name in self.kept else min(fewest, format.bits), format.bits + 1
        )

    def nearest(self, name: str, length: int) -> int:
        choices = self.choices(name)
        return min(max(length, choices[0]), choices[-1])

    def changed(self, sizes: Mapping[str, Mapping[str, Any]]) -> Self:
        """With other sizes for some formats, except those that the receiver would refuse."""
        formats = {name: replace(self.formats[name], **each) for name, each in sizes.items()}
        space = replace(self, formats={**self.formats, **formats})
        try:
            space.modem(space.longest)
        except InputError:
            space = self
            for name in sizes if len(sizes) > 1 else ():
                space = space.changed({name: sizes[name]})
        return space

    def uniform(self, length: int) -> dict[str, int]:
        """Every format with so many `bits`, or as near as it can."""
        return {name: self.nearest(name, length) for name in self.formats}

    def variant(self, lengths: Lengths) -> dict[str, int]:
        variant = {}
        for name in self.free:
            bits, format = lengths[name], self.formats[name]
            if name in self.given.useful_bits:
                other, more = self.given.useful_bits[name]
                bits = min(bits, max(lengths[other] + more, self._fewest(name)))
            sizes = {"integer_bits": format.integer_bits, "exponent_bits": format.exponent_bits}
            for key, value in ({"bits": bits} | sizes).items():
                if key in self.settings[name]:
                    variant[f"fixed.words.{name}.{key}"] = value
        if "reciprocal" not in self.free:
            return variant
        # No more entries than their length can tell apart, unless an inverse would then need a
        # step of Newton's method.
        needed = max([lengths["reciprocal"], *(lengths[name] - 2 for name in self.inverses)])
        address_bits = min(needed, _table_bits(self.given.fixed))
        return variant | {"fixed.reciprocal_address_bits": address_bits}

    def modem(self, lengths: Lengths) -> Modem:
        given = self.given.modem
        variant = tuple(self.variant(lengths).items())
        return modem_with(given.link.scenario, given.estimator, variant)

    def _fewest(self, name: str) -> int:
        """The bits that the scenario lets it have."""
        bounds = type(getattr(self.given.fixed.words, name)).model_fields["bits"].metadata
        return max([FEWEST_BITS, *(getattr(each, "ge", 0) for each in bounds)])


def _with_parts(given: Quantisation, kept: Collection[str]) -> Quantisation:
    """Signals that share a free format get their own, where a scenario can give them one."""
    words, variant = given.fixed.model_dump(exclude_none=True)["words"], dict[str, int]()
    for name, shared in given.parts.items():
        # A design sets only sizes, so a format with its own rounding or overflow stays whole.
        if shared not in kept and words[shared].keys() == {"bits", "integer_bits"}:
            variant |= sized([name], **words[shared])
    if not variant:
        return given
    scenario, estimator = given.modem.link.scenario, given.modem.estimator
    return quantisation_of(modem_with(scenario, estimator, tuple(variant.items())))


def _table_bits(fixed: Arithmetic) -> int:
    return max(
        fixed.reciprocal_address_bits, Arithmetic.model_fields["reciprocal_address_bits"].default
    )
