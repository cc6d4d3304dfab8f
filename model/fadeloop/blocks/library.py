"""Common blocks, written as kernels. Each is also an example of the language."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.blocks.block import require_count, require_fixed_point
from fadeloop.blocks.kernel import KernelBlock
from fadeloop.errors import require
from fadeloop.fixed.format import NARROW_PORT, Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.streaming import Traced, trace_streams
from fadeloop.fixed.graph.values import Value


@dataclass(frozen=True, eq=False)
class Fir(KernelBlock):
    """y[n] = the sum of taps[m] x[n - m], of which the first of every `decimation` is kept.

    Only the outputs that are kept are computed.
    """

    taps: ArrayLike
    """The taps, real or complex."""
    decimation: int = field(default=1, kw_only=True)
    """The number of samples in for each sample out."""
    loadable: bool = field(default=False, kw_only=True)
    """Each tap is a register, such as `tap_3`, and starts at the value that is given."""
    coefficient: Format | None = field(default=None, kw_only=True)
    """The taps' format. By default it has 18 bits, which the largest tap just fills."""

    def __post_init__(self) -> None:
        taps = np.asarray(self.taps)
        fits = taps.ndim == 1 and taps.dtype.kind in "iufc" and np.isfinite(taps).all()
        require(fits and taps.any(), "taps", self.taps, "a list of finite numbers, not all zero")
        require_count("decimation", self.decimation)
        if self.coefficient is None:
            peak = np.abs([taps.real, taps.imag]).max()
            filled = Format("coefficient", NARROW_PORT, 1).filled_by(peak)
            object.__setattr__(self, "coefficient", filled)
        require_fixed_point(coefficient=self.coefficient)
        super().__post_init__()

    def kernel(self, k: Kernel, x: Value) -> Any:
        assert self.coefficient
        if self.loadable:
            taps = k.parameter("tap", self.taps, "A tap.", format=self.coefficient)
        else:
            taps = k.constant(self.coefficient, self.taps)
        return k.decimate(taps @ k.history(x, len(taps)), self.decimation)


@dataclass(frozen=True, eq=False)
class Mixer(KernelBlock):
    """y[n] = x[n] exp(2 pi j frequency n). The register `frequency` changes it at run time."""

    frequency: float = 0.0
    """In cycles a sample, from -0.5 to 0.5."""
    phase_bits: int = field(default=28, kw_only=True)
    """The width of the oscillator's phase accumulator."""
    address_bits: int = field(default=12, kw_only=True)
    """The address bits of the oscillator's table. Each gives 6 dB of SQNR, and doubles its size."""
    phasor: Format = field(default=Format("phasor", NARROW_PORT, 2), kw_only=True)
    """The format of that table's entries."""

    def __post_init__(self) -> None:
        fits = isinstance(self.frequency, int | float) and abs(self.frequency) <= 0.5
        require(fits, "frequency", self.frequency, "from -0.5 to 0.5 cycles a sample")
        require(self.phase_bits in range(4, 49), "phase_bits", self.phase_bits, "from 4 to 48")
        require_fixed_point(phasor=self.phasor)
        super().__post_init__()

    def kernel(self, k: Kernel, x: Value) -> Any:
        phase = Format("phase", self.phase_bits, 0, overflow="wrap")
        frequency = -0.5 if self.frequency == 0.5 else self.frequency
        step = k.parameter("frequency", frequency, "Cycles a sample.", format=phase)
        turns = k.state(phase, 0.0)
        k.update(turns, turns + step)
        return x * k.phasor(self.phasor, turns, address_bits=self.address_bits)


@dataclass(frozen=True, eq=False)
class Cic(KernelBlock):
    """Hogenauer's decimator: `stages` moving sums of `decimation` x `delay` samples each.

    A shift brings its gain at DC to between a half and 1. It takes no multiplier.
    """

    decimation: int = 8
    """The number of samples in for each sample out."""
    stages: int = 3
    """The number of integrators, and of combs."""
    delay: int = field(default=1, kw_only=True)
    """The delay of each comb, in samples at the lower rate."""

    def __post_init__(self) -> None:
        for name in "decimation", "stages", "delay":
            require_count(name, getattr(self, name))
        require_fixed_point(input=self.input)
        need = f"at most {60 - self._sample.bits}; take fewer stages or a lower decimation"
        require(self._sample.bits + self._growth <= 60, "the growth in bits", self._growth, need)
        super().__post_init__()

    @property
    def gain(self) -> float:
        return (self.decimation * self.delay) ** self.stages / 2**self._growth

    def kernel(self, k: Kernel, x: Value) -> Any:
        # The integrators overflow, and the combs undo that, since all of them wrap alike.
        bits, integer_bits = self._sample.bits, self._sample.integer_bits
        wide = Format("sum", bits + self._growth, integer_bits + self._growth, overflow="wrap")
        for _ in range(self.stages):
            integral = k.state(wide, 0.0 if self.real else 0j)
            x = k.update(integral, integral + x)
        comb = k.decimate(x, self.decimation)
        for _ in range(self.stages):
            comb = k.signal(wide, comb - k.delay(comb, self.delay))
        return comb * 2.0**-self._growth

    @property
    def _sample(self) -> Format:
        assert isinstance(self.input, Format)
        return self.input

    @property
    def _growth(self) -> int:
        return (int(self.decimation * self.delay) ** int(self.stages) - 1).bit_length()


