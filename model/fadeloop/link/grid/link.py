"""The `pilot-grid` link: transmitter, channel, converter and floating-point receiver."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.estimators.interpolation import interpolate_in_time
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.streams import Streams
from fadeloop.link.grid.estimators import Estimators
from fadeloop.link.grid.settings import GridScenario
from fadeloop.link.system import Backend, Block, Link, Reception


@dataclass(frozen=True, eq=False, kw_only=True)
class GridBlock(Block):
    """One frame. Its `channel` is the response at each used cell, less the carrier offset."""

    link: "GridLink"
    codes: Integers
    """The converter's output, (samples, 2)."""
    clipped: Saturations
    noise_var: float
    golden: dict[str, tuple[Streams, Saturations]] = field(default_factory=dict)
    """What the golden model has computed for this block so far."""

    @property
    def samples(self) -> Complex:
        """The converter's output, on the scale where the channel has unit power."""
        return self.link.adc.complex(self.codes) / self.link.gain

    @cached_property
    def cells(self) -> Complex:
        """The float front end's output, which all estimators share."""
        return self.link.frame.demodulate(self.samples)

    def without_carrier(self, estimate: Complex) -> Complex:
        """A receiver's estimate, made comparable with `channel`."""
        return estimate * self.link.offsets.rotation(-self.link.frame.row_times)[:, None]


class GridLink(Link):
    def __init__(self, scenario: GridScenario) -> None:
        self.scenario, self.frame = scenario, scenario.frame
        self.offsets = scenario.channel.offsets(scenario.waveform.sample_rate_hz)
        self.adc = Format("adc", scenario.adc.bits, integer_bits=1)
        self.gain = float(10 ** (-scenario.adc.backoff_db / 20) / np.sqrt(self.frame.power))
        """From the model's scale, where the channel has unit power, to the converter's."""
        self.catalogue = Estimators(
            scenario.estimator, self.frame, scenario.channel, scenario.waveform.spacing_hz
        )
        self._reference = lru_cache(maxsize=16)(self.catalogue.reference)

    @property
    def bits_per_block(self) -> int:
        return self.frame.bits

    @property
    def energy_per_bit(self) -> float:
        return self.frame.energy / self.frame.bits

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return self.catalogue.names(backend)

    def told(self, estimator: str) -> tuple[str, ...]:
        return ("frame timing", *self.catalogue.told(estimator))

    def theory(self, snr_db: float) -> float | None:
        scenario = self.scenario
        return scenario.channel.theory(self.frame.qam, snr_db) if scenario.noise.is_plain else None

    def transmit(self, snr_db: float, rng: np.random.Generator) -> GridBlock:
        scenario, frame = self.scenario, self.frame
        bits = rng.integers(0, 2, frame.bits, np.uint8)
        multipath = scenario.channel.realise(rng, scenario.waveform.sample_rate_hz, frame.samples)
        noise_var = 10 ** (-snr_db / 10)
        received = self.offsets.apply(multipath.apply(frame.modulate(bits)))
        received += scenario.noise.draw(rng, frame.samples, noise_var)

        cells = frame.row_times, frame.layout.carriers / frame.subcarriers
        channel = multipath.response(*cells)
        clipped: Saturations = Counter()
        return GridBlock(
            link=self,
            bits=bits,
            channel=channel * self.offsets.drift(*cells) if self.offsets.clock else channel,
            codes=self.adc.encode(received * self.gain, clipped),
            clipped=clipped,
            noise_var=noise_var,
        )

    def receive(self, block: Block, estimator: str) -> Reception:
        assert isinstance(block, GridBlock)
        layout = self.frame.layout
        if estimator == "perfect":
            cells, channel = self._cells_without_carrier(block), block.channel
        else:
            cells = block.cells
            observations = cells[:: layout.period, layout.is_pilot] * layout.pilots
            columns = self._reference(estimator, block.noise_var)(observations, block.noise_var)
            channel = interpolate_in_time(columns, layout.period)
        at_data = channel[layout.is_data]
        power = np.maximum(at_data.real**2 + at_data.imag**2, 1e-30)
        equalised = cells[layout.is_data] * at_data.conj() / power
        return Reception(
            bits=self.frame.decide(equalised),
            symbols=self.frame.symbols(self.frame.data_axes(equalised)),
            channel=None if estimator == "perfect" else block.without_carrier(channel),
            saturations=block.clipped,
        )

    def _cells_without_carrier(self, block: GridBlock) -> Complex:
        if not self.offsets.carrier:
            return block.cells
        times = np.arange(len(block.codes), dtype=float)
        return self.frame.demodulate(block.samples * self.offsets.rotation(-times))
