"""A signal-flow graph as operations, each of which is only as wide as its values can be."""

from collections import Counter
from dataclasses import replace

from fadeloop.fixed.datapath.division import Division
from fadeloop.fixed.datapath.flow import Flow, Signal, Sum, Tap, Term, odd_part, raw
from fadeloop.fixed.datapath.loops import loops
from fadeloop.fixed.datapath.operations import (
    Gate,
    Kind,
    Logic,
    Operation,
    added,
    chosen,
    constant,
    format_limits,
    low_bits,
    product_limits,
    read,
    shifted,
    sign_bit,
)
from fadeloop.fixed.datapath.sums import Addend, Factor, Summer
from fadeloop.fixed.datapath.tables import index_bits, raw_entries
from fadeloop.fixed.graph.kernel import MOST_ADDRESS_BITS
from fadeloop.fixed.graph.nodes import Op, is_power_of_two
from fadeloop.fixed.graph.origins import refusal


def lower(flow: Flow) -> list[Operation]:
    """Each comes after those whose present results it reads."""
    lowering = _Lowering(flow)
    for signal in flow.signals:
        lowering.signal(signal)
    ends = [
        Operation(
            Kind.OUTPUT,
            name,
            output.origin,
            limits=(0, 0),
            decimated=output.decimated,
            operands=tuple(map(lowering.tap, output.taps)),
            beats=output.beats,
        )
        for name, output in flow.outputs.items()
    ]
    operations = lowering.operations + ends
    needed: set[Operation] = set()
    pending = [each for each in operations if each.kind in (Kind.INPUT, Kind.OUTPUT)]
    pending += lowering.checked
    while pending:
        if (operation := pending.pop()) not in needed:
            needed.add(operation)
            pending += operation.sources
    operations = [each for each in operations if each in needed]
    for operation, loop in loops(operations, lambda each: each.sources).items():
        operation.loop = loop
    return operations


