"""The formats that a receiver uses, and the designs that their lengths make."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.settings import Arithmetic
from fadeloop.systems.config import Scenario
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of, quantisation_of

FEWEST_BITS = 4
_LONG_SIGNAL, _LONG_TABLE = 18, 16


class Size(NamedTuple):
    bits: int
    exponent_bits: int = 0


Lengths = Mapping[str, Size]


@dataclass(frozen=True)
class Space:
    """Designs that share their ranges, and differ in their lengths."""

    scenario: Scenario
    estimator: str
    fixed: Arithmetic
    formats: Mapping[str, Format]
    """At their longest."""
    kept: Collection[str]
    """These stay as the scenario has them."""
    inverses: Collection[str]
    """These are read from a kernel's table of reciprocals."""
    whole_range: Collection[str]
    """These keep their exponent bits: a divisor or a safeguard must never round to zero."""
    decided: Collection[str]
    """These keep all of their integer part."""
    useful_bits: Mapping[str, tuple[str, int]]
    """These are never more than so many bits longer than another."""
    depths: tuple[tuple[str, int], ...] = ()
    """Other settings that the search has lowered."""

    @classmethod
    def of(cls, modem: Modem, kept: Collection[str] = ()) -> Self:
        """Short formats are lengthened, so that the longest design has next to no noise."""
        quantisation = quantisation_of(modem)
        formats = quantisation.formats
        for name in kept:
            if name not in formats:
                raise InputError(
                    f"--keep names {name!r}; {modem.estimator} here uses {', '.join(formats)}"
                )
        graphs = quantisation.kernels.values()
        reciprocals = [n for graph in graphs for n in graph.nodes_of(Op.RECIPROCAL)]
        inverses = sorted({node.format.name for node in reciprocals})
        divisors = sorted({node.operands[0].format.name for node in reciprocals})
        space = cls(
            scenario=modem.link.scenario,
            estimator=modem.estimator,
            fixed=quantisation.fixed,
            formats=formats,
            kept=kept,
            inverses=inverses,
            whole_range=["constant", *divisors],
            decided=quantisation.decided,
            useful_bits=quantisation.useful_bits,
        )
        for name in space.free:
            bits = _LONG_SIGNAL if "integer_bits" in space.settings[name] else _LONG_TABLE
            bits = _table_bits(space.fixed) + 2 if name in inverses else bits
            if bits > formats[name].bits:
                space = space.changed(name, bits=bits)
        return space

    @cached_property
    def settings(self) -> dict[str, dict[str, Any]]:
        """What the scenario can say of each format."""
        return self.fixed.model_dump()["words"]

    @property
    def free(self) -> list[str]:
        return [name for name in self.formats if name not in self.kept]

    @property
    def longest(self) -> dict[str, Size]:
        return {
            name: Size(format.bits, format.exponent_bits) for name, format in self.formats.items()
        }

    def choices(self, name: str) -> list[Size]:
        format = self.formats[name]
        if name in self.kept:
            return [self.longest[name]]
        fewest = max(self._fewest(name), format.integer_bits if name in self.decided else 0)
        exponents = range(
            format.exponent_bits * (name in self.whole_range), format.exponent_bits + 1
        )
        return [Size(bits, each) for each in exponents for bits in range(fewest, format.bits + 1)]

    def changed(self, name: str, **sizes: Any) -> Self:
        """With other sizes for one format, unless the receiver would refuse them."""
        space = replace(self, formats={**self.formats, name: replace(self.formats[name], **sizes)})
        try:
            space.modem(space.longest)
        except InputError:
            return self
        return space

    def uniform(self, length: int, like: Lengths) -> dict[str, Size]:
        """Every format with so many `bits`, or as near as it can, and `like`'s exponent bits."""
        return {
            name: min(
                (size for size in self.choices(name) if size.exponent_bits == given.exponent_bits),
                key=lambda size: abs(size.bits - length),
            )
            for name, given in like.items()
        }

    def variant(self, lengths: Lengths) -> dict[str, int]:
        variant = dict(self.depths)
        for name in self.free:
            sizes = lengths[name]._asdict() | {"integer_bits": self.formats[name].integer_bits}
            if name in self.useful_bits:
                other, more = self.useful_bits[name]
                useful = max(lengths[other].bits + more, self._fewest(name))
                sizes["bits"] = min(sizes["bits"], useful)
            for key, value in sizes.items():
                if key in self.settings[name]:
                    variant[f"fixed.words.{name}.{key}"] = value
        if "reciprocal" not in self.free:
            return variant
        # No more entries than their length can tell apart, unless an inverse would then need a
        # step of Newton's method.
        needed = max([lengths["reciprocal"].bits, *(lengths[n].bits - 2 for n in self.inverses)])
        address_bits = min(needed, _table_bits(self.fixed))
        return variant | {"fixed.reciprocal_address_bits": address_bits}

    def modem(self, lengths: Lengths) -> Modem:
        return modem_of(link_of(varied(self.scenario, self.variant(lengths))), self.estimator)

    def _fewest(self, name: str) -> int:
        """The bits that the scenario lets it have."""
        bounds = type(getattr(self.fixed.words, name)).model_fields["bits"].metadata
        return max([FEWEST_BITS, *(getattr(each, "ge", 0) for each in bounds)])


def total_bits(lengths: Lengths) -> int:
    return sum(map(sum, lengths.values()))


def _table_bits(fixed: Arithmetic) -> int:
    return max(
        fixed.reciprocal_address_bits, Arithmetic.model_fields["reciprocal_address_bits"].default
    )
