"""The words that a receiver uses, and the designs that their lengths make."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.tracking import Tracking
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Op
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.modem import GridModem
from fadeloop.wordlength.measurements import varied
from fadeloop.wordlength.stages import leaves

FEWEST_BITS = 4
_LONG_SIGNAL, _LONG_TABLE = 18, 16


class Size(NamedTuple):
    bits: int
    exponent_bits: int = 0


Lengths = Mapping[str, Size]


def words_in_use(modem: GridModem) -> dict[str, Format]:
    """Those of the scenario's words that the chain has, in its order."""
    # A register's format has the register's name, and takes its length from `tuning`.
    registers = {node.format for node in modem.receiver.find(Tracking).graph.parameters}
    found = leaves([stage.block for stage in modem.receiver.stages])
    names = ("tuning" if each in registers else each.name for each in found if type(each) is Format)
    fixed = modem.link.scenario.fixed
    return {name: word for name in dict.fromkeys(names) if (word := _word(fixed, name))}


@dataclass(frozen=True)
class Space:
    """Designs that share their ranges, and differ in their lengths."""

    scenario: GridScenario
    estimator: str
    words: Mapping[str, Format]
    """At their longest."""
    kept: Collection[str]
    """These stay as the scenario has them."""
    inverses: Collection[str]
    """These are read from the tracker's table of reciprocals."""
    whole_range: Collection[str]
    """These keep their exponent bits: a divisor or a safeguard must never round to zero."""

    @classmethod
    def of(cls, modem: GridModem, kept: Collection[str] = ()) -> Self:
        """Short words are lengthened, so that the longest design has next to no noise."""
        scenario, words = modem.link.scenario, words_in_use(modem)
        for name in kept:
            if name not in words:
                raise InputError(
                    f"--keep names {name!r}; {modem.estimator} here uses {', '.join(words)}"
                )
        reciprocals = modem.receiver.find(Tracking).graph.nodes_of(Op.RECIPROCAL)
        inverses = sorted({node.format.name for node in reciprocals})
        divisors = sorted({node.operands[0].format.name for node in reciprocals})
        space = cls(scenario, modem.estimator, words, kept, inverses, ["constant", *divisors])
        for name in space.free:
            bits = _LONG_SIGNAL if "integer_bits" in space.settings[name] else _LONG_TABLE
            bits = _table_bits(scenario.fixed) + 2 if name in inverses else bits
            if bits > words[name].bits:
                space = space.changed(name, bits=bits)
        return space

    @cached_property
    def settings(self) -> dict[str, dict[str, Any]]:
        """What the scenario can say of each word."""
        return self.scenario.fixed.model_dump()["words"]

    @property
    def free(self) -> list[str]:
        return [name for name in self.words if name not in self.kept]

    @property
    def longest(self) -> dict[str, Size]:
        return {name: Size(word.bits, word.exponent_bits) for name, word in self.words.items()}

    def choices(self, name: str) -> list[Size]:
        word = self.words[name]
        if name in self.kept:
            return [self.longest[name]]
        # The demapper reads the integer part of a soft symbol, so that must all be there.
        fewest = max(FEWEST_BITS, word.integer_bits if name == "soft" else 0)
        exponents = range(word.exponent_bits * (name in self.whole_range), word.exponent_bits + 1)
        return [Size(bits, each) for each in exponents for bits in range(fewest, word.bits + 1)]

    def changed(self, name: str, **sizes: Any) -> Self:
        """With other sizes for one word, unless the receiver would refuse them."""
        space = replace(self, words={**self.words, name: replace(self.words[name], **sizes)})
        try:
            space.modem(space.longest)
        except InputError:
            return self
        return space

    def uniform(self, length: int, like: Lengths) -> dict[str, Size]:
        """Every word with so many `bits`, or as near as it can, and `like`'s exponent bits."""
        return {
            name: min(
                (size for size in self.choices(name) if size.exponent_bits == given.exponent_bits),
                key=lambda size: abs(size.bits - length),
            )
            for name, given in like.items()
        }

    def variant(self, lengths: Lengths) -> dict[str, int]:
        variant = {}
        for name in self.free:
            sizes = lengths[name]._asdict() | {"integer_bits": self.words[name].integer_bits}
            for key, value in sizes.items():
                if key in self.settings[name]:
                    variant[f"fixed.words.{name}.{key}"] = value
        if "reciprocal" in self.kept:
            return variant
        # No more entries than their length can tell apart, unless an inverse would then need a
        # step of Newton's method.
        needed = max([lengths["reciprocal"].bits, *(lengths[n].bits - 2 for n in self.inverses)])
        address_bits = min(needed, _table_bits(self.scenario.fixed))
        return variant | {"fixed.reciprocal_address_bits": address_bits}

    def modem(self, lengths: Lengths) -> GridModem:
        return GridModem(GridLink(varied(self.scenario, self.variant(lengths))), self.estimator)


def total_bits(lengths: Lengths) -> int:
    return sum(map(sum, lengths.values()))


def _table_bits(fixed: Fixed) -> int:
    return max(fixed.reciprocal_address_bits, Fixed().reciprocal_address_bits)


def _word(fixed: Fixed, name: str) -> Format | None:
    try:
        return fixed.format(name)
    except InputError:
        return None
