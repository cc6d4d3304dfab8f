"""A frame of data and scattered pilots, whatever the waveform that carries it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from fadeloop.arrays import Bits, Complex, Integers, Real
from fadeloop.waveforms.layout import Layout
from fadeloop.waveforms.qam import Qam


@dataclass(frozen=True, kw_only=True)
class Frame(ABC):
    layout: Layout
    qam: Qam

    axes: ClassVar[int]
    """How many of a QAM symbol's two axes one data element carries."""

    @property
    def period_samples(self) -> int:
        """From one row of pilots to the next."""
        return self.hop * self.layout.period

    @property
    def period_axes(self) -> int:
        """The axes of data in a pilot period."""
        return len(self.layout.data_cells) // self.layout.periods * self.axes

    @property
    def bits(self) -> int:
        return len(self.layout.data_cells) * self.axes * self.qam.bits_per_axis

    @property
    def power(self) -> float:
        """The mean power of a sample, away from the frame's ends."""
        return self.energy / (self.layout.rows * self.hop)

    @property
    @abstractmethod
    def subcarriers(self) -> int: ...

    @property
    @abstractmethod
    def hop(self) -> int:
        """Samples from one row to the next."""

    @property
    @abstractmethod
    def samples(self) -> int: ...

    @property
    @abstractmethod
    def energy(self) -> float:
        """The mean energy of a frame, in data QAM symbols."""

    @property
    @abstractmethod
    def row_times(self) -> Real:
        """The centre of each row's pulse, in samples."""

    @abstractmethod
    def quarter_turns(self, rows: int) -> Integers:
        """The power of j between each used element and its FFT bin. It repeats every four rows."""

    @abstractmethod
    def modulate(self, bits: Bits) -> Complex: ...

    @abstractmethod
    def demodulate(self, samples: Complex) -> Complex:
        """The resource grid, (rows, used)."""

    @abstractmethod
    def data_axes(self, equalised: Complex) -> Real:
        """The axes that the equalised data elements carry, in the order of their bits."""

    @abstractmethod
    def symbols(self, axes: Real) -> Complex:
        """Those axes, paired again into QAM symbols."""
