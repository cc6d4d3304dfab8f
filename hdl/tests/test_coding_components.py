"""The coding blocks' components against their models, beyond what a scenario builds."""

from collections import Counter

import numpy as np
import pytest

from fadeloop import blocks, hdl
from fadeloop.blocks.interleaver import Deinterleaver, Interleaver
from fadeloop.blocks.llr import Llr
from fadeloop.blocks.packets import Depacketiser, Packetiser
from fadeloop.fec.interleaver import Interleaving
from fadeloop.fixed import Format
from fadeloop.hdl.measuring import latency_in, play
from fadeloop.waveforms.qam import Qam

SPREAD = Interleaving(coded_bits=29, size=36, stride=11)


def llr(order, estimate=Format("h", 12, 4), noise=Format("n", 14, 3)):  # noqa: B008
    formats = {"input": Format("y", 13, 4), "matched": Format("m", 12, 3)}
    output = Format("llr", 7, 5)
    return Llr(
        qam=Qam(order),
        rate="3/4",
        per_period=20,
        estimate=estimate,
        noise=noise,
        output=output,
        **formats,
    )


def decoder(llr_bits, metric_bits, **parameters):
    formats = Format("llr", llr_bits, 4), Format("metric", metric_bits, 1)
    return blocks.ViterbiDecoder(input=formats[0], path_metric=formats[1], **parameters)


BLOCKS = {
    "qpsk": llr(4),
    "16qam": llr(16, estimate=Format("h", 14, 3)),
    "64qam": llr(64, noise=Format("n", 8, 3)),
    "packetiser": Packetiser(body_bytes=4),
    "depacketiser": Depacketiser(body_bytes=6),
    "encoder 1/2": blocks.ConvolutionalEncoder(bits=1),
    "encoder 2/3": blocks.ConvolutionalEncoder(bits=21, rate="2/3"),
    "encoder 3/4": blocks.ConvolutionalEncoder(bits=26, rate="3/4"),
    "interleaver": Interleaver(interleaving=SPREAD, bits_per_axis=3),
    "deinterleaver": Deinterleaver(interleaving=SPREAD, llr=Format("llr", 5, 5)),
    "decoder, two runs": decoder(4, 8, bits=26, traceback=16, clocks=2),
    "decoder, one run": decoder(6, 7, bits=5, rate="2/3", traceback=11, clocks=8),
    "decoder, a last run of one step": decoder(5, 8, bits=35, rate="3/4", traceback=8),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_a_component_equals_its_model_with_the_latency_that_it_states(name, rng):
    block = BLOCKS[name]
    frames = [block.stimulus(rng), block.stimulus(rng)]
    frames += block.variations(rng, frames[0])
    inputs = {port: np.concatenate([each[port] for each in frames]) for port in block.inputs}
    expected = block.outputs["o"].pack(block(inputs, Counter())["o"]).tolist()
    passed = play(block, inputs, {"o": len(expected)})
    assert passed["o"].words == expected
    assert hdl.component(block).latency == latency_in(block, passed)
