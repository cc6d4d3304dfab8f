"""A scenario's channel as a chain of blocks."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Chain, Stage, series
from fadeloop.blocks.channel import LONGEST_DELAY, Adc, TappedDelayLine
from fadeloop.blocks.fading import MOST_TAPS, Fading
from fadeloop.blocks.gaussian_noise import GaussianNoise
from fadeloop.blocks.library import Mixer
from fadeloop.blocks.ports import Port
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import NARROW_PORT, Format
from fadeloop.systems.modem import Modem

_INNER = Format("channel", NARROW_PORT, 3)
_GAIN = Format("gain", 16, 4)
_MIXER_ADDRESS_BITS = 10  # its error is then as low as a 12-bit DAC's, 55 dB down
_MOST_CLOCKS = 16  # beyond which little more is saved
# Any other setting must be at its default, and so one that is added later is refused.
_MODELLED = {
    "channel": {
        *("profile", "delay_spread_ns", "delays_ns", "powers_db", "doppler_hz", "rician_k_db"),
        "carrier_offset_hz",
    },
    "noise": set(),
}


class ChannelModel:
    """From the DAC's samples on `i` to the ADC's on `o`: paths, carrier offset, noise and ADC.

    It has only the stages that the scenario needs. Fading is drawn afresh every `span` samples.
    """

    def __init__(self, modem: Modem, span: int) -> None:
        assert modem.transmitter
        self._medium = medium = modem.medium
        self._refuse_what_it_lacks(modem.link.scenario.unused_settings())
        dac = _format("dac", modem.transmitter.outputs[modem.transmitter.roles.samples])
        adc = _format("adc", modem.receiver.inputs[modem.receiver.roles.samples])
        clocks = min(int(modem.clocks_per_sample), _MOST_CLOCKS)

        def ports() -> dict[str, Any]:
            return {"input": _INNER if blocks else dac, "output": _INNER}

        blocks: dict[str, Block] = {}
        self.fading: Fading | None = None
        self.lag = 0
        """Samples by which it delays a path of no delay."""
        if (channel := medium.channel).fades:
            self.fading = Fading(
                input=dac,
                output=_GAIN,
                doppler=channel.doppler_hz / medium.sample_rate_hz,
                span=span,
                powers=[min(power / (1 + channel.k_factor), 1) for power in self.taps.values()],
                ray_power=channel.k_factor / (1 + channel.k_factor),
                clocks_per_sample=clocks,
            )
            blocks["paths"] = line = TappedDelayLine(
                list(self.taps), gains=_GAIN, band=medium.band, clocks_per_sample=clocks, **ports()
            )
            self.lag = line.lag
        if offset := channel.carrier_offset_hz / medium.sample_rate_hz:
            blocks["carrier"] = Mixer(
                offset, address_bits=_MIXER_ADDRESS_BITS, clocks_per_sample=clocks, **ports()
            )
        blocks["noise"] = self._noise = GaussianNoise(variance=0.0, **ports())
        blocks["adc"] = Adc(
            medium.adc_level, medium.adc_offset, input=_INNER, output=adc, clocks_per_sample=clocks
        )
        stages = series(blocks)
        if self.fading:
            gains = {name: name for name in self.fading.outputs}
            stages[0] = stages[0]._replace(wires={**stages[0].wires, **gains})
            stages.insert(0, Stage("fading", self.fading, {"i": "i", **gains}))
        self.chain = Chain(stages)

    @cached_property
    def taps(self) -> dict[float, float]:
        """The power at each delay, in samples. Paths that round to one delay share a tap."""
        medium, paths = self._medium, self._medium.channel.paths
        steps = medium.delay_steps
        delays = np.rint(paths.delays(medium.sample_rate_hz) * steps) / steps
        if delays.max() > LONGEST_DELAY:
            raise InputError(
                f"the channel's longest delay is {max(paths.delays_ns):g} ns, and the tester's "
                f"delay line holds {LONGEST_DELAY} samples, which is "
                f"{LONGEST_DELAY / medium.sample_rate_hz * 1e9:.0f} ns; take a shorter profile"
            )
        taps: dict[float, float] = defaultdict(float)
        for delay, power in zip(delays.tolist(), paths.fading_powers.tolist(), strict=True):
            taps[delay] += power
        need = f"at most {MOST_TAPS}; take fewer paths, or lower hardware.bert_delay_steps"
        require(len(taps) <= MOST_TAPS, "the number of the tester's taps", len(taps), need)
        return dict(taps)

    @property
    def snrs_db(self) -> tuple[int, int]:
        """The least and the greatest that its noise can make, in whole dB."""
        high, low = (
            10 * math.log10(self._medium.dac_level**2 / each) for each in self._noise.variances
        )
        return math.ceil(low), math.floor(high)

    def noise_level(self, snr_db: float) -> int:
        """That register's value."""
        low, high = self.snrs_db
        need = f"from {low} to {high} dB, the range of the tester's noise generator"
        require(low <= snr_db <= high, "the SNR", snr_db, need)
        variance = self._medium.dac_level**2 * 10 ** (-snr_db / 10)
        return replace(self._noise, variance=variance).registers["noise_level"].value

    def remarks(self, snr_db: float) -> Iterator[str]:
        """Where it differs from the channel of `run`, up to that SNR."""
        if not self.fading:
            return
        medium, hold = self._medium, self.fading.hold
        step_ns = 1e9 / medium.sample_rate_hz / medium.delay_steps
        yield (
            f"The tester rounds the paths' delays to steps of {step_ns:.3g} ns "
            f"(hardware.bert_delay_steps), and so has {len(self.taps)} taps for "
            f"{len(medium.channel.paths.delays_ns)} paths. Their gains change every {hold} samples."
        )
        error = (2 * math.pi * self.fading.doppler * hold) ** 2 / 24
        if error > 0.1 * 10 ** (-snr_db / 10):
            below_db = -10 * math.log10(error)
            yield (
                f"Warning: the steps of the tester's fading are an error {below_db:.0f} dB below "
                f"the signal, which adds to the noise at SNRs above {below_db - 10:.0f} dB. A "
                "higher hardware.clocks_per_sample makes them finer."
            )

    def _refuse_what_it_lacks(self, unused: dict[str, str]) -> None:
        for table, modelled in _MODELLED.items():
            section = getattr(self._medium, table)
            for name, field in type(section).model_fields.items():
                key = f"{table}.{name}"
                is_set = getattr(section, name) != field.get_default(call_default_factory=True)
                if is_set and name not in modelled and key not in unused:
                    raise InputError(
                        f"{key} is set, and the tester's channel has only fading paths, a carrier "
                        "offset, white noise and the ADC; leave it out, or use `fadeloop run`"
                    )


def _format(name: str, port: Port) -> Format:
    bits = port.fields[0].bits
    return Format(name, bits, bits - port.fraction_bits)
