"""What is particular to the `per-carrier` modem in the word-length search."""

from fadeloop.systems.carrier.modem import CarrierModem
from fadeloop.systems.conditions import LONG, Change
from fadeloop.systems.quantisation import Quantisation

_LONG_FRAME_SUBCARRIERS = 8


class CarrierQuantisation(Quantisation):
    modem: CarrierModem

    @property
    def conditions(self) -> dict[str, Change]:
        """Each subcarrier is a link of its own, so a long frame can do with a few."""
        found, waveform = super().conditions, self.modem.link.scenario.waveform
        if not isinstance(longer := found[LONG], str):
            few = min(waveform.subcarriers, _LONG_FRAME_SUBCARRIERS)
            found[LONG] = {**longer, "waveform.subcarriers": few}
        return found
