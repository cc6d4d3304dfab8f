"""The frames that test a block, and its response to them."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block, noise
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.ports import Port, Streams, checked
from fadeloop.errors import InputError
from fadeloop.systems.link import Trial, trial_rng
from fadeloop.systems.modem import Modem

VARIATION = "variation"
KINDS = "random", "zero", "full-scale", "variations"
_SNRS_DB = (25, 5)
_TRIES = 10

Frames = dict[str, Streams]
"""For each kind of frame, the beats on each of a block's ports."""


def block_frames(block: Block, rng: np.random.Generator) -> Frames:
    """For a block on its own."""
    inputs = {
        kind: checked("`stimulus`", block.inputs, block.stimulus(rng))
        for kind in ("random", "more random")
    }
    checked("the model", block.outputs, block(inputs["random"], Counter()))
    frames = _respond(block, inputs | _further_frames(rng, block, inputs["random"], slice(None)))
    for kind, frame in frames.items():
        checked(f"the {kind} frame", block.inputs | block.outputs, frame)
    return frames


def golden_frames(modem: Modem) -> dict[str, tuple[Block, Frames]]:
    """For each block, the transmitter and the receiver.

    The extreme frames are made at each block's own inputs: those before it would tame them.
    """
    rng = np.random.default_rng(modem.link.scenario.run.seed)
    trials = _received_trials(modem)
    stimuli = {"receiver": {kind: modem.test_stimulus(each) for kind, each in trials.items()}}
    chains = {"receiver": modem.receiver}
    if (transmitter := modem.transmitter) and transmitter.frame:
        chains["transmitter"], (wire, beats) = transmitter, transmitter.frame
        stimuli["transmitter"] = {
            f"{which} data": {wire: noise(rng, transmitter.inputs[wire], beats)}
            for which in ("random", "more random")
        }

    result: dict[str, tuple[Block, Frames]] = {}
    for whole, chain in chains.items():
        traced = _one_after_another(partial(chain.trace, saturations=Counter()), stimuli[whole])
        own_names = {wire: wire for wire in chain.inputs | chain.outputs}
        for name, block, wires, _ in (*chain.stages, Stage(whole, chain, own_names)):
            inputs = {
                kind: {port: streams[wires[port]] for port in block.inputs}
                for kind, streams in traced.items()
            }
            # The receiver keeps its preamble, or the extremes would get no further than that.
            span = modem.payload(next(iter(trials.values()))) if name == "receiver" else slice(None)
            inputs |= _further_frames(rng, block, next(iter(inputs.values())), span)
            if all(block is not other for other, _ in result.values()):
                result[name] = block, _respond(block, inputs)
    return result


def _received_trials(modem: Modem) -> dict[str, Trial]:
    """One at each SNR, in which the frame is found."""
    link, trials = modem.link, {}
    for snr_db in _SNRS_DB:
        for index in range(_TRIES):
            trial = link.transmit(snr_db, trial_rng(link.scenario.run.seed, snr_db, index))
            reception = modem(trial)
            if not (reception.lost_frames or reception.false_frames):
                trials[f"{snr_db} dB"] = trial
                break
    if not trials:
        raise InputError(
            f"the receiver finds none of {_TRIES} frames even at {max(_SNRS_DB)} dB, so there is "
            "nothing to make vectors from; `fadeloop run` shows how this scenario fares"
        )
    return trials


def kind_of(frame: str) -> str:
    """One of KINDS."""
    if frame.startswith(VARIATION):
        return "variations"
    return {"zero": "zero", "full scale": "full-scale"}.get(frame, "random")


def only(block: Block, frames: Frames, kinds: Collection[str]) -> Frames:
    """The frames of those kinds, with the response that the block has when it sees no others."""
    kept = {name: frame for name, frame in frames.items() if kind_of(name) in kinds}
    return _respond(block, {n: {p: each[p] for p in block.inputs} for n, each in kept.items()})


def _respond(block: Block, inputs: Frames) -> Frames:
    def respond(given: Streams) -> Streams:
        return given | block(given, Counter())

    if block.continuous or isinstance(block, Chain):
        return _one_after_another(respond, inputs)
    return {kind: respond(given) for kind, given in inputs.items()}


def _one_after_another(respond: Callable[[Streams], Streams], inputs: Frames) -> Frames:
    """What each frame adds to every stream, in a model that remembers the frames before it."""
    frames: Frames = {}
    before: Streams = {}
    for kind, given in inputs.items():
        so_far = {
            port: np.concatenate([before.get(port, beats[:0]), beats])
            for port, beats in given.items()
        }
        after = respond(so_far)
        frames[kind] = {wire: beats[len(before.get(wire, ())) :] for wire, beats in after.items()}
        before = after
    return frames


def _extremes(rng: np.random.Generator, block: Block, ordinary: Streams, span: slice) -> Frames:
    """An ordinary frame with that span of its beats replaced. Marks stay where they were."""
    frames: Frames = {"zero": {}, "full scale": {}}
    for name, port in block.inputs.items():
        marks = [field.name in port.markers for field in port.fields]
        kept = ordinary[name][span]
        for kind, beats in (("zero", 0), ("full scale", _full_scale(rng, port, len(kept)))):
            frames[kind][name] = ordinary[name].copy()
            frames[kind][name][span] = np.where(marks, kept, beats)
    return frames


def _further_frames(
    rng: np.random.Generator, block: Block, ordinary: Streams, span: slice
) -> Frames:
    frames = _extremes(rng, block, ordinary, span)
    varied = enumerate(block.variations(rng, ordinary), start=1)
    return frames | {f"{VARIATION} {number}": streams for number, streams in varied}


def _full_scale(rng: np.random.Generator, port: Port, count: int) -> Integers:
    """A third each: the most negative value, values of every magnitude, and either extreme."""
    columns = []
    for field in port.fields:
        low, high = field.limits
        anything = rng.integers(low, high + 1, count) >> rng.integers(0, field.bits + 1, count)
        choices = np.full(count, low), anything, rng.choice([low, high], count)
        columns.append(np.choose(np.arange(count) * 3 // count, choices))
    return np.stack(columns, axis=1)
