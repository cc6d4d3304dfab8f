"""`Block.with_registers` serves the ways in which a model may come by a register's value."""

from dataclasses import dataclass
from functools import cached_property

import pytest

from fadeloop import blocks
from fadeloop.errors import InputError
from fadeloop.fixed import Format

Q = Format("sample", bits=16, integer_bits=16)


@dataclass(frozen=True, kw_only=True)
class ReadsTheRegister(blocks.ComplexBlock):
    gain_db: float = 6.0

    @property
    def registers(self):
        return {"scale": blocks.Register(8, round(10 ** (self.gain_db / 20)), "")}

    @cached_property
    def scale(self):
        return self.registers["scale"].value

    def compute(self, beats, saturations):
        return beats * self.scale


@dataclass(frozen=True, kw_only=True)
class ReadsItsField(blocks.ComplexBlock):
    unrelated: int = 2
    factor: float = 2.0

    def __post_init__(self):
        assert self.unrelated == 2

    @property
    def registers(self):
        return {"scale": blocks.Register(8, round(self.factor * 4), "", 2)}

    def compute(self, beats, saturations):
        return beats * round(self.factor * 4) // 4


@pytest.mark.parametrize(("kind", "raw"), [(ReadsTheRegister, 5), (ReadsItsField, 20)])
def test_the_model_follows_and_the_original_stays(kind, raw):
    block = kind(input=Q, output=Q)
    chain = blocks.Chain(blocks.series({"first": block, "second": block}))
    for original, before, after in ((block, 2, 5), (chain, 4, 25)):
        assert original.run([1]) == before
        changed = original.with_registers({"scale": raw})
        assert (changed.run([1]), changed.registers["scale"].value) == (after, raw)
        assert isinstance(changed, type(original))
        assert original.run([1]) == before
        back = changed.with_registers({"scale": original.registers["scale"].value})
        assert back.run([1]) == before


@pytest.mark.parametrize(
    ("values", "reason"), [({"scal": 1}, "one of scale"), ({"scale": 256}, "from 0 to 255")]
)
def test_a_wrong_register_is_refused(values, reason):
    with pytest.raises(InputError, match=reason):
        ReadsTheRegister(input=Q, output=Q).with_registers(values)
