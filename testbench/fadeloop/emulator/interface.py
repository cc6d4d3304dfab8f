"""axi_ad9361, the FPGA's interface to the chip: its registers, its DDS and its data switches."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fadeloop.emulator.chip import DAC_SHIFT, Chip, Lanes
from fadeloop.emulator.devices import allow
from fadeloop.emulator.dma import RxDma, TxDma

SYSTEM_CLOCK_HZ = 100_000_000
DAC_HALF = 0x4000
GPIO_IN, GPIO_OUT = 0x00B8, 0x00BC

_WINDOW_BYTES = 0x6000
_VERSION, _SCRATCH, _MODE, _CLOCK_METER, _STATUS, _DMA_STATUS = 0, 8, 0x44, 0x54, 0x5C, 0x88
_ADC_SOURCES, _DAC_SOURCES = (0x0418, 0x0458), (0x4418, 0x4458)
_CONSTANTS = {
    **{_VERSION: 0x000A0300, _MODE: 1 << 2, _STATUS: 1},
    **{DAC_HALF + _VERSION: 0x00090162, DAC_HALF + _STATUS: 1},
}
_UNANSWERED = 0xDEADDEAD


class Source(IntEnum):
    """Of the DAC's samples. Any other code gives zeros here."""

    DDS = 0
    DMA = 2
    ZERO = 3


@dataclass
class Tone:
    phase_millidegrees: int
    frequency_hz: int = 9_279_985
    scale: float = 0.0


class Fabric:
    """What lies between axi_ad9361 and the DMAs. This one is the stock design's plain wires."""

    @property
    def is_wires(self) -> bool:
        """Whether each direction passes straight through, with no regard to the other."""
        return type(self) is Fabric

    @property
    def is_idle(self) -> bool:
        """Whether it only passes the samples through, and does no work on them."""
        return True

    def run(self, adc: Lanes, tx: Lanes, rate_hz: int) -> tuple[Lanes, Lanes]:
        """One sample in each direction for each given: those for the receive DMA and the DAC."""
        return adc, tx

    def reset_radio(self) -> None:
        """Pulse the reset of the sample clock's domain."""

    def gpio_in(self) -> tuple[int, int]:
        return 0, 0

    def set_gpio_out(self, adc_word: int, dac_word: int) -> None:
        """Drive the two spare output words."""


class Interface:
    def __init__(self, fabric: Fabric, chip: Chip, rx: RxDma, tx: TxDma) -> None:
        self._fabric, self._chip = fabric, chip
        self._flags = {_DMA_STATUS: (rx, 1 << 2), DAC_HALF + _DMA_STATUS: (tx, 1 << 0)}
        halves = [half + offset for half in (0, DAC_HALF) for offset in (_SCRATCH, GPIO_OUT)]
        self._stored = dict.fromkeys([*halves, *_ADC_SOURCES, *_DAC_SOURCES], 0)
        self.tones = [Tone(90_000), Tone(90_000), Tone(0), Tone(0)]
        """Two for I, then two for Q."""
        self._dds_time = 0

    def read(self, offset: int) -> int:
        allow(offset % 4 == 0 and offset < _WINDOW_BYTES)
        if offset in self._flags:
            dma, bit = self._flags[offset]
            return bit * dma.missed
        if offset % DAC_HALF == GPIO_IN:
            return self._fabric.gpio_in()[offset // DAC_HALF]
        if offset % DAC_HALF == _CLOCK_METER:
            return round(self._chip.rate_hz * 65536 / SYSTEM_CLOCK_HZ)
        return self._stored.get(offset, _CONSTANTS.get(offset, _UNANSWERED))

    def write(self, offset: int, word: int) -> None:
        allow(offset % 4 == 0 and offset < _WINDOW_BYTES)
        if offset in self._flags:
            dma, bit = self._flags[offset]
            dma.missed &= not word & bit
        elif offset in self._stored:
            self._stored[offset] = word
        if offset % DAC_HALF == GPIO_OUT:
            self._fabric.set_gpio_out(self._stored[GPIO_OUT], self._stored[DAC_HALF + GPIO_OUT])

    @property
    def dac_sources(self) -> list[int]:
        return [self._stored[offset] & 0xF for offset in _DAC_SOURCES]

    def select(self, source: Source) -> None:
        self._stored |= dict.fromkeys(_DAC_SOURCES, source)

    def to_chip(self, from_fabric: Lanes) -> Lanes:
        """The fabric reaches the DAC only while the source is the DMA."""
        lanes = np.zeros_like(from_fabric)
        for lane, source in enumerate(self.dac_sources):
            if source == Source.DMA:
                lanes[:, lane] = from_fabric[:, lane]
            elif source == Source.DDS:
                lanes[:, lane] = self._dds(self.tones[2 * lane : 2 * lane + 2], len(lanes))
        self._dds_time += len(lanes)
        return lanes

    def from_chip(self, sent: Lanes) -> Lanes:
        """What the fabric receives: the chip's answer to these lanes, or they themselves."""
        lanes = self._chip.receive(sent)
        for lane, offset in enumerate(_ADC_SOURCES):
            if self._stored[offset] & 0xF:
                lanes[:, lane] = sent[:, lane] >> DAC_SHIFT
        return lanes

    def _dds(self, tones: list[Tone], count: int) -> Lanes:
        wave = np.zeros(count)
        for tone in tones:
            if tone.scale:
                turns = (self._dds_time + np.arange(count)) * (
                    tone.frequency_hz / self._chip.rate_hz
                )
                wave += tone.scale * np.sin(2 * np.pi * (turns + tone.phase_millidegrees / 360e3))
        return np.rint(wave.clip(-1, 1) * np.iinfo(np.int16).max).astype(np.int16)
