"""Real multiplications for one symbol of every subcarrier, transmitter and receiver together.

These are Aldababseh's (2.19) to (2.22) and (2.32), with the factor M that the FFT's term lost.
"""


def fft_multiplications(size: int) -> int:
    """Of a split-radix FFT whose size is a power of two."""
    return size * (size.bit_length() - 4) + 4


def ofdm_multiplications(subcarriers: int) -> int:
    return 2 * fft_multiplications(subcarriers)


def polyphase_multiplications(subcarriers: int, overlap: int) -> int:
    """Two banks, each with a phase rotation, an FFT and the prototype on two half-symbols."""
    return 4 * (2 * subcarriers + fft_multiplications(subcarriers) + 2 * overlap * subcarriers)


def direct_multiplications(subcarriers: int, overlap: int) -> int:
    """Of the same banks with a filter for each subcarrier."""
    return 4 * overlap * subcarriers**2
