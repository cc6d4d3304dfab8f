"""The floating-point transmitter of the `pilot-grid` link, with the user's blocks in it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Bits, Complex, Real
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.fft import bit_reversed, fft_gain, require_fft_size
from fadeloop.blocks.mapper import Alphabet, Mapper
from fadeloop.fec.packets import PacketFormat
from fadeloop.systems.grid.coding import encoding
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.places import BITS_OUT, in_float
from fadeloop.systems.stages.floating import FloatStages, delay_of
from fadeloop.systems.stages.placement import absent, placed, try_out
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.ofdm import OfdmFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class FloatTransmitter:
    scenario: GridScenario
    frame: Frame
    packets: PacketFormat | None
    preamble: Complex
    gain: float
    """From the model's scale to the DAC's, on which the user's blocks get their samples."""

    def __call__(self, bits: Bits, silence: int = 0) -> Complex:
        """The preamble, the frame, and so many samples after it, into which a filter may ring."""
        own = [each for each in self.scenario.stages.own if each.transmits and in_float(each)]
        if not own:
            return np.concatenate([self.preamble, self._modulated(bits), np.zeros(silence)])
        for stage in own:
            if stage.place not in self._stages:
                raise absent(stage, self._stages)
        stages = FloatStages([each for each in own if each.place not in BITS_OUT])
        *_, levels, _, synthesis, _ = self._stages
        if any(each.place != "tx_preamble" for each in own):
            require_fft_size("waveform.subcarriers", size := self.frame.subcarriers)
            order, gain = bit_reversed(size), fft_gain(size)
            cells = stages(levels, self._cells(bits))
            bins = stages("tx_fft", np.fft.fft(cells)[:, order] * gain, i=cells)
            body = self._synthesized(np.fft.ifft(bins[:, order]) / gain) * self.gain
            body = stages(synthesis, body, i=bins)
        else:
            body = self._modulated(bits) * self.gain
        last = [each for each in own if each.place == "tx_preamble"]
        inserter, follower = (
            FloatStages([each for each in last if each.replaces == replaces])
            for replaces in (True, False)
        )
        whole = inserter("tx_preamble", np.concatenate([self.preamble * self.gain, body]), i=body)
        return follower("tx_preamble", np.pad(whole, (0, silence))) / self.gain

    @cached_property
    def delay(self) -> int:
        """Of the preamble and the frame together, in samples."""
        following = [each for each in self.scenario.stages.own if not each.replaces]
        return delay_of(following, ["tx_preamble"])

    @cached_property
    def _stages(self) -> list[str]:
        frame = self.frame
        is_fbmc = isinstance(frame, FbmcFrame)
        cancels = isinstance(frame, FbmcFrame) and frame.cancel_interference
        return [
            *(stage.name for stage in self._mapping.stages),
            "tx_auxiliary" if cancels else "tx_levels",
            "tx_fft",
            "tx_synthesis" if is_fbmc else "tx_prefix",
            "tx_preamble",
        ]

    @cached_property
    def _mapping(self) -> Chain:
        """From `labels` to the mapper's `codes`."""
        stages = encoding(self.packets, self.frame) if self.packets else []
        wires = {"i": stages[-1].wires["o"] if stages else "labels", "o": "codes"}
        return Chain([*stages, Stage("tx_mapper", Mapper(frame=self.frame), wires)])

    @cached_property
    def _own_mapping(self) -> Chain:
        own = [each for each in self.scenario.stages.own if each.place in BITS_OUT]
        chain = placed(self._mapping, own, self.scenario.fixed)
        zeros = self._labels(np.zeros(self.scenario.information_bits, np.uint8))
        try_out(chain, self._mapping, own, zeros)
        return chain

    def _modulated(self, bits: Bits) -> Complex:
        packets = self.packets
        coded = packets.encode(packets.bodies(packets.split(bits))) if packets else bits
        return self.frame.modulate(coded)

    def _labels(self, bits: Bits) -> dict[str, np.ndarray]:
        if packets := self.packets:
            labels = packets.bodies(packets.split(bits))
        else:
            width = self.frame.qam.bits_per_axis
            labels = bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])
        return {"labels": labels.reshape(-1, 1).astype(np.int64)}

    def _cells(self, bits: Bits) -> Complex:
        """For each symbol, its subcarriers from the lowest frequency."""
        frame = self.frame
        codes = self._own_mapping(self._labels(bits), Counter())["codes"]
        cells = Alphabet(frame.qam).values[codes].view(complex).reshape(-1, frame.subcarriers)
        if not isinstance(frame, FbmcFrame):
            return cells
        grid = np.fft.fftshift(frame.with_auxiliaries(_half_symbols(cells)), axes=1)
        return grid[0::2] + 1j * grid[1::2]

    def _synthesized(self, cells: Complex) -> Complex:
        if isinstance(frame := self.frame, FbmcFrame):
            return frame.bank.synthesize(_half_symbols(cells))
        assert isinstance(frame, OfdmFrame)
        return frame.modem.synthesize(np.fft.ifftshift(cells, axes=1))


def _half_symbols(cells: Complex) -> Real:
    """OQAM's real grid, by FFT bin."""
    rows = np.stack([cells.real, cells.imag], axis=1).reshape(-1, cells.shape[1])
    return np.fft.ifftshift(rows, axes=1)
