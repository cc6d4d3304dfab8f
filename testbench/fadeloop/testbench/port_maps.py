"""The text of `--ports`, as what each of a block's wires is joined to."""

import re
from typing import NamedTuple

from fadeloop.blocks.block import Block
from fadeloop.errors import require

NONE = "none"
ENDS = "data", "valid", "ready"
SIDEBANDS = "tlast", "tkeep", "tstrb", "sync"
_PART = re.compile(r"(~?)([^\[\]~]+)(?:\[(\d+)(?::(\d+))?\])?")


class Part(NamedTuple):
    """A port of the top, or some of its bits."""

    name: str
    inverted: bool = False
    bits: range | None = None
    """Counted from 0 at its right end."""

    @classmethod
    def parsed(cls, key: str, text: str) -> "Part":
        found = _PART.fullmatch(text)
        fits = found and (found[4] is None or int(found[3]) >= int(found[4]))
        require(fits, f"the port for {key}", text, "like NAME, ~NAME or NAME[15:0]")
        assert found
        bits = range(int(found[4] or found[3]), int(found[3]) + 1) if found[3] else None
        return cls(found[2], bool(found[1]), bits)


class PortMap(NamedTuple):
    named: dict[str, str]
    """For a wire, a field or a sideband, the top's port or NONE."""
    tied: dict[str, int]
    """By the name of one of the top's inputs."""
    prefixes: dict[str, str]
    """Of the streams that have AXI4-Stream's names."""

    @classmethod
    def parsed(cls, block: Block, text: str | None) -> "PortMap":
        given: dict[str, str] = {}
        for item in text.replace(" ", "").split(",") if text else ():
            key, _, value = item.partition("=")
            if item == "axis":
                given = _axis(block) | given
            else:
                require(key and value, "ports", text, "`axis` or NAME=PORT, with commas between")
                given[key] = value
        ports, keys = cls({}, {}, {}), _keys(block)
        for key, value in given.items():
            if value.isdecimal():
                ports.tied[key] = int(value)
            elif key in block.inputs | block.outputs:
                ports.prefixes[key] = value
            else:
                require(key in keys, "a key of ports", key, f"one of {', '.join(keys)}")
                ports.named[key] = NONE if value.lower() == NONE else value
        return ports

    def port_for(self, stream: str, end: str) -> str:
        """The name that the user gave, or else the usual one."""
        prefix = self.prefixes.get(stream)
        usual = f"{prefix}_{'t' * (end in ENDS)}{end}" if prefix else f"{stream}_{end}"
        return self.named.get(f"{stream}_{end}", usual)


def _keys(block: Block) -> list[str]:
    streams = block.inputs | block.outputs
    keys = ["clk", "rst", *(f"{name}_{end}" for name in streams for end in ENDS)]
    keys += [*block.registers, "saturated", "ce"]
    for name, port in streams.items():
        keys += [f"{name}_{end}" for end in (*(each.name for each in port.fields), *SIDEBANDS)]
    return list(dict.fromkeys(keys))


def _axis(block: Block) -> dict[str, str]:
    names = {"clk": "aclk", "rst": "~aresetn"}
    for prefix, streams in (("s_axis", block.inputs), ("m_axis", block.outputs)):
        for name in streams:
            names[name] = prefix if len(streams) == 1 or name in ("i", "o") else f"{prefix}_{name}"
    return names
