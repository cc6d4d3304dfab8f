"""Golden vectors: what enters and leaves each block, for a few frames back to back."""

import json
from collections import Counter
from importlib.metadata import version
from typing import Any

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.streams import Block, Port, Streams
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.printing import to_table
from fadeloop.link.system import block_rng

VECTORS_FORMAT = 1
MANIFEST = "vectors.json"
_SNRS_DB = (25, 5)

Frames = dict[str, Streams]
"""For each kind of frame, the words on each of a block's ports."""


def golden_frames(golden: GoldenReceiver) -> dict[str, tuple[Block, Frames]]:
    """For each block, and for the whole receiver.

    The extreme frames are made at each block's own inputs: those before it would tame them.
    """
    link, chain = golden.link, golden.chain
    seed = link.scenario.run.seed
    received = {}
    for snr_db in _SNRS_DB:
        block = link.transmit(snr_db, block_rng(seed, snr_db, 0))
        received[f"{snr_db} dB"] = golden.trace(block)[0]
    rng = np.random.default_rng(seed)
    own_names = {wire: wire for wire in chain.inputs | chain.outputs}

    result = {}
    for name, part, wires in (*chain.stages, ("receiver", chain, own_names)):
        frames = {
            kind: {port: streams[wire] for port, wire in wires.items()}
            for kind, streams in received.items()
        }
        sizes = {port: len(words) for port, words in next(iter(frames.values())).items()}
        extremes = {port: _full_scale(rng, form, sizes[port]) for port, form in part.inputs.items()}
        zeros = {port: np.zeros_like(words) for port, words in extremes.items()}
        for kind, inputs in (("full scale", extremes), ("zero", zeros)):
            frames[kind] = inputs | part(inputs, Counter())
        result[name] = part, frames
    return result


def to_files(golden: GoldenReceiver) -> dict[str, str]:
    """A hex file for each port of each block, and the manifest that describes them."""
    files, blocks = {}, []
    for name, (block, frames) in golden_frames(golden).items():
        entry: dict[str, Any] = {"name": name, "frames": list(frames)}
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
    """A third each: the most negative code, either extreme, and codes of every magnitude."""
    columns = []
    for field in port.fields:
        low = -(1 << field.bits - 1) if field.signed else 0
        high = low + (1 << field.bits) - 1
        anything = rng.integers(low, high + 1, count) >> rng.integers(0, field.bits + 1, count)
        choices = np.full(count, low), rng.choice([low, high], count), anything
        columns.append(np.choose(np.arange(count) * 3 // count, choices))
    return np.stack(columns, axis=1)
