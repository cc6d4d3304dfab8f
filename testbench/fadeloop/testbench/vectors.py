"""Golden vectors: what enters and leaves each block, for a few frames back to back."""

import json
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block, noise
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.ports import Port, Streams
from fadeloop.errors import InputError
from fadeloop.scenario.printing import to_table
from fadeloop.systems.link import Trial, trial_rng
from fadeloop.systems.modem import Modem

VECTORS_FORMAT = 1
MANIFEST = "vectors.json"
VARIATION = "variation"
_SNRS_DB = (25, 5)
_TRIES = 10

Frames = dict[str, Streams]
"""For each kind of frame, the words on each of a block's ports."""


def golden_frames(modem: Modem) -> dict[str, tuple[Block, Frames]]:
    """For each block, the transmitter and the receiver.

    The extreme frames are made at each block's own inputs: those before it would tame them.
    """
    rng = np.random.default_rng(modem.link.scenario.run.seed)
    blocks = _received_blocks(modem)
    stimuli = {"receiver": {kind: modem.stimulus(block) for kind, block in blocks.items()}}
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
            span = modem.payload(next(iter(blocks.values()))) if name == "receiver" else slice(None)
            inputs |= _further_frames(rng, block, next(iter(inputs.values())), span)
            if all(block is not other for other, _ in result.values()):
                result[name] = block, _respond(block, inputs)
    return result


def _received_blocks(modem: Modem) -> dict[str, Trial]:
    """One at each SNR, in which the frame is found."""
    link, blocks = modem.link, {}
    for snr_db in _SNRS_DB:
        for index in range(_TRIES):
            block = link.transmit(snr_db, trial_rng(link.scenario.run.seed, snr_db, index))
            reception = modem(block)
            if not (reception.lost_frames or reception.false_frames):
                blocks[f"{snr_db} dB"] = block
                break
    if not blocks:
        raise InputError(
            f"the receiver finds none of {_TRIES} frames even at {max(_SNRS_DB)} dB, so there is "
            "nothing to make vectors from; `fadeloop run` shows how this scenario fares"
        )
    return blocks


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
            port: np.concatenate([before.get(port, words[:0]), words])
            for port, words in given.items()
        }
        after = respond(so_far)
        frames[kind] = {wire: words[len(before.get(wire, ())) :] for wire, words in after.items()}
        before = after
    return frames


def _extremes(rng: np.random.Generator, block: Block, ordinary: Streams, span: slice) -> Frames:
    """An ordinary frame with that span of its words replaced. Marks stay where they were."""
    frames: Frames = {"zero": {}, "full scale": {}}
    for name, port in block.inputs.items():
        marks = [field.name in port.markers for field in port.fields]
        kept = ordinary[name][span]
        for kind, words in (("zero", 0), ("full scale", _full_scale(rng, port, len(kept)))):
            frames[kind][name] = ordinary[name].copy()
            frames[kind][name][span] = np.where(marks, kept, words)
    return frames


def _further_frames(
    rng: np.random.Generator, block: Block, ordinary: Streams, span: slice
) -> Frames:
    frames = _extremes(rng, block, ordinary, span)
    varied = enumerate(block.variations(rng, ordinary), start=1)
    return frames | {f"{VARIATION} {number}": streams for number, streams in varied}


def to_files(modem: Modem) -> dict[str, str]:
    """A hex file for each port of each block, and the manifest that describes them."""
    files, blocks = {}, []
    for name, (block, frames) in golden_frames(modem).items():
        entry: dict[str, Any] = {"name": name, "frames": list(frames)}
        first, saturations = next(iter(frames.values())), Counter[str]()
        block({port: first[port] for port in block.inputs}, saturations)
        entry["first_frame_saturates"] = saturations.total() > 0
        entry["settings"] = {name: setting.value for name, setting in block.registers.items()}
        for side, ports in (("inputs", block.inputs), ("outputs", block.outputs)):
            entry[side] = []
            for port, form in ports.items():
                words = form.pack(np.concatenate([frame[port] for frame in frames.values()]))
                file, digits = f"{name}.{port}.hex", -(-form.bits // 4)
                files[file] = "".join(f"{word:0{digits}x}\n" for word in words.tolist())
                entry[side].append(
                    {
                        "port": port,
                        "file": file,
                        "words": len(words),
                        "frame_words": [len(frame[port]) for frame in frames.values()],
                        "bits": form.bits,
                        "fields": [field._asdict() for field in form.fields],
                        "fraction_bits": form.fraction_bits,
                    }
                )
        blocks.append(entry)
    manifest = {
        "format": VECTORS_FORMAT,
        "fadeloop": version("fadeloop"),
        "estimator": modem.estimator,
        "blocks": blocks,
        "settings": to_table(modem.link.scenario),
    }
    return files | {MANIFEST: json.dumps(manifest, indent=1) + "\n"}


def _full_scale(rng: np.random.Generator, port: Port, count: int) -> Integers:
    """A third each: the most negative code, codes of every magnitude, and either extreme."""
    columns = []
    for field in port.fields:
        low, high = field.limits
        anything = rng.integers(low, high + 1, count) >> rng.integers(0, field.bits + 1, count)
        choices = np.full(count, low), anything, rng.choice([low, high], count)
        columns.append(np.choose(np.arange(count) * 3 // count, choices))
    return np.stack(columns, axis=1)
