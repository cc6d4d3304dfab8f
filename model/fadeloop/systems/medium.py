"""What a BER tester must know of a modem, beyond its chains."""

from typing import NamedTuple

from fadeloop.channels.config import Channel, Noise


class SoftWire(NamedTuple):
    """The receiver's soft values, where its decisions hold none.

    A decoder hides most faults that come before it, so a stretch's checksum takes these in too.
    """

    wire: str
    per_record: int


class Medium(NamedTuple):
    """All that lies between the transmitter's DAC and the receiver's ADC."""

    channel: Channel
    noise: Noise
    sample_rate_hz: float
    band: float
    """The part of the sample rate that the signal fills."""
    dac_level: float
    """Noise of this RMS, as a part of the DAC's full scale, makes an SNR of 0 dB."""
    adc_level: float
    """The gain from the DAC to the ADC."""
    adc_offset: float
    delay_steps: int
    """In a sample. The paths' delays are rounded to them."""
