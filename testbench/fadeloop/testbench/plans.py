"""What the bench is to play through one design, and how that design's handshakes work."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.fft import Fft, bit_reversed
from fadeloop.errors import InputError, require
from fadeloop.testbench.criteria import Criterion
from fadeloop.testbench.drivers import PATIENCE
from fadeloop.testbench.frames import KINDS, VARIATION
from fadeloop.testbench.trials import (
    REGISTERS,
    RegisterTrials,
    overflow_trials,
    register_trials,
)
from fadeloop.testbench.vectors import Vectors, has_hardware
from fadeloop.testbench.wrappers import Dut

STIMULI = *KINDS, REGISTERS
FEWEST_CLOCKS = 3000
_LEAST_FLUSH = 1024
_MOST_SHOWN_REGISTERS = 4

Step = tuple[str, int]
"""One of the bench's passes, and the number of the vectors that it plays."""


def stimuli(text: str) -> tuple[str, ...]:
    kinds = [each.strip().lower().replace(" ", "-").replace("_", "-") for each in text.split(",")]
    for kind in kinds:
        require(kind in STIMULI, "a kind of stimulus", kind, f"one of {', '.join(STIMULI)}")
    return tuple(kinds)


def packet_beats(block: Block, vectors: Vectors, port: str) -> list[int]:
    """The beats from one TLAST to the next: a transform of an FFT, and otherwise a frame."""
    counts = [len(frame[port]) for frame in vectors.frames.values()]
    if isinstance(block, Fft):
        return [block.size] * (sum(counts) // block.size)
    alike = len({len(beats) for frame in vectors.frames.values() for beats in frame.values()}) == 1
    if vectors.is_given and alike:
        whole, rest = divmod(counts[0], block.frame_beats)
        counts = [block.frame_beats] * whole + [rest]
    return [count for count in counts if count]


@dataclass(frozen=True)
class Plan:
    dut: Dut
    whole: Vectors
    """Before any frames are left out."""
    kinds: Collection[str] = STIMULI
    criterion: Criterion = field(default_factory=Criterion)
    has_trials: bool = True
    is_slow: bool = False
    """The simulator would take minutes over the variations of a block that works on columns."""

    def __post_init__(self) -> None:
        self.criterion.limits(self.block.outputs)
        for ends in self.block.inputs, self.block.outputs:
            first, *others = ends
            counts = {
                name: sum(len(each[name]) for each in self.whole.frames.values()) for name in ends
            }
            for name in others:
                if self._lacks(f"{name}_valid") and counts[name] != counts[first]:
                    raise InputError(
                        f"`{name}` needs a valid, as it has other beats than `{first}`"
                    )

    @property
    def block(self) -> Block:
        return self.dut.design.block

    @cached_property
    def main(self) -> Vectors:
        whole, kinds = self.whole, [kind for kind in KINDS if kind in self.kinds]
        if len(kinds) < len(KINDS) and not whole.is_given:
            whole = whole.only(self.kinds)
        if not self.is_slow:
            return whole
        frames = {
            name: each for name, each in whole.frames.items() if not name.startswith(VARIATION)
        }
        return replace(whole, frames=frames or whole.frames)

    @cached_property
    def registers(self) -> RegisterTrials:
        names = [name for name in self.block.registers if not self._lacks(name)]
        if self.has_trials and REGISTERS in self.kinds and not self.whole.is_given:
            ordinary = next(iter(self.whole.frames.values()))
            return register_trials(self.block, ordinary, names, self.criterion)
        return RegisterTrials([], {name: f"held at {self.whole.registers[name]}" for name in names})

    @cached_property
    def vectors(self) -> list[Vectors]:
        """The main ones, and then the trials."""
        trials = list(self.registers.vectors)
        wanted = self.has_trials and "full-scale" in self.kinds and not self.whole.is_given
        if wanted and not self._lacks("saturated") and self.criterion.is_exact:
            trials += overflow_trials(self.block, next(iter(self.whole.frames.values())))
        return [self.main, *trials]

    @property
    def unchecked(self) -> dict[str, str]:
        """Each port that the passes do not put to the test, and what becomes of it."""
        unchecked = self.dut.wiring.unchecked | self.registers.untried
        if not (self._lacks("saturated") or any(map(self._must_saturate, self.vectors))):
            unchecked["saturated"] = "nothing overflows, so it need never rise"
        if self._holds_unflagged:
            unchecked["saturated"] = "your HDL in it has no such port"
        return unchecked

    @property
    def counts_beats(self) -> bool:
        """The top has no valid out, so its beats are those after its latency."""
        return self._lacks(f"{next(iter(self.block.outputs))}_valid")

    @property
    def runs(self) -> list[list[Step]]:
        """The steps of each simulation. With no reset, only a new one gives a fresh design."""
        steps = [
            ("stalls", 0),
            *(("trial", n) for n in range(1, len(self.vectors))),
            ("measure", 0),
        ]
        return [[each] for each in steps] if self._lacks("rst") else [steps]

    def for_the_bench(self, *, latency: int, patience: int | None, sweeps: bool) -> dict[str, Any]:
        """`latency` is in beats, of a top that `counts_beats`."""
        dut, block, design = self.dut, self.block, self.dut.design
        built, project = has_hardware(block), dut.project
        inputs = [
            {"port": name, "bits": dut.wiring.width(name, port), "follows": self._follows(name)}
            for name, port in block.inputs.items()
        ]
        lead = len(self.beats(self.main, next(iter(block.inputs))))
        return {
            "name": design.name,
            "inputs": inputs,
            "outputs": [self._output(name, latency) for name in block.outputs],
            "vectors": [self._played(each) for each in self.vectors],
            "min_sqnr_db": self.criterion.min_sqnr_db,
            "stated_latency": project.latency if project and not self.counts_beats else None,
            "has_reset": not self._lacks("rst"),
            "stalls_whole": self._stalls_whole,
            "fewest_clocks": FEWEST_CLOCKS,
            "interval": self.interval,
            "flush": self.flush,
            "most_flush": max(lead, _LEAST_FLUSH) + latency,
            # What a reset leaves in a tracker depends on the instruction that it falls on.
            "reset_sweep": design.slowest_block
            if sweeps and built and design.runs_a_program
            else 0,
            "patience": patience or (design.longest_silence if built else PATIENCE),
        }

    @property
    def runs_freely(self) -> bool:
        """Nothing tells the top on which clocks a beat comes, or the bench on which one leaves."""
        lacks_valid = self._lacks(f"{next(iter(self.block.inputs))}_valid")
        return (lacks_valid or self.counts_beats) and not self.dut.wiring.has_enable

    @property
    def interval(self) -> int | None:
        """The clocks from one beat offered to the next, if they are not random."""
        stated = self.dut.project and self.dut.project.clocks_per_sample
        if self.runs_freely:
            require(stated in (None, 1), "clocks_per_sample", stated, "1 for a core with no valid")
            return 1
        return stated or None

    @property
    def flush(self) -> str | None:
        """When more input follows the vectors. A core that can be stalled gets it only if asked."""
        if self.runs_freely or self.counts_beats:
            return "always" if self.runs_freely else "at once"
        wanted = self.dut.project and self.dut.project.flush
        if wanted is None:
            wanted = all(self._lacks(f"{name}_ready") for name in self.block.outputs)
        return "if silent" if wanted else None

    @property
    def _stalls_whole(self) -> bool:
        """Its clock enable stands in for the ready of its output."""
        return self.dut.wiring.has_enable and not self.counts_beats

    def _lacks(self, wire: str) -> bool:
        return wire in self.dut.wiring.absent or (wire == "saturated" and self._holds_unflagged)

    @cached_property
    def _holds_unflagged(self) -> bool:
        """It is generated, around HDL of the user's that has no `saturated`."""

        def lacks_flag(part: Any) -> bool:
            inner = getattr(part, "parts", {}).values()
            return getattr(part, "lacks_saturated", False) or any(map(lacks_flag, inner))

        return self.dut.project is None and lacks_flag(self.dut.design.part)

    def _follows(self, name: str) -> bool:
        """It has no handshake of its own, and moves with the first stream on its side."""
        if name in self.block.outputs:
            is_first = name == next(iter(self.block.outputs))
            return not is_first and (self._lacks(f"{name}_valid") or self._stalls_whole)
        return self._lacks(f"{name}_valid") or self._lacks(f"{name}_ready")

    def _output(self, name: str, latency: int) -> dict[str, Any]:
        port, first = self.block.outputs[name], next(iter(self.block.outputs))
        owner = first if self._lacks(f"{name}_valid") else name
        return {
            "port": name,
            "fields": port.fields,
            "sidebands": self.dut.wiring.sidebands[name],
            "tolerance": self.criterion.limits(self.block.outputs)[name],
            "signal": self.criterion.signal(name, port),
            "skip": latency,
            "stalls": self._stalls_whole or not self._lacks(f"{owner}_ready"),
            "follows": self._follows(name),
        }

    def _must_saturate(self, vectors: Vectors) -> bool:
        if self._lacks("saturated"):
            return False
        # A design that may differ from the model need not overflow where the model just does.
        if vectors is not self.main:
            return vectors.first_frame_saturates and self.criterion.is_exact
        return vectors.saturates

    def _is_calm(self, vectors: Vectors) -> bool:
        """The user's top has the flag, and the model counts no overflow in the whole pass."""
        if self._lacks("saturated") or not (self.dut.project and self.criterion.is_exact):
            return False
        has_variations = any(name.startswith(VARIATION) for name in vectors.frames)
        return vectors is self.main and not (has_variations or vectors.saturates)

    def _played(self, vectors: Vectors) -> dict[str, Any]:
        first_frame = next(iter(vectors.frames.values()))[next(iter(self.block.inputs))]
        starts_calm = not vectors.first_frame_saturates and (
            vectors is self.main or self.criterion.is_exact
        )
        return {
            "frames": list(vectors.frames),
            "settings": dict(vectors.registers),
            "streams": {
                name: self._stream(vectors, name) for name in self.block.inputs | self.block.outputs
            },
            "saturates": self._must_saturate(vectors),
            # Half of the frame, as a block may work ahead of what its model has given by the end.
            "calm_beats": len(first_frame) // 2 * starts_calm,
            "is_calm": self._is_calm(vectors),
            "remark": self._remark(vectors),
        }

    def _stream(self, vectors: Vectors, name: str) -> dict[str, Any]:
        port = (self.block.inputs | self.block.outputs)[name]
        words = port.pack(self.beats(vectors, name)).tolist()
        ends = list(accumulate(packet_beats(self.block, vectors, name)))
        marks = {"tlast": [end - 1 for end in ends], "sync": [0, *ends[:-1]]}
        if name in self.block.inputs:
            for number, sideband in enumerate(self.dut.wiring.sidebands[name]):
                for place in marks[sideband.kind] if words else ():
                    words[place] |= 1 << (port.bits + number)
        counts = [len(frame[name]) for frame in vectors.frames.values()]
        return {"words": words, "frame_words": counts, "marks": marks}

    def beats(self, vectors: Vectors, name: str, order: str | None = None) -> Any:
        """All those of a port, in the order that the design has them."""
        beats = np.concatenate([frame[name] for frame in vectors.frames.values()])
        order = order or (self.dut.project.order if self.dut.project else None)
        if order != "natural" or name in self.block.inputs:
            return beats
        places = bit_reversed(transform_size(packet_beats(self.block, vectors, name)))
        return beats.reshape(-1, len(places), beats.shape[1])[:, places].reshape(beats.shape)

    def _remark(self, vectors: Vectors) -> str:
        """For the end of a failure's message."""
        usual = self.whole.registers
        changed = [
            f"{name}={value}" for name, value in vectors.registers.items() if value != usual[name]
        ]
        if len(changed) > _MOST_SHOWN_REGISTERS:
            changed[_MOST_SHOWN_REGISTERS:] = ["and the others that the waveform shows"]
        return f", with {', '.join(changed)}" if changed else ""


def transform_size(packets: Sequence[int]) -> int:
    size = packets[0]
    if set(packets) != {size} or size & (size - 1):
        raise InputError(
            f"a natural order needs frames of one power of two, and the block's have {size:,} beats"
        )
    return size
