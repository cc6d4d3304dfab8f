"""When a port does not fit: the nearest that the top has, and a mapping that connects."""

import re
from collections.abc import Mapping
from difflib import SequenceMatcher

from fadeloop.blocks.block import Block
from fadeloop.errors import InputError
from fadeloop.testbench.port_maps import ENDS, NONE, PortMap
from fadeloop.testbench.simulators import Wire
from fadeloop.testbench.wiring import Unfit, connect, paddings

_NAMES = {
    "clk": r"cl(oc)?k",
    "rst": r"rst|reset|clr|clear",
    "valid": r"valid|vld|stb|strobe|done|(^|_)(en|dv|nd|ce|v|v(in?|o|out))($|_)",
    "ready": r"ready|rdy|busy|stall",
    "ce": r"(^|_)(ce|ena?|enable)($|_)|clk_?en",
    "saturated": r"sat|ov(er)?f",
}
_ACTIVE_LOW = re.compile(r"(rst|reset|clr)_?[nb]|(^|_)n_?(rst|reset)|busy|stall", re.I)
_IMAGINARY = re.compile(r"im|(^|_)[qy](val|_|$)", re.I)


def advice(
    error: Unfit,
    block: Block,
    top: str,
    found: Mapping[str, Wire],
    ports: str | None,
    *,
    any_case: bool,
) -> str:
    """The whole message. A mapping is offered only if it has been seen to connect."""
    listed = (f"{name}[{wire.bits}]" if wire.bits > 1 else name for name, wire in found.items())
    parts = [str(error), f"{top} has {', '.join(listed) or 'no ports'}"]
    items = dict(
        item.partition("=")[::2] for item in (ports or "").replace(" ", "").split(",") if item
    )
    guesser, unfit, first = _Guesser(block, found, items), error, None
    for _ in range(len(found) + 2 * len(block.inputs | block.outputs) + 1):
        if not (mended := guesser.mend(unfit)):
            break
        first = first or mended
        try:
            connect(block, found, guesser.text, any_case=any_case)
        except Unfit as another:
            unfit = another
        except InputError:
            break
        else:
            guess = re.sub(r"^~|\[.*", "", first)
            nearest = [] if guess in (NONE, error.name) else [f"the nearest is `{guess}`"]
            return "; ".join([*parts, *nearest, f"try --ports '{guesser.text}'"])
    if error.name not in found and found:
        parts.append(f"the nearest is `{_by_likeness(error.name, [*found])[0]}`")
    elif error.key and found[error.name].direction == error.wanted.direction:
        parts.append("change the block's format, or the top's width with --parameters")
    return "; ".join(parts)


class _Guesser:
    def __init__(self, block: Block, found: Mapping[str, Wire], items: dict[str, str]) -> None:
        self._block, self._found, self._items = block, found, items

    @property
    def text(self) -> str:
        return ",".join(f"{key}={value}" if value else key for key, value in self._items.items())

    def mend(self, unfit: Unfit) -> str | None:
        """Change the mapping of that key, and give the port that it now has."""
        key, streams = unfit.key, self._block.inputs | self._block.outputs
        stream, _, role = key.rpartition("_")
        if not key:
            return None
        if role == "data" and stream in streams:
            return self._mend_data(unfit, stream)
        if role == "valid" and not self._free(Wire("output", 1), "valid", key):
            # With no valid out, it is a pipeline that may have an enable.
            enables = self._free(Wire("input", 1), "ce", key)
            if enables and "ce" not in self._items and stream in self._block.inputs:
                self._items.pop(key, None)
                self._items["ce"] = enables[0]
                return enables[0]
        if candidates := self._free(unfit.wanted, role, unfit.name):
            self._items[key] = "~" * bool(_ACTIVE_LOW.search(candidates[0])) + candidates[0]
        elif role in ("rst", "valid", "ready"):
            self._items[key] = NONE
        else:
            return None
        return self._items[key]

    def _mend_data(self, unfit: Unfit, stream: str) -> str | None:
        port, direction = (self._block.inputs | self._block.outputs)[stream], unfit.wanted.direction
        for bits in sorted(paddings([each.bits for each in port.fields])):
            if candidates := self._free(Wire(direction, bits), "", unfit.name):
                self._items[unfit.key] = candidates[0]
                return candidates[0]
        shares: dict[str, str] = {}
        for name, bits, _ in port.fields:
            free = self._free(Wire(direction, bits), "", None)
            free = [each for each in free if each not in shares.values()]
            free.sort(key=lambda each: bool(_IMAGINARY.search(each)) != (name == "imag"))
            shares |= {f"{stream}_{name}": free[0]} if free else {}
        if len(shares) == len(port.fields):
            self._items.pop(unfit.key, None)
            self._items |= shares
            return next(iter(shares.values()))
        wire = self._found.get(unfit.name)
        if wire and wire.direction == direction and wire.bits > port.bits:
            share = wire.bits // len(port.fields)
            if all(each.bits <= share for each in port.fields):
                for number, (name, bits, _) in enumerate(port.fields):
                    low = number * share
                    self._items[f"{stream}_{name}"] = f"{unfit.name}[{low + bits - 1}:{low}]"
                return unfit.name
        return None

    def _free(self, wanted: Wire, role: str, like: str | None) -> list[str]:
        """The ports of that kind that nothing else is joined to, the likeliest first."""
        ports = PortMap.parsed(self._block, self.text)
        streams = self._block.inputs | self._block.outputs
        texts = [*ports.named.values(), *(ports.port_for(s, end) for s in streams for end in ENDS)]
        taken = {re.sub(r"^~|\[.*", "", each) for each in texts} | ports.tied.keys()
        own_name = ports.port_for(next(iter(self._block.outputs)), "valid")
        names = [
            name
            for name, wire in self._found.items()
            if wire[:2] == wanted[:2]
            and (
                name not in taken | self._block.registers.keys()
                or (role, name) == ("valid", own_name)
            )
            and re.search(_NAMES.get(role, ""), name, re.I)
        ]
        return names if like is None else _by_likeness(like, names)


def _by_likeness(name: str, names: list[str]) -> list[str]:
    return sorted(names, key=lambda each: -SequenceMatcher(None, name, each.lower()).ratio())
