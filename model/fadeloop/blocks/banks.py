"""The two FBMC/OQAM filter banks, each as one block."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex
from fadeloop.blocks.block import (
    Block,
    Evaluation,
    noise,
    require_count,
    require_fixed_point,
    shaped,
)
from fadeloop.blocks.chain import Composite, Stage, series
from fadeloop.blocks.fft import Fft, FftFormats, fft_gain, operand, require_fft_size
from fadeloop.blocks.polyphase import Polyphase, PolyphaseFormats
from fadeloop.blocks.ports import Port, Register, Streams, frame_length
from fadeloop.blocks.reorder import Reorder
from fadeloop.blocks.synthesis import Synthesis
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format
from fadeloop.waveforms.filterbank import CustomBank, FilterBank


@dataclass(frozen=True, eq=False, kw_only=True)
class _Bank(Composite):
    subcarriers: int
    """The number of subcarriers, M. It is a power of two."""
    overlap: int = 4
    """The prototype's length in symbols, K."""
    input: Format
    """The format of the input stream."""
    output: Format
    """The format of the output stream."""
    prototype: ArrayLike | None = field(default=None, repr=False)
    """KM or KM - 1 real taps in place of PHYDYAS. They are scaled to unit energy."""
    half_symbols: int = 16
    """The length of a burst in the test vectors. `run` and the hardware take any length."""
    tap: Format = PolyphaseFormats.default("prototype")
    """The format of the prototype's taps."""
    twiddle: Format = FftFormats.default("twiddle")
    """The format of the FFT's twiddle factors."""
    bank: FilterBank = field(init=False, repr=False)
    stages: Sequence[Stage] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        require_fft_size("subcarriers", self.subcarriers)
        require_count("half_symbols", self.half_symbols)
        require_fixed_point(input=self.input, output=self.output, tap=self.tap)
        size = int(self.subcarriers)
        if self.prototype is None:
            bank = FilterBank(subcarriers=size, overlap=self.overlap)
        else:
            taps = np.asarray(self.prototype)
            if taps.ndim != 1 or taps.dtype.kind not in "iuf":
                raise InputError("the prototype must be one row of real taps")
            bank = CustomBank(subcarriers=size, overlap=self.overlap, taps=tuple(taps.tolist()))
        object.__setattr__(self, "bank", bank)
        object.__setattr__(self, "stages", series(self._blocks()))

    @property
    def gain(self) -> float:
        """The taps make up for the FFT's."""
        return 1.0

    @abstractmethod
    def _blocks(self) -> dict[str, Block]: ...


class AnalysisBank(_Bank):
    """`FilterBank.analyze` in fixed point: a polyphase filter, an FFT and a sorting buffer."""

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.half_symbols, "Half-symbols in a burst")

    def apply(self, evaluation: Evaluation, /, samples: ArrayLike) -> Complex:
        """(..., samples) to (..., half_symbols, subcarriers)."""
        samples, bank = shaped("samples", samples, "samples"), self.bank
        length = samples.shape[-1]
        count = length // bank.hop - (2 * bank.overlap - 1)
        require(count > 0, "the number of samples", length, f"at least {bank.samples(1)}")
        block, bursts = replace(self, half_symbols=count), samples.reshape(-1, length)
        grids = [evaluation.stream(block, i=each[: bank.samples(count)])["o"] for each in bursts]
        return np.reshape(grids, (*samples.shape[:-1], count, -1))

    def reference(self, samples: ArrayLike) -> Complex:
        """Turn `samples` into complex (..., half_symbols, subcarriers)."""
        return self.bank.analyze(np.asarray(samples, complex))

    def _blocks(self) -> dict[str, Block]:
        bank, count, scale = self.bank, self.half_symbols, 1 / fft_gain(self.subcarriers)
        growth = scale * abs(bank.prototype).reshape(bank.overlap, -1).sum(axis=0).max()
        sums = operand(
            "polyphase", self.input.integer_bits + math.ceil(math.log2(growth)), self.output
        )
        return {
            "polyphase": Polyphase(
                input=self.input,
                output=sums,
                bank=bank,
                period=1,
                periods=count,
                scale=scale,
                prototype=self.tap,
            ),
            "fft": Fft(size=bank.subcarriers, input=sums, output=self.output, twiddle=self.twiddle),
            "reorder": Reorder(
                input=self.output, output=self.output, bank=bank, period=1, periods=count
            ),
        }


class SynthesisBank(_Bank):
    """`FilterBank.synthesize` in fixed point: an FFT and a polyphase filter."""

    @property
    def inputs(self) -> dict[str, Port]:
        what = "For each symbol n, subcarriers 0 to M - 1: d[2n] as real, and d[2n + 1] as imag."
        return {"i": Port.complex(self.input, what)}

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self._symbols, "Symbols in a burst, of two half-symbols each")

    def apply(self, evaluation: Evaluation, /, grid: ArrayLike) -> Complex:
        """Real (..., half_symbols, subcarriers) to (..., samples)."""
        grid = shaped("the grid", grid, "half_symbols", self.subcarriers)
        if np.iscomplexobj(grid):
            raise InputError("an OQAM grid is real; split complex symbols with `stagger` first")
        *batch, count, size = grid.shape
        block = replace(self, half_symbols=count)
        grids = np.pad(grid.reshape(-1, count, size), ((0, 0), (0, count % 2), (0, 0)))
        bursts = [evaluation.stream(block, i=each[0::2] + 1j * each[1::2])["o"] for each in grids]
        return np.reshape(bursts, (*batch, -1))[..., : self.bank.samples(count)]

    def reference(self, grid: ArrayLike) -> Complex:
        """Turn a real `grid` of shape (..., half_symbols, subcarriers) into samples."""
        return self.bank.synthesize(np.asarray(grid))

    def stimulus(self, rng: np.random.Generator) -> Streams:
        return {"i": noise(rng, self.inputs["i"], self._symbols * self.subcarriers)}

    @property
    def _symbols(self) -> int:
        return -(-self.half_symbols // 2)

    def _blocks(self) -> dict[str, Block]:
        size = self.bank.subcarriers
        bins = operand(
            "bins", max(self.input.integer_bits, self.output.integer_bits) + 1, self.output
        )
        return {
            "fft": Fft(size=size, input=self.input, output=bins, twiddle=self.twiddle),
            "synthesis": Synthesis(
                input=bins,
                output=self.output,
                bank=self.bank,
                period=1,
                periods=self._symbols,
                centred=False,
                scale=1 / fft_gain(size),
                prototype=self.tap,
            ),
        }
