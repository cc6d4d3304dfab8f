"""The `[radio]` table of a scenario, and what else a radio needs to know of a link."""

from dataclasses import dataclass

from pydantic import Field

from fadeloop.fec.packets import PacketFormat
from fadeloop.fixed.format import Format
from fadeloop.section import Section

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 521e3, 61.44e6
LEAST_TX_GAIN_DB = -89.75
USUAL_RX_GAIN_DB = 40


class Radio(Section):
    """How the `pluto` back end and the `fadeloop pluto` commands set up an AD936x."""

    sample_rate_hz: float | None = Field(default=None, ge=LOWEST_RATE_HZ, le=HIGHEST_RATE_HZ)
    """Left out, the waveform's, or the nearest that the radio and the core can keep. The host
    applies the channel, so another rate changes only how fast the same samples pass."""
    carrier_hz: float = Field(default=2.45e9, ge=70e6, le=6e9)
    """With --rf-cable and in a capture."""
    tx_gain_db: float = Field(default=-30.0, ge=LEAST_TX_GAIN_DB, le=0, multiple_of=0.25)
    """With --rf-cable. At 0 the transmitter has its full power, which can harm a receiver."""
    rx_gain_db: int | None = Field(default=None, ge=-10, le=73)
    """Left out, it is set from a first round trip with --rf-cable, and is 40 in a capture. It is
    then held, since an AGC's steps look like fading."""


@dataclass(frozen=True, kw_only=True)
class AirInterface:
    """A link as a radio sees it, whichever estimator its modem holds."""

    radio: Radio
    sample_rate_hz: float
    """The waveform's."""
    clocks_per_sample: float
    """What its core may spend."""
    adc: Format
    backoff_db: float
    band_edge: float
    """Its highest frequency, over the sample rate."""
    frame_samples: int
    """Without the preamble."""
    finds_frames: bool
    packets: PacketFormat | None
