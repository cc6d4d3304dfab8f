"""The logic before a register, as Amaranth values."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Mux, Value, signed

from fadeloop.fixed.datapath.operations import Gate, Logic, Operation
from fadeloop.hdl.datapath.netlist import Netlist, gate_luts, shape_of
from fadeloop.hdl.lib.arithmetic import (
    leading_one,
    limited,
    overflows,
    plus_or_minus,
    unbiased,
    window,
)


class LogicBuilder:
    """The same gate on the same wires is built once. `registers` has the parameters' inputs."""

    def __init__(self, net: Netlist, registers: Any) -> None:
        self._net, self._registers = net, registers

    def build(
        self, logic: Logic, owner: Operation, wire_of: Callable[[Logic], Value], flags: list[Value]
    ) -> Value:
        """What is high on an overflow is added to `flags`."""
        if logic.gate is Gate.READ:
            return wire_of(logic)
        operands = [self.build(each, owner, wire_of, flags) for each in logic.operands]
        key = logic.gate, logic.limits, logic.number, logic.name, logic.format, *map(id, operands)
        value, flag = self._net.once(key, lambda: self._gate(logic, owner, *operands))
        if flag is not None:
            flags.append(flag)
        return value

    def _gate(self, logic: Logic, owner: Operation, *operands: Value) -> tuple[Value, Value | None]:
        net, shape = self._net, shape_of(logic.limits)

        def named(word: str, value: Value) -> Value:
            wire = net.signal(f"{owner.name}_{word}", shape)
            net.m.d.comb += wire.eq(value)
            return wire

        match logic.gate:
            case Gate.CONSTANT:
                return Const(logic.number, shape), None
            case Gate.PARAMETER:
                register = getattr(self._registers, logic.name)
                return register.as_signed() if shape.signed else register, None
            case Gate.SHIFT:
                return _or_zero(operands[0].shift_left(logic.number)), None
            case Gate.LOW_BITS:
                bits = _extended(operands[0], shape.width)[: shape.width]
                return bits.as_signed() if shape.signed else bits, None
            case Gate.JOIN:
                high, low = (_extended(each, logic.number + 1) for each in operands)
                return Cat(low[: logic.number], high[logic.number :]).as_signed(), None
            case Gate.ADD:
                return named("sum", self._added(logic, *operands)), None
            case Gate.CHOOSE:
                test, first, second = operands
                net.count(
                    0 if isinstance(first, Const) or isinstance(second, Const) else shape.width
                )
                return named("chosen", Mux(test[0], first, second)), None
            case Gate.ROUND:
                assert logic.format
                is_even = logic.format.rounding == "half-even"
                net.count(gate_luts(logic.number + 1) + (0 if is_even else shape.width))
                value = _extended(operands[0], logic.number + 1)
                return named("rounded", unbiased(value, logic.number, logic.format.rounding)), None
            case Gate.FILL:
                word, overflow = operands[0][:-1], operands[0][-1]
                net.count(1)
                filled = Mux(overflow & ~word[-1], Const(logic.limits[1]), word[:-1])
                return Cat(filled, word[-1]).as_signed(), None
            case Gate.POSITIVE:
                value = _extended(operands[0], 2)
                net.count(gate_luts(len(value)))
                return named("positive", Mux(value[-1], 0, value)), value[-1] | ~value.any()
            case Gate.LEADING_ONE:
                net.count(len(operands[0]) * 0.9)
                return named("leading_one", leading_one(operands[0])), None
            case Gate.WINDOW:
                value, start = operands
                net.count(min(shape.width, len(value)) * len(start) * 0.55)
                return named("window", window(net.m, value, start, shape.width)), None
        return self._limited(logic, owner, _extended(operands[0], 1))

    def _added(self, logic: Logic, a: Value, b: Value, swap: Value | None = None) -> Value:
        first, second = logic.operands[:2]
        untouched = second.zeros
        if swap is None and not logic.number:
            untouched = max(untouched, first.zeros)
        bits = max(shape_of(logic.limits).width - untouched, 0)
        # Yosys leaves about a third of a signal's conditional inverters in LUTs of their own.
        self._net.count(bits * 1.3 if swap is not None and second.reads and first.reads else bits)
        if swap is None:
            return a - b if logic.number else a + b
        subtract = ~swap[0] if logic.number else swap[0]
        return plus_or_minus(_extended(a, 1), _extended(b, 1), subtract)

    def _limited(self, logic: Logic, owner: Operation, value: Value) -> tuple[Value, Value]:
        assert logic.format
        net, bits = self._net, logic.format.bits
        value = _extended(value, bits + 1)
        overflow = net.wire(f"{owner.name}_overflow", overflows(value, bits))
        net.count(gate_luts(len(value) - bits + 1))
        if logic.gate is Gate.MARK:
            net.count(1)
            cleared = Mux(overflow & value[-1], 0, value[: bits - 1])
            return Cat(cleared, value[-1], overflow), overflow
        net.count(bits - 1 if logic.gate is Gate.SATURATE else 0)
        return limited(value, logic.format), overflow


def _extended(value: Value, bits: int) -> Value:
    """Signed, in at least so many bits."""
    if not value.shape().signed:
        value = Cat(value, 0).as_signed()
    if len(value) >= bits:
        return value
    return Cat(value, value[-1].replicate(bits - len(value))).as_signed()


def _or_zero(value: Value) -> Value:
    return value if len(value) else Const(0, signed(1))
