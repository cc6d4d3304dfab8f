"""How a top module's ports are joined to a block's wires, bit by bit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Port
from fadeloop.errors import InputError, require
from fadeloop.testbench.port_maps import ENDS, NONE, SIDEBANDS, Part, PortMap
from fadeloop.testbench.simulators import Wire

PIN = "pin_"
"""Before the name of a top's port, to tell it from the block's wires."""


class Bit(NamedTuple):
    wire: str
    """Empty for a constant, whose value is then `place`."""
    place: int
    inverted: bool = False


LOW, HIGH = Bit("", 0), Bit("", 1)


class Sideband(NamedTuple):
    """Bits that go with each beat. The bench has them above the fields, on the stream's data."""

    kind: str
    """One of SIDEBANDS, or "padding"."""
    port: str
    bits: int
    extends: int = 0
    """Of padding, the number of the field that is below it."""


@dataclass
class Wiring:
    wires: Mapping[str, Wire]
    """The top's ports."""
    driven: dict[str, list[Bit]] = field(default_factory=dict)
    """The bits of the top's inputs and of the block's outputs, lowest first."""
    sidebands: dict[str, list[Sideband]] = field(default_factory=dict)
    absent: set[str] = field(default_factory=set)
    """The block's wires for which the top has no port."""
    has_enable: bool = False
    unchecked: dict[str, str] = field(default_factory=dict)
    """What becomes of each of the top's other ports."""
    forgotten: list[str] = field(default_factory=list)
    """Those of them that are held low because the user gave them no value."""

    def width(self, stream: str, port: Port) -> int:
        return port.bits + sum(each.bits for each in self.sidebands[stream])


class Unfit(InputError):
    """A port that is missing, or of the wrong kind."""

    def __init__(self, message: str, key: str, wanted: Wire, name: str) -> None:
        super().__init__(message)
        self.key, self.wanted, self.name = key, wanted, name


def block_wires(block: Block) -> dict[str, Wire]:
    """The ports of the block's generated module."""
    wires = {"clk": Wire("input", 1), "rst": Wire("input", 1)}
    for ports, along, back in (
        (block.inputs, "input", "output"),
        (block.outputs, "output", "input"),
    ):
        for name, port in ports.items():
            wires[f"{name}_data"] = Wire(along, port.bits)
            wires |= {f"{name}_valid": Wire(along, 1), f"{name}_ready": Wire(back, 1)}
    wires |= {name: Wire("input", each.bits) for name, each in block.registers.items()}
    return wires | {"saturated": Wire("output", 1)}


def paddings(widths: Sequence[int]) -> dict[int, list[int]]:
    """For each width of a port that can hold these fields, the bits that each takes in it."""
    spare = -sum(widths) % 8
    layouts = [*widths[:-1], widths[-1] + spare], [each + -each % 8 for each in widths], [*widths]
    return {sum(each): each for each in layouts}


def connect(
    block: Block, found: Mapping[str, Wire], ports: str | None, *, any_case: bool = False
) -> Wiring:
    """Check `ports` against the block, and against the ports that the top was found to have."""
    return _Joiner(block, found, PortMap.parsed(block, ports), any_case).wiring


