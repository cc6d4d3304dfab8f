"""A multiplier that products take turns on."""

from amaranth import Cat, Const, Mux, Signal, Value, signed

from fadeloop.fixed.datapath.operations import Operation, signed_bits
from fadeloop.hdl.datapath.netlist import Netlist
from fadeloop.hdl.datapath.timing import Timing
from fadeloop.hdl.lib.cost import multiplier

Operands = list[tuple[int, Value]]
"""a, b and c, each with the clock on which it is read."""


class Multiplier:
    """Written so that a DSP48 takes the multiplier, the adder, and the registers of both."""

    def __init__(
        self, net: Netlist, number: int, products: list[Operation], timing: Timing
    ) -> None:
        self.products, self._net, self._timing = products, net, timing
        self._name = products[0].name if len(products) == 1 else f"multiplier_{number}"
        self._zeros = [min(each.operands[place].zeros for each in products) for place in (0, 1)]
        bits = max(sum(self._zeros) + 1, *(signed_bits(each.limits) for each in products))
        self.total = net.signal(
            f"{self._name}_total", signed(bits), products[0].origin, reset_less=True
        )
        """a b + c, three clocks after a and b."""

    def build(self, operands: list[Operands]) -> None:
        net, total, low = self._net, self.total, sum(self._zeros)
        a, b = (self._factor(place, dict(each[place] for each in operands)) for place in (0, 1))
        addend = self._addend(dict(each[2] for each in operands))
        if isinstance(b, Const) and abs(b.value) == 1:
            product = self._register("product", a, len(a))
            high = addend[low:].as_signed()
            high = high + product if b.value > 0 else high - product
            net.count(len(total) - low)
        else:
            high = addend[low:].as_signed() + self._register("product", a * b, len(a) + len(b))
            net.cost += multiplier(len(a), len(b))
        if not low:
            net.load(total, high, self._timing.advance)
            return
        # Synthesis drops a factor's constant low zeros, and would then leave the adder in LUTs.
        # The low bits have a reset, which keeps a chain of them out of shift registers.
        passed = net.load(net.signal(f"{self._name}_low", low), addend[:low], self._timing.advance)
        net.m.d.comb += total.eq(Cat(passed, self._register("high", high, len(total) - low)))

    def _factor(self, place: int, values: dict[int, Value]) -> Value:
        zeros, word = self._zeros[place], "ab"[place]
        bits = max(each.operands[place].bits for each in self.products) - zeros
        value = self._timing.select(f"{self._name}_{word}", values)
        if isinstance(value, Const):
            return Const(value.value >> zeros, signed(bits))
        return self._register(word, value.shift_right(zeros), bits)

    def _addend(self, values: dict[int, Value]) -> Value:
        """A product that follows its own chain's last on this multiplier adds to the total."""
        net, timing, total = self._net, self._timing, self.total
        others = {time: value for time, value in values.items() if value is not total}
        if not others:
            return total
        start = net.signal(f"{self._name}_start", total.shape())
        net.m.d.comb += start.eq(timing.select(f"{self._name}_addend", others))
        if len(others) == len(values):
            return start
        goes_on = {time: int(value is total) for time, value in values.items()}
        return Mux(timing.numbers(f"{self._name}_accumulates", goes_on), total, start)

    def _register(self, word: str, value: Value, bits: int) -> Signal:
        register = self._net.signal(f"{self._name}_{word}", signed(bits), reset_less=True)
        return self._net.load(register, value, self._timing.advance)