class _Lowering:
    def __init__(self, flow: Flow) -> None:
        self.operations: list[Operation] = []
        self.checked: list[Operation] = []
        """Those that can overflow. The model counts that even if a zero hides the result."""
        self._lanes, self._summer = flow.lanes, Summer(self._register)
        self._values: dict[Signal, Logic] = {}
        self._signs: dict[Signal, Logic] = {}
        self._shared: dict[object, Logic] = {}
        self._totals: dict[tuple[Sum, bool], Addend] = {}
        self._names = Counter[str]()
        # A signal that is looked back at has a register, which a loop reads before it is made.
        self._kept = {
            each: self._operation(each, Kind.LOGIC, each.name, format_limits(each.format))
            for each in flow.signals
            if each.initial is not None or (each.op is Op.PORT and not each.parameter)
        }

    def tap(self, tap: Tap) -> Logic:
        if tap.steps:
            return read(self._kept[tap.signal], tap.steps * self._lanes)
        return self._values[tap.signal]

    def signal(self, signal: Signal) -> None:
        self._signal, format = signal, signal.format
        if signal.parameter:
            limits = (-format.largest - 1) * signal.parameter.signed, format.largest
            self._values[signal] = Logic(Gate.PARAMETER, limits, name=signal.parameter.register)
            return
        value = None if signal.op is Op.PORT else self._computed(signal)
        if (kept := self._kept.get(signal)) is None:
            assert value is not None
            if not value.is_wiring:
                value = self._register(Kind.LOGIC, "", value)
            self._values[signal] = value
            return
        kept.initial = raw(format, signal.initial or 0.0)
        if value is None:
            kept.kind = Kind.INPUT
        else:
            kept.operands = (value,)
            if signal.loop is None:
                kept.limits = min(*value.limits, kept.initial), max(*value.limits, kept.initial)
        self._values[signal] = self._append(kept)

    def _computed(self, signal: Signal) -> Logic:
        format, (first, *others) = signal.format, signal.sums
        if signal.op is Op.SUM:
            point = _point(first, format.fraction_bits)
            return self._quantized(self._total(first, self._bias(point)).at(point), point)
        if signal.op is Op.SELECT:
            point = _point(first + others[1], format.fraction_bits)
            a, c = (self._total(each, self._bias(point)).at(point) for each in (first, others[1]))
            return self._quantized(chosen(self._total(others[0]).value, a, c), point)
        total = self._total(first)
        if signal.op is Op.SIGN:
            self._signs[signal] = self._summer.wiring(sign_bit(total.value), "negative")
            return chosen(self._signs[signal], constant(-1), constant(1))
        if signal.op is Op.RECIPROCAL:
            return self._inverse(total)
        return self._looked_up(total.at(index_bits(signal)), raw_entries(signal))

    def _bias(self, point: int) -> Sum:
        """What a sum takes in with its terms, so that to round it is to drop bits."""
        format = self._signal.format
        step = 2.0**-format.fraction_bits
        biases = {"half-up": step / 2, "half-even": step / 2, "ceiling": step - 2.0**-point}
        bias = biases.get(format.rounding, 0) if point > format.fraction_bits else 0
        return (Term(bias, bias, ()),) if bias else ()

    def _total(self, terms: Sum, bias: Sum = ()) -> Addend:
        key = terms + bias, self._signal.decimated
        if key not in self._totals:
            live = [term for term in terms + bias if term.held]
            addends = [self._addend(term) for term in live if term.taps]
            if numbers := [term for term in live if not term.taps]:
                point = max(term.point for term in numbers)
                number = sum(odd_part(each.held)[0] << (point - each.point) for each in numbers)
                addends += [Addend((Factor(constant(number)),), point)] if number else []
            self._totals[key] = self._summer.total(addends)
        return self._totals[key]

    def _addend(self, term: Term) -> Addend:
        def factor(tap: Tap, value: Logic) -> Factor:
            return Factor(value, tap.signal.loop == self._signal.loop is not None)

        odd, swap = odd_part(term.held)[0], None
        factors = [factor(tap, self.tap(tap)) for tap in term.taps]
        signs = [n for n, tap in enumerate(term.taps) if tap.signal.op is Op.SIGN]
        if signs:
            tap, sign = term.taps[signs[0]], factors.pop(signs[0])
            swap = factor(tap, sign_bit(sign.value) if tap.steps else self._signs[tap.signal])
        # A coefficient that only its rounding made a power of two keeps its place in the chain.
        if factors and abs(odd) == 1 and (swap or is_power_of_two(term.exact)):
            return Addend(tuple(factors), term.point, odd < 0, swap)
        return Addend((*factors, Factor(constant(odd))), term.point, False, swap)

    def _quantized(self, value: Logic, point: int) -> Logic:
        """From a value that has its bias."""
        signal, format = self._signal, self._signal.format
        shift = point - format.fraction_bits
        floored = shifted(value, -shift)
        if shift <= 0 or format.rounding in ("floor", "half-up", "ceiling"):
            value = floored
        elif format.rounding == "half-even":
            limits = floored.limits[0] & ~1, floored.limits[1]
            value = Logic(Gate.ROUND, limits, (value,), shift, format=format)
        else:
            limits = floored.limits[0], floored.limits[1] + 1
            value = self._summer.wiring(value)
            value = Logic(Gate.ROUND, limits, (value,), shift, format=format)

        least, most = limits = format_limits(format)
        if least <= value.limits[0] and value.limits[1] <= most:
            return value
        if signal.modular:
            return low_bits(value, format.bits, signed=True)
        if format.overflow == "wrap":
            return Logic(Gate.WRAP, limits, (value,), format=format)
        if signal.loop is not None or format.bits < 4:
            return Logic(Gate.SATURATE, limits, (value,), format=format)
        marked = Logic(Gate.MARK, (0, (2 << format.bits) - 1), (value,), format=format)
        return Logic(
            Gate.FILL, limits, (self._register(Kind.LOGIC, "marked", marked),), format=format
        )

    def _looked_up(self, index: Logic, entries: list[int], word: str = "") -> Logic:
        bits = (len(entries) - 1).bit_length()
        if len(entries) != 1 << bits and not 0 <= index.limits[0] <= index.limits[1] < 1 << bits:
            bits = index.bits  # the table is repeated over all that the index can be
            if bits > MOST_ADDRESS_BITS:
                raise refusal(
                    self._signal.origin,
                    f"a table of {len(entries)} entries has an index of {bits} bits; shorten the "
                    f"index to {MOST_ADDRESS_BITS}, or make the entries a power of two",
                )
        least = min(index.limits[0], 0) if len(entries) != 1 << bits else 0
        rom = [
            entries[((at - least) % (1 << bits) + least) % len(entries)] for at in range(1 << bits)
        ]
        address = low_bits(index, bits, signed=False)
        return self._register(Kind.TABLE, word, address, entries=tuple(rom))

    def _inverse(self, total: Addend) -> Logic:
        """As `Division` describes it."""
        division, wiring = Division(self._signal.format), self._summer.wiring
        limits = max(total.value.limits[0], 0), max(total.value.limits[1], 1)
        divisor = wiring(Logic(Gate.POSITIVE, limits, (total.value,)), "divisor")
        places = 0, limits[1].bit_length() - 1
        exponent = wiring(Logic(Gate.LEADING_ONE, places, (divisor,)), "exponent")
        between, bits = division.between_bits, division.address_bits + division.between_bits
        mantissa = Logic(Gate.WINDOW, (0, (1 << bits) - 1), (shifted(divisor, bits), exponent))
        mantissa = wiring(mantissa, "mantissa")
        address = shifted(mantissa, -between)
        inverse = self._looked_up(address, division.entries.tolist(), "entry")
        if between:
            slope = self._looked_up(address, division.slopes.tolist(), "slope")
            rest, start = low_bits(mantissa, between, signed=False), shifted(inverse, between)
            inverse = shifted(self._register(Kind.PRODUCT, "between", slope, rest, start), -between)
        inverse = shifted(inverse, division.shift(total.point))
        scaled = Logic(Gate.WINDOW, (0, max(inverse.limits[1], 1)), (inverse, exponent))
        scaled, point = wiring(scaled, "scaled"), self._signal.format.fraction_bits + 1
        return self._quantized(added(scaled, constant(1)) if self._bias(point) else scaled, point)

    def _register(
        self, kind: Kind, word: str, *operands: Logic, entries: tuple[int, ...] = ()
    ) -> Logic:
        """An operation, unless there is one like it. A product stays in its own chain."""
        signal = self._signal
        key = kind, tuple(map(_identity, operands)), entries, signal.decimated
        if kind is Kind.PRODUCT or key not in self._shared:
            limits = operands[0].limits
            if kind is Kind.PRODUCT:
                limits = product_limits(*operands)
            elif kind is Kind.TABLE:
                limits = min(entries), max(entries)
            name = f"{signal.name}_{word}" if word else signal.name
            self._names[name] += 1
            if self._names[name] > 1 or (not word and signal in self._kept):
                name += f"_{self._names[name]}"
            operation = self._operation(signal, kind, name, limits)
            self._shared[key] = self._append(replace(operation, operands=operands, entries=entries))
        return self._shared[key]

    def _operation(
        self, signal: Signal, kind: Kind, name: str, limits: tuple[int, int]
    ) -> Operation:
        return Operation(kind, name, signal.origin, limits, signal.decimated, signal=signal.name)

    def _append(self, operation: Operation) -> Logic:
        starts = (each.arrival - delay for _, delay, each in operation.timed_operands(1))
        operation.arrival = max(starts, default=0) + operation.latency
        self.operations.append(operation)
        if any(map(_can_overflow, operation.operands)):
            self.checked.append(operation)
        return read(operation)


def _point(terms: Sum, least: int) -> int:
    return max([least, *(term.point for term in terms if term.held)])


def _identity(logic: Logic) -> object:
    operands = tuple(map(_identity, logic.operands))
    return logic.gate, logic.limits, logic.number, logic.name, logic.source, logic.format, operands


def _can_overflow(logic: Logic) -> bool:
    reports = logic.gate in (Gate.WRAP, Gate.SATURATE, Gate.MARK, Gate.POSITIVE)
    return reports or any(map(_can_overflow, logic.operands))
