"""The `pilot-grid` link: transmitter, channel, converter and floating-point receiver."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.interpolation import interpolate_in_time, linear_weights
from fadeloop.fixed.format import Format, Saturations
from fadeloop.link.grid.settings import GridScenario
from fadeloop.link.system import Backend, Block, Link, Reception
from fadeloop.link.trackers import TRACKERS
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.filterbank import FilterBank
from fadeloop.waveforms.qam import ORDERS, Qam


@dataclass(frozen=True, eq=False, kw_only=True)
class GridBlock(Block):
    """One frame. Its `channel` is the response at the centre of each used cell."""

    link: "GridLink"
    codes: Integers
    """The converter's output, (samples, 2)."""
    clipped: Saturations
    noise_var: float

    @cached_property
    def cells(self) -> Complex:
        """The float front end's output, which all estimators share."""
        return self.link.frame.demodulate(self.link.adc.complex(self.codes) / self.link.gain)


class GridLink(Link):
    def __init__(self, scenario: GridScenario) -> None:
        self.scenario = scenario
        waveform = scenario.waveform
        self.frame = FbmcFrame(
            bank=FilterBank(subcarriers=waveform.subcarriers, overlap=waveform.overlap),
            layout=scenario.layout,
            qam=Qam(ORDERS[waveform.modulation]),
            cancel_interference=scenario.pilots.cancel_interference,
        )
        layout = self.frame.layout
        self.adc = Format("adc", scenario.adc.bits, integer_bits=1)
        self.gain = float(10 ** (-scenario.adc.backoff_db / 20) / np.sqrt(self.frame.power))
        """From the model's scale, where the channel has unit power, to the converter's."""
        self.frequency_weights = linear_weights(layout.pilot_carriers, layout.carriers)

    @property
    def bits_per_block(self) -> int:
        return self.frame.bits

    @property
    def energy_per_bit(self) -> float:
        return self.frame.energy / self.frame.bits

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect", *TRACKERS) if backend == "float" else ()

    def told(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the true channel")
        if estimator in ("ls", "lms"):
            return ("frame timing",)
        return ("frame timing", "noise variance")

    def theory(self, snr_db: float) -> float | None:
        return self.scenario.channel.theory(self.frame.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> GridBlock:
        frame, waveform = self.frame, self.scenario.waveform
        bits = rng.integers(0, 2, frame.bits, np.uint8)
        sent = frame.modulate(bits)
        multipath = self.scenario.channel.realise(rng, waveform.sample_rate_hz, len(sent))
        noise_var = 10 ** (-snr_db / 10)
        received = multipath.apply(sent) + complex_gaussian(rng, sent.shape, noise_var)
        clipped: Saturations = Counter()
        return GridBlock(
            link=self,
            bits=bits,
            channel=multipath.response(
                frame.row_times, frame.layout.carriers / waveform.subcarriers
            ),
            codes=self.adc.encode(received * self.gain, clipped),
            clipped=clipped,
            noise_var=noise_var,
        )

    def receive(self, block: Block, estimator: str) -> Reception:
        assert isinstance(block, GridBlock)
        estimate = None if estimator == "perfect" else self._estimate(block, estimator)
        is_data = self.frame.layout.is_data
        channel = (block.channel if estimate is None else estimate)[is_data]
        power = np.maximum(channel.real**2 + channel.imag**2, 1e-30)
        equalised = block.cells[is_data] * channel.conj() / power
        return Reception(
            bits=self.frame.decide(equalised),
            symbols=self.frame.symbols(equalised),
            channel=estimate,
            saturations=block.clipped,
        )

    def _estimate(self, block: GridBlock, estimator: str) -> Complex:
        layout, settings = self.frame.layout, self.scenario.estimator
        observations = block.cells[:: layout.period, layout.is_pilot] * layout.pilots
        track = settings.tracker(estimator).track(observations.T, block.noise_var)
        at_pilots = track.smoothed if settings.smooth else track.filtered
        return interpolate_in_time((self.frequency_weights @ at_pilots).T, layout.period)
