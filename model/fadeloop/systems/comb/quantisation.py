"""What is particular to the `pilot-comb` modem in sweeps and in the word-length search."""

from collections import Counter
from types import MappingProxyType

from fadeloop.blocks.ports import Streams
from fadeloop.fixed.format import Saturations
from fadeloop.systems.comb.channel import FASTEST_RATE
from fadeloop.systems.comb.modem import CombModem
from fadeloop.systems.conditions import FAST, LONG, SLOW, Change, fading
from fadeloop.systems.link import Trial
from fadeloop.systems.quantisation import Quantisation


class CombQuantisation(Quantisation):
    modem: CombModem
    groups = MappingProxyType(
        {
            "bank": ("sample", "prototype", "polyphase", "twiddle", "fft", "grid"),
            "tracker": ("pilot_inverse", "observation", "noise"),
            "interpolation": ("estimate", "weight"),
            "equaliser": ("cell", "reciprocal", "matched", "soft"),
        }
    )

    @property
    def limiters(self) -> dict[str, float]:
        qam = self.modem.link.frame.qam
        return {"soft": qam.levels, "matched": 2 * qam.levels * qam.unit}

    @property
    def decided(self) -> tuple[str, ...]:
        return ("soft",)

    @property
    def conditions(self) -> dict[str, Change]:
        """On the jakes profile the fading that the tracker follows is that along frequency."""
        scenario, channel = self.modem.link.scenario, self.modem.link.scenario.channel
        if channel.profile == "awgn":
            rates: dict[str, Change] = dict.fromkeys((SLOW, FAST), "no path of the channel fades")
        elif channel.profile == "jakes":
            fastest = min(FASTEST_RATE, 0.45 / scenario.layout.pilot_spacing)
            rates = fading("channel.rate", channel.rate, fastest)
        else:
            fastest_hz = scenario.waveform.spacing_hz / 10
            rates = fading("channel.doppler_hz", channel.doppler_hz, fastest_hz)
        afresh = "the tracker runs along frequency, and starts afresh in each symbol"
        return super().conditions | rates | self.of_an_own_channel | {LONG: afresh}

    def conclude(
        self, trial: Trial, streams: Streams, saturations: Saturations
    ) -> tuple[Streams, Saturations]:
        """The inputs' overflows are no stage's."""
        saturations = Counter(saturations)
        self.modem.encoded(trial, saturations)
        return streams, saturations
