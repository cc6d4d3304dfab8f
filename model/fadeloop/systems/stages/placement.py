"""A chain with the user's blocks in it, and converters where their formats are not the wires'."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from fadeloop.blocks.block import Block, with_attributes
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.converter import Converter
from fadeloop.blocks.ports import Port, Streams
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.settings import Arithmetic
from fadeloop.systems.stages.config import OwnStage
from fadeloop.systems.stages.words import configured, words_of

ADC = "adc"
"""The place before a receiver's first stage."""


def places(chain: Chain) -> dict[str, str]:
    """The wire at each place that a block can follow.

    A stage's name stands for its first output. Its other outputs go by their wires' names.
    """
    found = {ADC: "samples"} if "samples" in chain.inputs else {}
    for name, block, wires, _ in chain.stages:
        first, *others = (wires[port] for port in block.outputs)
        found |= {name: first} | {wire: wire for wire in others}
    return found


def placed(chain: Chain, own: Sequence[OwnStage], fixed: Arithmetic) -> Chain:
    """Each wire that it had is still there, with its format, for the stages that read it."""
    wires, result = places(chain), chain
    for each in own:
        known = [stage.name for stage in chain.stages] if each.replaces else list(wires)
        if each.place not in known:
            raise absent(each, known)
        block = configured(each, fixed)
        if each.replaces:
            result = _replaced(result, each, block)
        else:
            result = _followed(result, each, block, wires[each.place])
    return result


def absent(stage: OwnStage, known: Sequence[str]) -> InputError:
    side = "transmitter" if stage.transmits else "receiver"
    return InputError(f"{stage.key}: this {side} has no such stage; it has {', '.join(known)}")


