"""What is particular to the `uplink` modem in the word-length search."""

from fadeloop.systems.conditions import FAST, FASTER, LONG, SLOW, SLOWER, Change
from fadeloop.systems.quantisation import Quantisation
from fadeloop.systems.uplink.modem import UplinkModem

_AFRESH = "each symbol meets a new channel, and the filter starts afresh"


class UplinkQuantisation(Quantisation):
    modem: UplinkModem

    @property
    def conditions(self) -> dict[str, Change]:
        """The carrier offsets take the place of the Doppler shift."""
        key, spread = "channel.offset_spread", self.modem.link.scenario.channel.offset_spread
        return (
            super().conditions
            | dict.fromkeys((SLOW, FAST, LONG), _AFRESH)
            | {
                "small offsets": {key: spread / SLOWER} if spread else f"{key} is 0 already",
                "large offsets": {key: min(spread * FASTER or 0.1, 1)},
            }
        )
