"""The golden transmitter: which blocks it has, and how they are wired."""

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


def transmission(
    frame: Frame, fixed: Fixed, dac: Format, gain: float, preamble: GolayPreamble, fft: Fft
) -> list[Stage]:
    """From `labels` to `dac`: the preamble and then `frame.modulate`'s samples, times `gain`.

    `fft` is the receiver's forward transform, so that the two can share its hardware.
    """
    scale, prototype = gain / fft_gain(fft.size), fixed.format("prototype")
    cells: tuple[str, Block] = "tx_levels", Levels(alphabet=Alphabet(frame.qam), cell=fft.input)
    body: tuple[str, Block]
    if isinstance(frame, FbmcFrame):
        if frame.cancel_interference:
            cells = "tx_auxiliary", Auxiliary(frame=frame, cell=fft.input)
        network = Synthesis(
            input=fft.output, output=dac, frame=frame, scale=scale, prototype=prototype
        )
        body = "tx_synthesis", network
    else:
        assert isinstance(frame, OfdmFrame)
        scale /= fft.size**0.5
        inserter = PrefixInserter(
            input=fft.output, output=dac, modem=frame.modem, scale=scale, prototype=prototype
        )
        body = "tx_prefix", inserter
    start = PreambleInserter(input=dac, output=dac, frame=frame, waveform=gain * preamble.waveform)
    return [
        Stage("tx_mapper", Mapper(frame=frame), {"i": "labels", "o": "tx_codes"}),
        Stage(*cells, {"i": "tx_codes", "o": "tx_cells"}),
        Stage("tx_fft", fft, {"i": "tx_cells", "o": "tx_bins"}),
        Stage(*body, {"i": "tx_bins", "o": "tx_body"}),
        Stage("tx_preamble", start, {"i": "tx_body", "o": "dac"}),
    ]
