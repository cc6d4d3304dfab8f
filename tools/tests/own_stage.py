"""A user's stage whose state lasts from frame to frame, for the tests of the BER tester."""

from fadeloop import blocks
from fadeloop.fixed import Format

SAMPLE = Format("sample", bits=14, integer_bits=3)


def subtract_the_mean(k, x):
    mean = k.state(Format("mean", 24, 3), 0j)
    k.update(mean, mean + 2.0**-10 * (x - mean))
    return x - mean


notch = blocks.from_kernel(subtract_the_mean, input=SAMPLE, output=SAMPLE)