class _Joiner:
    def __init__(
        self, block: Block, found: Mapping[str, Wire], ports: PortMap, any_case: bool
    ) -> None:
        self._block, self._found, self._ports = block, found, ports
        self._spelt = str.lower if any_case else str
        self._ours = block_wires(block)
        self._used: dict[str, dict[int, Bit]] = {}
        """The bits of the top's ports that are joined, with what drives those of an input."""
        self.wiring = Wiring(found, has_enable=ports.named.get("ce", NONE) != NONE)

        for key, value in ports.tied.items():
            self._tie(key, value)
        for key in "clk", "rst":
            self._join(key, ports.named.get(key, key))
        for name, port in (block.inputs | block.outputs).items():
            self.wiring.sidebands[name] = []
            self._join_fields(name, port)
            for end in "valid", "ready":
                text = ports.port_for(name, end)
                self._join(f"{name}_{end}", text, optional=self.wiring.has_enable)
        for key in (*block.registers, "saturated"):
            self._join(key, NONE if key in ports.tied else ports.named.get(key, key), optional=True)
        self._complete_handshakes()
        for name in block.inputs | block.outputs:
            self._join_sidebands(name)
        self._settle_the_rest()

    def _tie(self, key: str, value: int) -> None:
        is_free = key not in self._ours or key in self._block.registers
        require(is_free, f"ports[{key!r}]", value, "the name of a port")
        name = self._spelt(key)
        wire = self._found.get(name)
        if not (wire and wire.direction == "input" and value < 1 << wire.bits):
            raise Unfit(f"no input `{key}` can be tied to {value}", "", Wire("input", 1), name)
        self._used[name] = {place: Bit("", (value >> place) & 1) for place in range(wire.bits)}
        self.wiring.unchecked[name] = f"tied to {value}"

    def _join(self, key: str, text: str, *, optional: bool = False) -> None:
        wire = self._ours[key]
        if text == NONE or (optional and key not in self._ports.named and not self._has(text)):
            require(key != "clk", "the port for clk", text, "the name of a port")
            self.wiring.absent.add(key)
            return
        require(not (key == "clk" and "~" in text), "the port for clk", text, "without `~`")
        if wire.direction == "output":
            self.wiring.driven[key] = self._claim(key, text, wire)
            return
        for each in text.split("+"):
            self._drive(self._claim(key, each, wire), _bits_of(key, 0, wire.bits))

    def _join_fields(self, stream: str, port: Port) -> None:
        key, named = f"{stream}_data", self._ports.named
        direction, widths = self._ours[key].direction, [each.bits for each in port.fields]
        keys = [f"{stream}_{each.name}" for each in port.fields]
        if any(each in named for each in keys if each.removeprefix(f"{stream}_") not in ENDS):
            shares = [
                self._claim(each, named.get(each, each), Wire(direction, bits), [*paddings([bits])])
                for each, bits in zip(keys, widths, strict=True)
            ]
        else:
            layouts = paddings(widths)
            rest = self._claim(key, self._ports.port_for(stream, "data"), self._ours[key], layouts)
            shares = []
            for bits in layouts[len(rest)]:
                shares, rest = [*shares, rest[:bits]], rest[bits:]

        values, above, start = list[Bit](), list[Bit](), 0
        for number, ((_, bits, signed), pins) in enumerate(zip(port.fields, shares, strict=True)):
            padding = pins[bits:]
            if direction == "input":
                own = _bits_of(key, start, bits)
                self._drive(pins, own + [own[-1] if signed else LOW] * len(padding))
            elif padding:
                name = pins[0].wire.removeprefix(PIN)
                self.wiring.sidebands[stream] += [Sideband("padding", name, len(padding), number)]
            values, above, start = values + pins[:bits], above + padding, start + bits
        if direction == "output":
            self.wiring.driven[key] = values + above

    def _join_sidebands(self, stream: str) -> None:
        data, ports = f"{stream}_data", self._ports
        direction = self._ours[data].direction
        port = (self._block.inputs | self._block.outputs)[stream]
        tied = set(map(self._spelt, ports.tied))
        # With its input's TLAST tied, a design is told of no frames.
        unframed = any(self._spelt(ports.port_for(n, "tlast")) in tied for n in self._block.inputs)
        for kind in SIDEBANDS:
            key, text = f"{stream}_{kind}", ports.port_for(stream, kind)
            if text == NONE or kind in (each.name for each in port.fields):
                continue
            if key not in ports.named:
                is_free = self._has(text) and self._spelt(text) not in self._used
                if not is_free or kind == "sync" or (kind == "tlast" and unframed):
                    continue
            is_mark = kind in ("tlast", "sync")
            widths = [1] if is_mark else range(1, port.bits + 1)
            pins = self._claim(
                key, text, Wire(direction, 1 if is_mark else -(-port.bits // 8)), widths
            )
            if direction == "input" and not is_mark:
                self._drive(pins, [HIGH] * len(pins))
                continue
            if direction == "input":
                self._drive(pins, [Bit(data, self.wiring.width(stream, port))])
            else:
                self.wiring.driven[data] += pins
            name = pins[0].wire.removeprefix(PIN)
            self.wiring.sidebands[stream].append(Sideband(kind, name, len(pins)))

    def _complete_handshakes(self) -> None:
        """Give each wire that the top lacks the value that its kind of core implies."""
        absent, driven = self.wiring.absent, self.wiring.driven
        (i, *more_inputs), (o, *more_outputs) = self._block.inputs, self._block.outputs
        has = {key: key not in absent for key in self._ours}
        has_ready = any(has[f"{name}_ready"] for name in (i, *more_inputs, o, *more_outputs))
        enable = self._ports.named.get("ce")
        if has_ready and self.wiring.has_enable:
            raise InputError(f"`ce` is for a core with no ready; tie this one's with {enable}=1")
        if has_ready and not has[f"{o}_valid"]:
            raise InputError(f"a core with a ready needs a port for {o}_valid")
        ready = HIGH
        if enable and self.wiring.has_enable:
            if has[f"{i}_valid"] != has[f"{o}_valid"]:
                raise InputError(
                    f"with `ce`, give ports for both {i}_valid and {o}_valid or for neither; "
                    f"if {enable} marks the input's beats, give {i}_valid={enable} and no `ce`"
                )
            # With a valid that travels through the core, the enable stalls all of it.
            source = Bit(f"{o}_ready" if has[f"{i}_valid"] else f"{i}_valid", 0)
            self._drive(self._claim("ce", enable, Wire("input", 1)), [source])
            ready = source if has[f"{i}_valid"] else HIGH
        driven.setdefault(f"{i}_ready", [ready])
        driven.setdefault(f"{o}_valid", [Bit(f"{i}_valid", 0)])
        for name in more_inputs:
            driven.setdefault(
                f"{name}_ready", [ready] if has[f"{name}_valid"] else driven[f"{i}_ready"]
            )
        for name in more_outputs:
            driven.setdefault(f"{name}_valid", driven[f"{o}_valid"])
        driven.setdefault("saturated", [LOW])

    def _settle_the_rest(self) -> None:
        wiring = self.wiring
        for name, wire in self._found.items():
            used = self._used.get(name, {})
            if not used and wire.has_default and wire.direction.startswith("input"):
                wiring.unchecked[name] = "left at its default"
                continue
            if wire.direction.startswith("input of type"):
                raise InputError(
                    f"`{name}` is an {wire.direction} so give its value with --parameters"
                )
            if len(used) < wire.bits:
                fate = "held low" if wire.direction == "input" else "not read"
                wiring.unchecked[name] = f"partly {fate}" if used else fate
            if wire.direction == "input":
                wiring.driven[PIN + name] = [used.get(place, LOW) for place in range(wire.bits)]
                wiring.forgotten += [] if used else [name]

    def _has(self, name: str) -> bool:
        return self._spelt(name) in self._found

    def _claim(
        self, key: str, text: str, wanted: Wire, widths: Sequence[int] | Mapping[int, object] = ()
    ) -> list[Bit]:
        """The bits that the text names. They may also have any of these `widths`."""
        part = Part.parsed(key, text)
        name = self._spelt(part.name)
        if (wire := self._found.get(name)) is None:
            raise Unfit(f"no port is named `{name}`, for the block's `{key}`", key, wanted, name)
        places = part.bits or range(wire.bits)
        if places.stop > wire.bits:
            raise Unfit(f"`{text}` reaches beyond {_kind(wire)}", key, wanted, name)
        if wire.direction != wanted.direction or len(places) not in (wanted.bits, *widths):
            theirs = _kind(wire._replace(bits=len(places)))
            message = (
                f"`{text.lstrip('~')}` is {theirs}, and the block's `{key}` is {_kind(wanted)}"
            )
            raise Unfit(message, key, wanted, name)
        used = self._used.setdefault(name, {})
        require(not used.keys() & places, f"the port for {key}", name, "used only once")
        used |= dict.fromkeys(places, LOW)
        return [Bit(PIN + name, place, part.inverted) for place in places]

    def _drive(self, pins: Sequence[Bit], sources: Sequence[Bit]) -> None:
        for pin, source in zip(pins, sources, strict=True):
            self._used[pin.wire.removeprefix(PIN)][pin.place] = source._replace(
                inverted=pin.inverted
            )


def _bits_of(wire: str, start: int, bits: int) -> list[Bit]:
    return [Bit(wire, place) for place in range(start, start + bits)]


def _kind(wire: Wire) -> str:
    return f"an {wire.direction} of {wire.bits} bit{'s' * (wire.bits > 1)}"
