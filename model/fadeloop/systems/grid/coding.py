"""The `[coding]` table, and the blocks that it puts at either end of the modem."""

from typing import Literal

from pydantic import Field

from fadeloop.blocks.chain import Stage, series
from fadeloop.blocks.encoder import ConvolutionalEncoder
from fadeloop.blocks.interleaver import Deinterleaver, Interleaver
from fadeloop.blocks.llr import LEVELS, Llr
from fadeloop.blocks.packets import Depacketiser, Packetiser
from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.viterbi import (
    CLOCKS,
    LONGEST_TRACEBACK,
    SHORTEST_TRACEBACK,
    TRACEBACK,
    ViterbiDecoder,
)
from fadeloop.errors import require
from fadeloop.fec.convolutional import Rate
from fadeloop.fec.packets import LONGEST_PAYLOAD, PacketFormat
from fadeloop.fixed.settings import WideWord
from fadeloop.section import Section
from fadeloop.waveforms.frame import Frame

_HEADROOM = 1.1  # of the decoder over the samples, for the end of a packet and for catching up
_LEAST_GIVEN_NOISE = 1 / 32  # unlike an estimated RMS, it leaves out the link's own interference
# With no equaliser to shift it, it spans twice the channel's range in dB. It fills a DSP48's port.
_MATCHED = WideWord(bits=25, integer_bits=10, rounding="floor")


class Coding(Section):
    """Packets with a CRC-32, in the K = 7 convolutional code (133, 171)."""

    rate: Literal["none", "1/2", "2/3", "3/4"] = "none"
    """With a code, `bits` and `errors` count the bits of the packets' payloads."""
    packet_periods: Literal[1, 2, 4, 8, 16, 32, 64] = 8
    """The pilot periods that a packet is spread over. A frame is rounded up to whole packets."""
    traceback: int = Field(default=TRACEBACK, ge=SHORTEST_TRACEBACK, le=LONGEST_TRACEBACK)
    """The Viterbi decoder's depth, in fixed and rtl. Float traces back over the whole packet."""

    def whole_packets(self, periods: int) -> int:
        return periods if self.rate == "none" else periods + -periods % self.packet_periods

    def with_its_defaults(self, fixed: Fixed) -> Fixed:
        """A coded link has a longer `matched`, unless the user gives one."""
        if self.rate == "none" or "matched" in fixed.words.model_fields_set:
            return fixed
        words = fixed.words.model_copy(update={"matched": _MATCHED})
        words.model_fields_set.remove("matched")  # so that a copy without the code drops it
        return fixed.model_copy(update={"words": words})

    def packets(self, frame: Frame) -> PacketFormat | None:
        if self.rate == "none":
            return None
        packets = PacketFormat(
            rate=self.rate,
            period_bits=frame.bits // frame.layout.periods,
            rows=frame.layout.period,
            periods=self.packet_periods,
        )
        size, name = packets.payload_bytes, "coding.packet_periods"
        require(size > 0, name, self.packet_periods, "more, to leave room for a payload")
        need = f"fewer, for a payload of at most {LONGEST_PAYLOAD:,} bytes"
        require(size <= LONGEST_PAYLOAD, name, self.packet_periods, need)
        return packets


def encoding(packets: PacketFormat, frame: Frame) -> list[Stage]:
    """From the bytes of the packets' bodies, on `labels`, to the symbol indices, on `tx_coded`."""
    blocks = {
        "tx_packetiser": Packetiser(body_bytes=packets.body_bytes),
        "tx_encoder": ConvolutionalEncoder(bits=packets.bits, rate=packets.rate),
        "tx_interleaver": Interleaver(
            interleaving=packets.interleaving, bits_per_axis=frame.qam.bits_per_axis
        ),
    }
    return series(blocks, ["labels", "tx_sealed", "tx_encoded", "tx_coded"])


def llr(
    frame: Frame,
    rate: Rate,
    fixed: Fixed,
    noise_shift: int,
    clocks_per_axis: float,
    *,
    estimate_noise: bool,
) -> Llr:
    return Llr(
        qam=frame.qam,
        rate=rate,
        per_period=frame.period_axes,
        input=fixed.format("cell"),
        estimate=fixed.format("estimate"),
        noise=fixed.format("noise"),
        noise_shift=noise_shift,
        least_noise=1 / LEVELS if estimate_noise else _LEAST_GIVEN_NOISE,
        matched=fixed.format("matched"),
        output=fixed.format("llr"),
        clocks_per_beat=clocks_per_axis,
    )


def decoding(packets: PacketFormat, fixed: Fixed, traceback: int, budget: float) -> list[Stage]:
    """From `llrs` to the bodies' bytes, on `decisions`, in `budget` clocks a pilot period."""
    affordable = budget * packets.periods / (packets.bits * _HEADROOM)
    decoder = ViterbiDecoder(
        bits=packets.bits,
        rate=packets.rate,
        input=fixed.format("llr"),
        path_metric=fixed.format("path_metric"),
        traceback=traceback,
        clocks=max((each for each in CLOCKS if each <= affordable), default=CLOCKS[0]),
    )
    blocks = {
        "deinterleaver": Deinterleaver(interleaving=packets.interleaving, llr=decoder.input),
        "decoder": decoder,
        "depacketiser": Depacketiser(body_bytes=packets.body_bytes),
    }
    return series(blocks, ["llrs", "deinterleaved", "decoded", "decisions"])
