"""The Viterbi decoder, against libfec's."""

import ctypes
import ctypes.util

import numpy as np

from benchmarks.measuring import MissingPeerError, Result, check, fastest
from fadeloop.arrays import Bits
from fadeloop.blocks.viterbi import TRACEBACK
from fadeloop.fec.convolutional import PUNCTURING, TAIL_BITS, decode, encode

_HALF = PUNCTURING["1/2"]
_PACKETS, _BITS, _EBN0_DB = 100, 2784, 2  # the packets are as long as those of fbmc-coded
_REVERSED_GENERATORS = 0x6D, 0x4F


class Libfec:
    """Phil Karn's decoder, in whichever form the library chooses for this machine."""

    def __init__(self) -> None:
        if not (name := ctypes.util.find_library("fec")):
            raise MissingPeerError("libfec is needed (on Debian: apt install libfec-dev)")
        self._library = library = ctypes.CDLL(name)
        library.create_viterbi27.restype = ctypes.c_void_p
        library.find_cpu_mode()
        library.set_viterbi27_polynomial((ctypes.c_int * 2)(*_REVERSED_GENERATORS))
        self.portable = not hasattr(library, "create_viterbi27_sse2")

    def decode(self, symbols: Bits) -> Bits:
        """(packets, 2 * steps) symbols, from 0 for a sure zero to 255, to (packets, bits)."""
        library, steps = self._library, symbols.shape[1] // 2
        bits = steps - TAIL_BITS
        decoder = ctypes.c_void_p(library.create_viterbi27(bits))
        packed = np.zeros((len(symbols), bits // 8), np.uint8)
        for packet, result in zip(np.ascontiguousarray(symbols, np.uint8), packed, strict=True):
            library.init_viterbi27(decoder, 0)
            library.update_viterbi27_blk(decoder, packet.ctypes, steps)
            library.chainback_viterbi27(decoder, result.ctypes, bits, 0)
        library.delete_viterbi27(decoder)
        return np.unpackbits(packed, axis=1)


def measure() -> Result:
    libfec, rng = Libfec(), np.random.default_rng(1)
    coded = encode(rng.integers(0, 2, (_PACKETS, _BITS), np.uint8), _HALF)
    received = rng.normal(2.0 * coded - 1, 10 ** (-_EBN0_DB / 20))
    symbols = np.clip(np.floor(32 * received) + 128, 0, 255).astype(np.uint8)
    symbols[:, : 2 * TAIL_BITS] = 255 * coded[:, : 2 * TAIL_BITS]  # libfec may start in any state
    llrs = symbols - 127.5
    paths = decode(llrs, _HALF, _BITS), libfec.decode(symbols)
    likelihoods = [(encode(each, _HALF) * llrs).sum(axis=1) for each in paths]
    check(np.array_equal(*likelihoods), "libfec's paths and ours are not equally likely")
    ours, theirs, in_runs = fastest(
        lambda: decode(llrs, _HALF, _BITS),
        lambda: libfec.decode(symbols),
        lambda: decode(llrs, _HALF, _BITS, TRACEBACK),
        repeats=10,
    )
    count = _PACKETS * _BITS
    return Result(
        ours=count / ours,
        theirs=count / theirs,
        unit="bits/s",
        details={
            "peer": "libfec, portable C" if libfec.portable else "libfec, with SIMD",
            "with_the_hardware_traceback": count / in_runs,
        },
    )
