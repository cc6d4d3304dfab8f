"""The golden transmitter: which blocks it has, and how they are wired."""

from fadeloop.blocks.auxiliary import Auxiliary
from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Stage, series
from fadeloop.blocks.fft import Fft, fft_gain
from fadeloop.blocks.mapper import Alphabet, Levels, Mapper
from fadeloop.blocks.preamble_inserter import PreambleInserter
from fadeloop.blocks.prefix_inserter import PrefixInserter
from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.synthesis import Synthesis
from fadeloop.fixed.format import Format
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.golay import GolayPreamble
from fadeloop.waveforms.ofdm import OfdmFrame

_WIRES = "tx_codes", "tx_cells", "tx_bins", "tx_body", "dac"


def transmission(
    frame: Frame,
    fixed: Fixed,
    wire: str,
    dac: Format,
    gain: float,
    preamble: GolayPreamble,
    fft: Fft,
    clocks: float = 1,
) -> list[Stage]:
    """From symbol indices on that wire to `dac`: the preamble and the frame, times `gain`.

    `fft` is the receiver's forward transform, so that the two can share its hardware. Each stage
    has so many `clocks` for a sample.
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
            input=fft.output,
            output=dac,
            bank=frame.bank,
            period=frame.layout.period // 2,
            periods=frame.layout.periods,
            scale=scale,
            prototype=prototype,
            clocks_per_beat=clocks,
        )
    else:
        assert isinstance(frame, OfdmFrame)
        scale /= fft.size**0.5
        blocks["tx_prefix"] = PrefixInserter(
            input=fft.output,
            output=dac,
            modem=frame.modem,
            scale=scale,
            prototype=prototype,
            clocks_per_beat=clocks * frame.hop / fft.size,
        )
    blocks["tx_preamble"] = PreambleInserter(
        input=dac, output=dac, frame=frame, waveform=gain * preamble.waveform
    )
    mapper, cells, *rest = series(blocks, (wire, *_WIRES))
    # On so narrow a wire a FIFO is cheap, and it cuts the path of `ready` through both blocks.
    return [mapper, cells._replace(fifos={"i": 2}), *rest]