@dataclass(frozen=True, eq=False)
class Cordic(KernelBlock):
    """Turns a complex value by shifts and additions. Angles are in turns, so 0.25 is j.

    In `vectoring` mode it gives the streams `magnitude` and `angle`. In `rotation` mode it takes
    the streams `i` and `angle`, and gives i exp(2 pi j angle). One product undoes CORDIC's gain.
    """

    mode: Literal["vectoring", "rotation"] = "vectoring"
    """"vectoring" or "rotation"."""
    angle: Format = field(default=Format("angle", 16, 1), kw_only=True)
    """The format of the stream `angle`."""
    iterations: int | None = field(default=None, kw_only=True)
    """Each gives a bit of accuracy. By default, as many as the output has bits."""

    def __post_init__(self) -> None:
        require(self.mode in ("vectoring", "rotation"), "mode", self.mode, "vectoring or rotation")
        require_fixed_point(input=self.input, output=self.output, angle=self.angle)
        if self.iterations is None:
            object.__setattr__(self, "iterations", min(self._formats[1].bits, 32))
        require(self.iterations in range(2, 33), "iterations", self.iterations, "from 2 to 32")
        super().__post_init__()

    def trace(self) -> Traced:
        if self.mode == "vectoring":
            outputs = {"magnitude": self._formats[1], "angle": self.angle}
            return trace_streams(self._vectoring, self.input, outputs, self.real, self.formats)
        inputs = {"i": self._formats[0], "angle": self.angle}
        real = True if self.real else ["angle"]
        return trace_streams(self._rotation, inputs, self.output, real, self.formats)

    def _vectoring(self, k: Kernel, x: Value) -> Any:
        inner, phase = self._inner, self._phase
        half_turn = k.select(phase, x.imag, -0.5, 0.5)
        turns = k.select(phase, x.real, half_turn, 0)
        x = k.signal(inner, k.sign(x.real) * x)
        for step, angle in enumerate(self._angles):
            way = k.sign(x.imag)
            x = k.signal(inner, x - 1j * way * k.signal(inner, x * 2.0**-step))
            turns = k.signal(phase, turns + way * k.constant(phase, angle))
        return x.real / self._growth, turns

    def _rotation(self, k: Kernel, i: Value, angle: Value) -> Any:
        inner, phase, bits = self._inner, self._phase, self.angle.fraction_bits
        # The iterations reach a quarter turn either way, and a change of sign does the rest.
        side = k.wrap(Format("side", 2, 0, rounding="floor"), angle + 0.25)
        turns = k.wrap(Format("rest", max(bits - 1, 1), -1), angle)
        x = k.signal(inner, k.sign(side) * i)
        for step, size in enumerate(self._angles):
            way = k.sign(turns)
            x = k.signal(inner, x + 1j * way * k.signal(inner, x * 2.0**-step))
            turns = k.signal(phase, turns - way * k.constant(phase, size))
        return x / self._growth

    @property
    def _formats(self) -> tuple[Format, Format]:
        assert isinstance(self.input, Format)
        assert isinstance(self.output, Format)
        return self.input, self.output

    @property
    def _angles(self) -> list[float]:
        return [math.atan(2.0**-step) / math.tau for step in range(self.iterations or 0)]

    @property
    def _growth(self) -> float:
        return math.prod(1 / math.cos(math.tau * angle) for angle in self._angles)

    @property
    def _guard_bits(self) -> int:
        """For the roundings of all the iterations."""
        return (len(self._angles) - 1).bit_length()

    @property
    def _inner(self) -> Format:
        """With so many integer bits, the compiler can tell that no sum overflows."""
        input, output = self._formats
        whole = input.integer_bits + 3
        fraction = max(input.fraction_bits, output.fraction_bits) + self._guard_bits
        return Format("inner", whole + fraction, whole, rounding="floor")

    @property
    def _phase(self) -> Format:
        fraction = max(self.angle.fraction_bits, len(self._angles)) + self._guard_bits - 1
        return Format("phase", fraction + 1, 1)
