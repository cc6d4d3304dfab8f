"""Golden vectors: what enters and leaves each block, for a few frames back to back."""

import json
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import InputError
from fadeloop.fixed.blocks.tracker import Tracker
from fadeloop.fixed.streams import Block, Chain, Port, Streams
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.printing import to_table
from fadeloop.link.system import block_rng

VECTORS_FORMAT = 1
MANIFEST = "vectors.json"
VARIATION = "variation"
_SNRS_DB = (25, 5)
_TRIES = 10
_VARIATIONS = 20

Frames = dict[str, Streams]
"""For each kind of frame, the words on each of a block's ports."""


def golden_frames(golden: GoldenReceiver) -> dict[str, tuple[Block, Frames]]:
    """For each block, the transmitter and the receiver.

    The extreme frames are made at each block's own inputs: those before it would tame them.
    """
    rng = np.random.default_rng(golden.link.scenario.run.seed)
    blocks = _received_blocks(golden)
    stimuli = {"receiver": {kind: golden.stimulus(block) for kind, block in blocks.items()}}
    chains = {"receiver": golden.chain}
    if golden.link.synchroniser:
        frame, chains["transmitter"] = golden.link.frame, golden.transmitter
        shape = frame.bits // frame.qam.bits_per_axis, 1
        stimuli["transmitter"] = {
            f"{which} data": {"labels": rng.integers(0, frame.qam.levels, shape)}
            for which in ("random", "more random")
        }

    result = {}
    for whole, chain in chains.items():
        traced = _one_after_another(partial(chain.trace, saturations=Counter()), stimuli[whole])
        own_names = {wire: wire for wire in chain.inputs | chain.outputs}
        for name, block, wires in (*chain.stages, (whole, chain, own_names)):
            inputs = {
                kind: {port: streams[wires[port]] for port in block.inputs}
                for kind, streams in traced.items()
            }
            # The receiver keeps its preamble, or the extremes would get no further than that.
            first = next(iter(blocks.values()))
            span = slice(first.start, first.start + golden.link.frame.samples)
            inputs |= _extremes(
                rng, block, next(iter(inputs.values())), span if name == "receiver" else slice(None)
            )
            if isinstance(block, Tracker):
                inputs |= _variations(rng, block, next(iter(inputs.values())))
            result[name] = block, _respond(block, inputs)
    result.pop("tx_fft", None)
    return result


def _received_blocks(golden: GoldenReceiver) -> dict[str, GridBlock]:
    """One at each SNR, in which the frame is found."""
    link, blocks = golden.link, {}
    for snr_db in _SNRS_DB:
        for index in range(_TRIES):
            block = link.transmit(snr_db, block_rng(link.scenario.run.seed, snr_db, index))
            reception = golden(block)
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
        marks = [field.name == "first" for field in port.fields]
        kept = ordinary[name][span]
        for kind, words in (("zero", 0), ("full scale", _full_scale(rng, port, len(kept)))):
            frames[kind][name] = ordinary[name].copy()
            frames[kind][name][span] = np.where(marks, kept, words)
    return frames


def _variations(rng: np.random.Generator, tracker: Tracker, ordinary: Streams) -> Frames:
    """An ordinary frame at other gains and noise levels.

    A tracker gets few words in a frame, and most of its inner roundings seldom reach its output.
    """
    frames: Frames = {}
    for number in range(1, _VARIATIONS + 1):
        pilots, levels = ordinary["i"], ordinary["noise"]
        noise = rng.normal(0, pilots.std() * 2 ** rng.uniform(-7, 0), pilots.shape)
        varied = {
            "i": (pilots + noise) * 2 ** rng.uniform(-3, 2),
            "noise": levels * 2 ** rng.uniform(-6, 3),
        }
        frames[f"{VARIATION} {number}"] = {
            name: np.clip(varied[name], -most, most).astype(np.int64)
            for name, port in tracker.inputs.items()
            for most in [(1 << port.fields[0].bits - 1) - 1]
        }
    return frames


def to_files(golden: GoldenReceiver) -> dict[str, str]:
    """A hex file for each port of each block, and the manifest that describes them."""
    files, blocks = {}, []
    for name, (block, frames) in golden_frames(golden).items():
        entry: dict[str, Any] = {"name": name, "frames": list(frames)}
        first, saturations = next(iter(frames.values())), Counter[str]()
        block({port: first[port] for port in block.inputs}, saturations)
        entry["first_frame_saturates"] = saturations.total() > 0
        entry["settings"] = {name: setting.value for name, setting in block.settings.items()}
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
        "estimator": golden.estimator,
        "blocks": blocks,
        "settings": to_table(golden.link.scenario),
    }
    return files | {MANIFEST: json.dumps(manifest, indent=1) + "\n"}


def _full_scale(rng: np.random.Generator, port: Port, count: int) -> Integers:
    """A third each: the most negative code, codes of every magnitude, and either extreme."""
    columns = []
    for field in port.fields:
        low = -(1 << field.bits - 1) if field.signed else 0
        high = low + (1 << field.bits) - 1
        anything = rng.integers(low, high + 1, count) >> rng.integers(0, field.bits + 1, count)
        choices = np.full(count, low), anything, rng.choice([low, high], count)
        columns.append(np.choose(np.arange(count) * 3 // count, choices))
    return np.stack(columns, axis=1)