def matched(stage: OwnStage, side: str, ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """The block's port for each of the link's: by name if they have the same, or else in order."""
    if len(ours) != len(theirs):
        raise InputError(
            f"{stage.key}: {stage.own.name} has the {side} {', '.join(theirs) or '(none)'}, "
            f"and this place needs {len(ours)}: {', '.join(ours)}"
        )
    return list(ours if set(ours) == set(theirs) else theirs)


def unlike(stage: OwnStage, port: str, given: Port, needed: str) -> InputError:
    return InputError(
        f"{stage.key}: the port `{port}` of {stage.own.name} is {given.kind}, and the wire there "
        f"is {needed}; `fadeloop stages` lists the wires"
    )


def require_beats(stage: OwnStage, made: int, needed: int) -> None:
    if made != needed:
        raise InputError(
            f"{stage.key}: {stage.own.name} gave {made:,} beats where the link needs {needed:,}; "
            "a block in a link cannot change the rate"
        )


def require_size(stage: OwnStage, block: Block, needed: int | None) -> None:
    """An FFT of another size would give as many beats, and all of them wrong."""
    if needed and block.batch_beats not in (None, needed):
        raise InputError(
            f"{stage.key}: {stage.own.name} works on {block.batch_beats} beats at a time, and this "
            f"link on {needed}"
        )


def try_out(chain: Chain, built_in: Chain, own: Sequence[OwnStage], inputs: Streams) -> None:
    """Run the chain as far as the last of those blocks, each of which must give every beat."""
    streams, waiting = dict(inputs), {each.name: each for each in own}
    originals = {stage.name: stage for stage in built_in.stages}
    for stage in chain.stages:
        if not waiting:
            return
        if (each := waiting.pop(stage.name, None)) is None:
            streams |= chain.step(stage, streams, Counter())
            continue
        with each.own.running():
            made = chain.step(stage, streams, Counter())
        if each.replaces:
            needed = built_in.step(originals[stage.name], streams, Counter())
        else:
            needed = {wire: streams[wire] for wire in stage.wires.values() if wire not in made}
        counts = (sorted(map(len, beats.values())) for beats in (made, needed))
        for count in zip(*counts, strict=True):
            require_beats(each, *count)
        streams |= made


def _replaced(chain: Chain, own: OwnStage, block: Block) -> Chain:
    stages = list(chain.stages)
    index = [stage.name for stage in stages].index(own.place)
    _, original, wires, fifos = stages[index]
    inputs, outputs = (
        {wires[name]: (name, port) for name, port in ports.items()}
        for ports in (original.inputs, original.outputs)
    )
    require_size(own, block, original.batch_beats)
    block = _at_the_rates_of(original, own, block)
    stages[index : index + 1] = _fitted(own, block, inputs, outputs, fifos)
    return replace(chain, stages=stages)


def _at_the_rates_of(original: Block, own: OwnStage, block: Block) -> Block:
    """A block need not state its `port_beats`, since it must give what the original does."""
    beats: dict[str, float] = {}
    for side in "inputs", "outputs":
        ours = list(getattr(original, side))
        theirs = matched(own, side, ours, list(getattr(block, side)))
        beats |= {name: original.port_beats[port] for name, port in zip(theirs, ours, strict=True)}
    ratios = {beats[name] / count if count else 0 for name, count in block.port_beats.items()}
    return block if len(ratios) == 1 else with_attributes(block, port_beats=beats)


def _followed(chain: Chain, own: OwnStage, block: Block, wire: str) -> Chain:
    stages, frame = list(chain.stages), chain.frame
    if own.name in [stage.name for stage in stages]:
        raise InputError(f"{own.key}: the link has a stage named {own.name}; rename your block")
    if wire in chain.inputs:
        index, port, source, result = 0, chain.inputs[wire], wire, f"after_{own.name}"
        stages = [_rewired(stage, wire, result) for stage in stages]
        frame = (result, frame[1]) if frame and frame[0] == wire else frame
    else:
        index, port = next(
            (number + 1, port)
            for number, stage in enumerate(stages)
            for name, port in stage.block.outputs.items()
            if stage.wires[name] == wire
        )
        source, result = f"before_{own.name}", wire
        stages[index - 1] = _rewired(stages[index - 1], wire, source)
    stages[index:index] = _fitted(own, block, {source: ("i", port)}, {result: ("o", port)}, {})
    return replace(chain, stages=stages, frame=frame)


def _rewired(stage: Stage, old: str, new: str) -> Stage:
    wires = {port: new if wire == old else wire for port, wire in stage.wires.items()}
    return stage._replace(wires=wires)


def _fitted(
    own: OwnStage,
    block: Block,
    inputs: Mapping[str, tuple[str, Port]],
    outputs: Mapping[str, tuple[str, Port]],
    fifos: Mapping[str, object],
) -> list[Stage]:
    """The block between those wires, each of which comes with the name and layout of its port."""
    before, after, wires, depths = [], [], {}, {}
    for side, ends, ports in ("inputs", inputs, block.inputs), ("outputs", outputs, block.outputs):
        names = matched(own, side, [name for name, _ in ends.values()], list(ports))
        for name, (wire, (original, layout)) in zip(names, ends.items(), strict=True):
            port, wires[name] = ports[name], wire
            if original in fifos:
                depths[name] = fifos[original]
            if port == layout:
                continue
            widens = side == "outputs" and (port.kind, layout.kind) == ("real", "complex")
            if not (widens or (port.is_number and port.kind == layout.kind)):
                raise unlike(own, name, port, layout.kind)
            suffix = f"{own.name}_{name}" if len(ports) > 1 else own.name
            wires[name], real = f"{own.name}_{name}", port.kind == "real"
            if side == "inputs":
                converter = _converter(layout.format(wire), _input_format(own, block, name), real)
                before.append(Stage(f"to_{suffix}", converter, {"i": wire, "o": wires[name]}))
            else:
                converter = _converter(
                    port.format(name), layout.format(f"from_{suffix}"), real, widens
                )
                after.append(Stage(f"from_{suffix}", converter, {"i": wires[name], "o": wire}))
    return [*before, Stage(own.name, block, wires, depths), *after]  # type: ignore[arg-type]


def _input_format(own: OwnStage, block: Block, name: str) -> Format:
    """The block's own, with its rounding and overflow, where it has one for that port."""
    plain, words = block.inputs[name].format(f"{own.name}_input"), words_of(block)
    stated = words.get(name) or words.get("input") or plain
    fits = (stated.bits, stated.integer_bits) == (plain.bits, plain.integer_bits)
    return stated if fits else plain


@lru_cache(maxsize=64)
def _converter(input: Format, output: Format, real: bool, widens: bool = False) -> Converter:
    return Converter(input=input, output=output, real=real, to_complex=widens)
