"""From a module of RTLIL to its graph."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations, groupby

from fadeloop.errors import InputError
from fadeloop.hdl.printer import messages, operators, rtlil
from fadeloop.hdl.printer.graph import (
    ZERO,
    Bits,
    Drive,
    Graph,
    Instance,
    Memory,
    Node,
    Operand,
    Read,
    Signal,
    constant,
    resolved,
    whole,
)
from fadeloop.hdl.printer.processes import Assign, Body, Case, Process, as_if, when

_CHUNK = re.compile(r"([\\$]\S+)(?: \[(\d+)(?::(\d+))?\])?|(\d+)'([01]*)")
_FOR_AMARANTH = ("init", "src", "amaranth.hierarchy", "amaranth.decoding")
_FEWEST_CASES = 3


def graph_of(module: rtlil.Module, modules: Mapping[str, rtlil.Module]) -> Graph:
    """`modules` are those that it may have instances of, apart from foreign ones."""
    return _Reader(module, modules).graph


class _Reader:
    """Each wire starts as a net, which is replaced by whatever turns out to drive it."""

    def __init__(self, module: rtlil.Module, modules: Mapping[str, rtlil.Module]) -> None:
        self.graph, self._module, self._modules = Graph(), module, modules
        self._nets = {name: Node("net", wire.width) for name, wire in module.wires.items()}
        self._bits = {name: self.graph.add(net) for name, net in self._nets.items()}
        self._memories = {
            name: Memory("memory", each.width, name=name[1:], attributes=_kept(each.attributes))
            for name, each in module.memories.items()
        }
        self.graph.nodes += self._memories.values()
        self._messages: dict[tuple[str, str], Process] = {}
        cells = [each for each in module.contents if isinstance(each, rtlil.Cell)]
        self._writes = [cell for cell in cells if cell.kind == "$memwr_v2"]

        for name, wire in module.wires.items():
            if name.startswith("\\"):
                value, attributes = Operand(self._bits[name]), _kept(wire.attributes)
                signal = Signal(name[1:], value, wire.signed, wire.direction, attributes)
                (self.graph.ports if wire.direction else self.graph.signals).append(signal)
        for target, source in module.connections:
            if target in self._nets:
                self._nets[target].replacement = self._value(source)
            else:
                self._drive(target, source)
        for content in module.contents:
            if isinstance(content, rtlil.Cell):
                self._cell(content)
            else:
                self._process(content)

    def _value(self, text: str) -> Bits:
        bits: Bits = ()
        for name, high, low, width, digits in reversed(_CHUNK.findall(text)):
            if not name:
                bits += constant(int(digits or "0", 2), int(width))
            elif high:
                bits += self._bits[name][int(low or high) : int(high) + 1]
            else:
                bits += self._bits[name]
        return bits

    def _drive(self, target: str, *sources: str) -> None:
        operands = [Operand(self._value(each)) for each in sources]
        if bits := self._value(target):
            self.graph.add(Drive("drive", 0, operands, target=bits))

    def _cell(self, cell: rtlil.Cell) -> None:
        if cell.kind.startswith("\\"):
            self._instance(cell)
        elif cell.kind in operators.KINDS:
            operands = [self._value(cell.ports[port]) for port in "AB" if port in cell.ports]
            net, signed = self._nets[cell.ports["Y"]], cell.parameters["A_SIGNED"] == "1"
            net.replacement = operators.result(
                self.graph, cell.kind, operands, net.width, signed=signed
            )
        elif cell.kind == "$mux":
            operands = [self._value(cell.ports[port]) for port in "SBA"]
            self._nets[cell.ports["Y"]].replacement = self.graph.operate("?", *operands)
        elif cell.kind in ("$dff", "$adff"):
            self._register(cell)
        elif cell.kind in ("$meminit_v2", "$memwr_v2", "$memrd_v2"):
            self._memory_port(cell)
        elif cell.kind in ("$print", "$check"):
            self._message(cell)
        elif cell.kind == "$tribuf":
            self._drive(cell.ports["Y"], cell.ports["A"], cell.ports["EN"])
        else:
            raise InputError(
                f"the component has a {cell.kind} cell, which Verilog-2005 lacks; "
                "keep it to the component's proofs"
            )

    def _instance(self, cell: rtlil.Cell) -> None:
        pins = {name: Operand(self._value(text)) for name, text in cell.ports.items()}
        if inner := self._modules.get(cell.kind):
            outputs = {name for name in pins if inner.wires[f"\\{name}"].direction != "input"}
        else:  # Amaranth gives an output a whole wire, and anything else a slice.
            outputs = {name for name, text in cell.ports.items() if text in self._nets}
        self.graph.add(
            Instance(
                "instance",
                0,
                name=cell.name[1:],
                attributes=_kept(cell.attributes),
                module=cell.kind,
                parameters=cell.parameters,
                pins={name: pin for name, pin in pins.items() if pin.bits},
                outputs=outputs,
            )
        )

    def _process(self, statements: list[rtlil.Assignment | rtlil.Switch]) -> None:
        default = statements[0]
        assert isinstance(default, rtlil.Assignment)
        if net := whole(self._value(default.target)):
            process = Process("choice", net.width, body=list(self._body(statements)))
            net.replacement = self.graph.add(process)

    def _body(self, statements: list[rtlil.Assignment | rtlil.Switch]) -> Body:
        body: Body = []
        for statement in statements:
            if isinstance(statement, rtlil.Switch):
                body += self._switch(statement)
            elif target := self._value(statement.target):
                body.append(Assign(target[0][1], Operand(self._value(statement.value))))
        return body

    def _switch(self, switch: rtlil.Switch) -> Body:
        arms: list[tuple[list[str], Body]] = []
        otherwise: Body = []
        for patterns, statements in switch.cases:
            if not patterns or any(not pattern.strip("-") for pattern in patterns):
                otherwise = self._body(statements)
                break
            arms.append((patterns, self._body(statements)))
        # Where one value has two patterns the order matters, and `else if` shows that.
        is_ordered = _overlap([pattern for patterns, _ in arms for pattern in patterns])
        if not otherwise and not is_ordered:
            arms = [(patterns, body) for patterns, body in arms if body]
        if not arms:
            return otherwise
        case = Case(Operand(self._value(switch.subject)), arms, otherwise)
        return [as_if(self.graph, case) if is_ordered or len(arms) < _FEWEST_CASES else case]

    def _events(self, cell: rtlil.Cell, clock: str = "CLK") -> list[tuple[str, Operand]]:
        if cell.parameters.get(f"{clock}_ENABLE") == "0":
            return []
        edge = "posedge" if cell.parameters[f"{clock}_POLARITY"] == "1" else "negedge"
        return [(edge, Operand(self._value(cell.ports[clock])))]

    def _register(self, cell: rtlil.Cell) -> None:
        net, source = self._nets[cell.ports["Q"]], self._value(cell.ports["D"])
        initial = rtlil.number(self._module.wires[cell.ports["Q"]].attributes.get("init", "0"))
        body: Body = [Assign(0, Operand(source))]
        choice = whole(resolved(source))
        if isinstance(choice, Process) and choice.kind == "choice" and cell.ports["D"][0] == "$":
            # It has no name, so its statements are the register's. They begin by holding it.
            first = choice.body[0]
            holds = isinstance(first, Assign) and first.value.bits == net.bits
            body = choice.body[1:] if holds else choice.body
        events = self._events(cell)
        if cell.kind == "$adff":
            events.append(("posedge", Operand(self._value(cell.ports["ARST"]))))
        register = Process("register", net.width, body=body, events=events, initial=initial)
        net.replacement = self.graph.add(register)

    def _memory_port(self, cell: rtlil.Cell) -> None:
        name = rtlil.string(cell.parameters["MEMID"])
        memory, depth = self._memories[name], self._module.memories[name].depth
        address = self._value(cell.ports["ADDR"]) or (ZERO,)
        if not depth or not memory.width:
            if cell.kind == "$memrd_v2":
                self._nets[cell.ports["DATA"]].replacement = constant(0, memory.width)
        elif cell.kind == "$meminit_v2":
            digits = cell.ports["DATA"].partition("'")[2]
            ends = range(len(digits), 0, -memory.width)
            memory.contents = [int(digits[end - memory.width : end], 2) for end in ends]
        elif cell.kind == "$memwr_v2":
            body: Body = [when(enable, assign) for enable, assign in self._lanes(cell)]
            write = Process("write", memory.width, [Operand(address)], body=body, memory=memory)
            write.events = self._events(cell)
            memory.writes.append(write)
            self.graph.add(write)
        else:
            word = self.graph.add(Read("read", memory.width, [Operand(address)], memory=memory))
            if self._events(cell):
                word = self._read_register(cell, word)
            self._nets[cell.ports["DATA"]].replacement = word

    def _read_register(self, cell: rtlil.Cell, word: Bits) -> Bits:
        body: Body = [Assign(0, Operand(word))]
        transparent = rtlil.number(cell.parameters["TRANSPARENCY_MASK"])
        for write in self._writes:
            same_memory = write.parameters["MEMID"] == cell.parameters["MEMID"]
            if same_memory and (transparent >> int(write.parameters["PORTID"])) & 1:
                addresses = (self._value(each.ports["ADDR"]) for each in (write, cell))
                collides = self.graph.operate("==", *addresses)
                for enable, assign in self._lanes(write):
                    body.append(when(self.graph.operate("&", enable, collides), assign))
        body = [when(self._value(cell.ports["EN"]), *body)]
        return self.graph.add(Process("register", len(word), body=body, events=self._events(cell)))

    def _lanes(self, write: rtlil.Cell) -> Iterator[tuple[Bits, Assign]]:
        """Each part of the word that has an enable of its own."""
        word, start = self._value(write.ports["DATA"]), 0
        for enable, lane in groupby(self._value(write.ports["EN"])):
            end = start + len(list(lane))
            yield (enable,), Assign(start, Operand(word[start:end]))
            start = end

    def _message(self, cell: rtlil.Cell) -> None:
        format = rtlil.string(cell.parameters["FORMAT"])
        body = messages.message(format, self._value(cell.ports["ARGS"]))
        if cell.kind == "$check":
            flavour = rtlil.string(cell.parameters["FLAVOR"])
            body = messages.check(self.graph, flavour, self._value(cell.ports["A"]), body)
        # Those of one clock share a block, so that they come in their order.
        clock = cell.ports["TRG"], cell.parameters["TRG_POLARITY"]
        if clock not in self._messages:
            self._messages[clock] = Process("message", 0, events=self._events(cell, "TRG"))
            self.graph.add(self._messages[clock])
        self._messages[clock].body.append(when(self._value(cell.ports["EN"]), *body))


def _overlap(patterns: list[str]) -> bool:
    if all("-" not in pattern for pattern in patterns):
        return len(set(patterns)) < len(patterns)
    return any(
        all({first, second} != {"0", "1"} for first, second in zip(*pair, strict=True))
        for pair in combinations(patterns, 2)
    )


def _kept(attributes: dict[str, str]) -> dict[str, str]:
    def is_internal(name: str) -> bool:
        return name in _FOR_AMARANTH or name.startswith("enum_")

    return {name: value for name, value in attributes.items() if not is_internal(name)}
