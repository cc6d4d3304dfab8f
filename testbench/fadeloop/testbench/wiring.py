"""Which port of a top module carries each of a block's wires."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fadeloop.blocks.block import Block
from fadeloop.errors import InputError, require
from fadeloop.testbench.simulators import Wire

Ports = str | Mapping[str, str | int] | None
_ENDS = "data", "valid", "ready"


@dataclass(frozen=True)
class Wiring:
    wires: Mapping[str, Wire]
    """The top's ports."""
    joined: Mapping[str, str]
    """For each of those that has one, the block's wire, after a `~` if it is inverted."""
    tied: Mapping[str, int] = field(default_factory=dict)
    """The top's other inputs."""
    forgotten: tuple[str, ...] = ()
    """Those of them that the user gave no value."""

    @classmethod
    def generated(cls, block: Block) -> "Wiring":
        wires = block_wires(block)
        return cls(wires, {name: name for name in wires})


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


def connect(
    block: Block, top: str, found: Mapping[str, Wire], ports: Ports, *, any_case: bool = False
) -> Wiring:
    """Check `ports` against the block, and against the ports that the top was found to have."""
    ours, joined, tied = block_wires(block), dict[str, str](), dict[str, int]()
    spelt = str.lower if any_case else str
    named = _expanded(block, ports)
    there = f"{top} has {', '.join(_shown(*each) for each in found.items()) or 'no ports'}"
    for key, value in named.items():
        if isinstance(value, int):
            wire = found.get(spelt(key))
            if not (wire and wire.direction == "input" and 0 <= value < 1 << wire.bits):
                raise InputError(f"no input `{key}` can be tied to {value}; {there}")
            tied[spelt(key)] = value
        else:
            require(key in ours, "a key of ports", key, f"one of {', '.join(ours)}")
    for key, wire in ours.items():
        text = named.get(key, key)
        if isinstance(text, int):
            require(key in block.registers, f"ports[{key!r}]", text, "the name of a port")
            continue
        name, inverted = spelt(text.removeprefix("~")), text.startswith("~")
        if name not in found:
            if key not in named and (key == "saturated" or key in block.registers):
                continue
            raise InputError(f"no port is named `{name}`, for the block's `{key}`; {there}")
        if found[name][:2] != wire[:2]:
            raise InputError(
                f"`{name}` is {_kind(found[name])}, and the block's `{key}` is {_kind(wire)}; "
                + there
            )
        require(name not in joined | tied, f"the port for {key}", name, "used only once")
        require(not (inverted and key == "clk"), "the port for clk", text, "without `~`")
        joined[name] = "~" * inverted + key
    spare = [n for n, wire in found.items() if wire.direction == "input" and n not in joined | tied]
    return Wiring(found, joined, tied | dict.fromkeys(spare, 0), tuple(spare))


def _expanded(block: Block, ports: Ports) -> dict[str, str | int]:
    """With a stream's AXI4-Stream prefix as its three wires."""
    given = _parsed(block, ports) if isinstance(ports, str) else dict(ports or {})
    named: dict[str, str | int] = {}
    for key, value in given.items():
        require(isinstance(value, str | int), f"ports[{key!r}]", value, "a name or a whole number")
        if key in block.inputs | block.outputs and isinstance(value, str):
            named = {f"{key}_{end}": f"{value}_t{end}" for end in _ENDS} | named
        else:
            named[key] = value
    return named


def _parsed(block: Block, text: str) -> dict[str, str | int]:
    given: dict[str, str | int] = {}
    for item in text.replace(" ", "").split(","):
        key, _, value = item.partition("=")
        if item == "axis":
            given = _axis(block) | given
        else:
            require(key and value, "ports", text, "`axis` or NAME=PORT, with commas between")
            given[key] = int(value) if value.isdecimal() else value
    return given


def _axis(block: Block) -> dict[str, str | int]:
    names: dict[str, str | int] = {"clk": "aclk", "rst": "~aresetn"}
    for prefix, streams in (("s_axis", block.inputs), ("m_axis", block.outputs)):
        for name in streams:
            names[name] = prefix if len(streams) == 1 or name in ("i", "o") else f"{prefix}_{name}"
    return names


def _shown(name: str, wire: Wire) -> str:
    return f"{name}[{wire.bits}]" if wire.bits > 1 else name


def _kind(wire: Wire) -> str:
    return f"an {wire.direction} of {wire.bits} bit{'s' * (wire.bits > 1)}"
