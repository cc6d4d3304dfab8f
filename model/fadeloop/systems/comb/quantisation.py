"""What is particular to the `pilot-comb` modem in sweeps and in the word-length search."""

from collections import Counter
from types import MappingProxyType

from fadeloop.blocks.ports import Streams
from fadeloop.fixed.format import Saturations
from fadeloop.systems.comb.modem import CombModem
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

    def conclude(
        self, trial: Trial, streams: Streams, saturations: Saturations
    ) -> tuple[Streams, Saturations]:
        """The inputs' overflows are no stage's."""
        saturations = Counter(saturations)
        self.modem.encoded(trial, saturations)
        return streams, saturations
