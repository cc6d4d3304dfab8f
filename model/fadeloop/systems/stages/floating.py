"""The user's blocks in the floating-point link, where each acts by its reference."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.blocks.block import Block
from fadeloop.blocks.kernel import KernelBlock
from fadeloop.blocks.resuming import Arrays, History
from fadeloop.errors import InputError
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Probe
from fadeloop.systems.stages.config import OwnStage
from fadeloop.systems.stages.placement import matched, require_beats, require_size, unlike

_NOISE_SAMPLES, _NOISE_RMS, _LEAST_CORRELATION = 8192, 0.1, 0.2


class FloatStages:
    """Those blocks after a reset, as a `Through`. Each keeps its state from call to call."""

    def __init__(self, stages: Sequence[OwnStage]) -> None:
        self._stages = stages
        self._running: dict[OwnStage, _Running] = {}

    def has(self, *places: str) -> bool:
        return any(each.place in places for each in self._stages)

    def __call__(self, place: str, result: NDArray[Any], /, **inputs: NDArray[Any]) -> NDArray[Any]:
        for stage in self._stages:
            if stage.place == place:
                if stage not in self._running:
                    self._running[stage] = _Running(stage)
                result = self._running[stage](inputs if stage.replaces else {"i": result}, result)
        return result


def delay_of(stages: Sequence[OwnStage], places: Sequence[str]) -> int:
    """By how many samples the blocks at those places delay noise, or 0 if that is not clear."""
    own = [each for each in stages if each.place in places]
    if not own:
        return 0
    sent = np.random.default_rng(0).normal(0, _NOISE_RMS, 2 * _NOISE_SAMPLES).view(complex)
    running, made = FloatStages(own), sent
    for place in places:
        made = running(place, made, i=made)
    spectra = np.fft.fft([made, sent], 2 * _NOISE_SAMPLES)
    correlation = abs(np.fft.ifft(spectra[0] * spectra[1].conj())[: _NOISE_SAMPLES // 2])
    is_clear = correlation.max() > _LEAST_CORRELATION * np.linalg.norm(made) * np.linalg.norm(sent)
    return int(correlation.argmax()) if is_clear else 0


def has_float(block: Block) -> bool:
    """Whether it can be read in floating point with its values in the order of its beats."""
    return _takes_beats(block) or type(block).probe is not Block.probe


class _Running:
    def __init__(self, stage: OwnStage) -> None:
        self._stage, self._block, self._history = stage, stage.block, History()
        block = self._block
        is_static = isinstance(block, KernelBlock) and block.program is None
        self._model = block.model(floating=True) if is_static else None  # type: ignore[attr-defined]

    def __call__(self, inputs: Arrays, like: NDArray[Any]) -> NDArray[Any]:
        stage, block = self._stage, self._block
        names = matched(stage, "inputs", list(inputs), list(block.inputs))
        (output,) = matched(stage, "outputs", ["o"], list(block.outputs))
        require_size(stage, block, like.shape[-1] if stage.replaces else None)
        values = dict(zip(names, (each.reshape(-1) for each in inputs.values()), strict=True))
        for name, each in (values | {output: like}).items():
            port = (block.inputs | block.outputs)[name]
            kind = "complex" if np.iscomplexobj(each) else "real"
            if port.kind != kind and (name, port.kind) != (output, "real"):
                raise unlike(stage, name, port, kind)
        with stage.own.running():
            made = np.asarray(self._run(values)[output], like.dtype)
        require_beats(stage, made.size, like.size)
        if not np.isfinite(made).all():
            raise InputError(f"{stage.key}: in float, {stage.own.name} gave NaN or infinity")
        return made.reshape(like.shape)

    def _run(self, values: Arrays) -> Arrays:
        block = self._block
        if isinstance(block, KernelBlock) and self._model:
            return block.resume_in_float(self._model, values)
        if not block.continuous:
            return self._from_reset(values, Counter())
        made, self._history = self._history.extended(self._from_reset, values, Counter())
        return made

    def _from_reset(self, values: Arrays, saturations: Saturations) -> Arrays:
        block = self._block
        (output,) = block.outputs
        if _takes_beats(block):
            # Copies, since other estimators get the same values.
            made = block.reference(*(values[name].copy() for name in block.inputs))
            return {output: np.reshape(made[output] if isinstance(made, dict) else made, -1)}
        raw = {name: block.inputs[name].encode(name, values[name], saturations) for name in values}
        raw |= block(dict(raw), saturations)
        paired = {name: np.stack([each, each]) for name, each in values.items()}
        # Without a `probe` of its own, this is the bit-true model's output.
        return {output: block.probe(Probe(""), paired, raw)[output][1].reshape(-1)}


def _takes_beats(block: Block) -> bool:
    """A block with an `apply` of its own has a `reference` that takes another order."""
    kind = type(block)
    has_reference = kind.reference is not Block.reference
    return has_reference and kind.apply in (Block.apply, KernelBlock.apply)
