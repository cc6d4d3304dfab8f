"""The golden transmitter: which blocks it has, and how they are wired."""

from itertools import pairwise

from fadeloop.fixed.blocks.fft import Fft, fft_gain
from fadeloop.fixed.format import Format
from fadeloop.fixed.settings import Fixed
from fadeloop.fixed.streams import Block, Stage
from fadeloop.fixed.transmit.auxiliary import Auxiliary
from fadeloop.fixed.transmit.mapper import Alphabet, Levels, Mapper
from fadeloop.fixed.transmit.preamble import PreambleInserter
from fadeloop.fixed.transmit.prefix import PrefixInserter
from fadeloop.fixed.transmit.synthesis import Synthesis
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.golay import GolayPreamble
from fadeloop.waveforms.ofdm import OfdmFrame

_WIRES = "labels", "tx_codes", "tx_cells", "tx_bins", "tx_body", "dac"


def transmission(
    frame: Frame, fixed: Fixed, dac: Format, gain: float, preamble: GolayPreamble, fft: Fft
) -> list[Stage]:
    """From `labels` to `dac`: the preamble and then `frame.modulate`'s samples, times `gain`.

    `fft` is the receiver's forward transform, so that the two can share its hardware.
    """
    scale, prototype = gain / fft_gain(fft.size), fixed.format("prototype")
    blocks: dict[str, Block] = {"tx_mapper": Mapper(frame=frame)}
    if isinstance(frame, FbmcFrame) and frame.cancel_interference:
        blocks["tx_auxiliary"] = Auxiliary(frame=frame, cell=fft.input)
    else:
        blocks["tx_levels"] = Levels(alphabet=Alphabet(frame.qam), cell=fft.input)
    blocks["tx_fft"] = fft
    if isinstance(frame, FbmcFrame):
        blocks["tx_synthesis"] = Synthesis(
            input=fft.output, output=dac, frame=frame, scale=scale, prototype=prototype
        )
    else:
        assert isinstance(frame, OfdmFrame)
        scale /= fft.size**0.5
        blocks["tx_prefix"] = PrefixInserter(
            input=fft.output, output=dac, modem=frame.modem, scale=scale, prototype=prototype
        )
    blocks["tx_preamble"] = PreambleInserter(
        input=dac, output=dac, frame=frame, waveform=gain * preamble.waveform
    )
    return [
        Stage(name, block, {"i": source, "o": result})
        for (name, block), (source, result) in zip(blocks.items(), pairwise(_WIRES), strict=True)
    ]
