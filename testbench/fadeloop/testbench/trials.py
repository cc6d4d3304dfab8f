"""Short vectors, each after a reset of its own: other register values, and single overflows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import FrameLength, Streams, checked
from fadeloop.testbench.criteria import Criterion
from fadeloop.testbench.vectors import Vectors

REGISTERS = "registers"

Settings = dict[str, int]


class RegisterTrials(NamedTuple):
    vectors: list[Vectors]
    untried: dict[str, str]
    """For each register with a bit that no trial can show to be right, why."""


def register_trials(
    block: Block, ordinary: Streams, names: list[str], criterion: Criterion
) -> RegisterTrials:
    """Values in which each bit of those registers is low, and is high, where the output shows it.

    The first are a counting sequence and its complement, in which every two bits differ somewhere.
    So they also find bits that are swapped or joined.
    """
    model = _Model(block, {port: ordinary[port] for port in block.inputs}, criterion)
    usual, untried = model.usual, dict[str, str]()
    for name in names:
        if isinstance(block.registers[name], FrameLength):
            untried[name] = f"held at {usual[name]}, the length of the frames"
    names = [name for name in names if name not in untried]
    # A model that does not read a register would blame a design that does.
    candidates = [usual, *_counting_sequence(block, usual, names)]
    for name in names:
        if not model.follows(name, candidates):
            untried[name] = (
                f"held at {usual[name]}, as other values do not change the model's output"
            )
    names = [name for name in names if name not in untried]

    chosen = [usual, *filter(model.respond, _counting_sequence(block, usual, names))]
    for name in names:
        hidden = [
            bit for bit in range(block.registers[name].bits) if not model.expose(name, bit, chosen)
        ]
        if hidden:
            listed = f"bit{'s' * (len(hidden) > 1)} {', '.join(map(str, hidden))}"
            untried[name] = f"{listed} made no difference that the check can see"
    distinct = {tuple(each.values()): model.respond(each) for each in chosen if each != usual}
    return RegisterTrials([each for each in distinct.values() if each], untried)


def overflow_trials(block: Block, ordinary: Streams) -> Iterator[Vectors]:
    """Frames with one field at one end of its range and the others at zero, if that overflows.

    In the full-scale frame, a flag for any one kind of overflow would hide the lack of the others.
    """
    name, port = next(iter(block.inputs.items()))
    signed = [number for number, each in enumerate(port.fields) if each.signed]
    for number in signed:
        for limit in port.fields[number].limits:
            given = {each: ordinary[each].copy() for each in block.inputs}
            given[name][:, signed] = 0
            given[name][:, number] = limit
            saturations = Counter[str]()
            frame = given | block(given, saturations)
            if saturations.total():
                settings = {key: each.value for key, each in block.registers.items()}
                yield Vectors(block, {"overflow": frame}, settings, first_frame_saturates=True)


def _counting_sequence(block: Block, usual: Settings, names: list[str]) -> Iterator[Settings]:
    """The bits are numbered, and the n-th setting has the n-th binary digit of each number."""
    places = [(name, bit) for name in names for bit in range(block.registers[name].bits)]
    for digit in range(max(len(places) - 1, 1).bit_length() if places else 0):
        for level in 1, 0:
            settings = usual | dict.fromkeys(names, 0)
            for number, (name, bit) in enumerate(places):
                settings[name] |= int((number >> digit) & 1 == level) << bit
            yield settings


class _Model:
    """The block's response to one frame, for any values in its registers."""

    def __init__(self, block: Block, given: Streams, criterion: Criterion) -> None:
        self._block, self._given, self._criterion = block, given, criterion
        self.usual = {name: each.value for name, each in block.registers.items()}
        self._responses: dict[tuple[int, ...], Vectors | None] = {}

    def respond(self, settings: Mapping[str, int]) -> Vectors | None:
        """None for values that the model does not define, such as a divisor of zero."""
        key = tuple(settings.values())
        if key not in self._responses:
            self._responses[key] = self._respond(settings)
        return self._responses[key]

    def follows(self, name: str, candidates: list[Settings]) -> bool:
        changes = [(each, each | {name: self.usual[name]}) for each in candidates]
        bits = range(self._block.registers[name].bits)
        changes += [
            (self.usual, self.usual | {name: self.usual[name] ^ (1 << bit)}) for bit in bits
        ]
        return any(self._differ(one, other, Criterion()) for one, other in changes)

    def expose(self, name: str, bit: int, chosen: list[Settings]) -> bool:
        """See that `chosen` shows that bit stuck at either level, and add a setting if need be."""
        shown: dict[int, Settings] = {}
        for settings in chosen:
            level, flipped = (
                (settings[name] >> bit) & 1,
                settings | {name: settings[name] ^ (1 << bit)},
            )
            if level not in shown and self._differ(settings, flipped, self._criterion):
                shown[level] = flipped
            if len(shown) == 2:
                return True
        chosen.extend(shown.values())
        return bool(shown)

    def _differ(self, one: Settings, other: Settings, criterion: Criterion) -> bool:
        if not ((due := self.respond(one)) and (given := self.respond(other))):
            return False
        return criterion.tells_apart(self._block.outputs, due.outputs, given.outputs)

    def _respond(self, settings: Mapping[str, int]) -> Vectors | None:
        changed = {name: value for name, value in settings.items() if value != self.usual[name]}
        saturations = Counter[str]()
        try:
            with np.errstate(divide="raise", invalid="raise"):
                block = self._block.with_registers(changed)
                made = checked("the model", block.outputs, block(dict(self._given), saturations))
        except (ValueError, ArithmeticError, LookupError, AssertionError):
            return None
        frames = {REGISTERS: self._given | made}
        return Vectors(block, frames, dict(settings), saturations.total() > 0)
