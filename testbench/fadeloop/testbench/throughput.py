"""How fast the core runs, measured with its transmitter feeding its receiver in Verilator."""

import ctypes
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fadeloop.errors import FadeloopError
from fadeloop.hdl.core import Accessor, CoreDesign
from fadeloop.systems.modem import Modem
from fadeloop.testbench import designs, verilator

_HARNESS = Path(__file__).with_name("loopback.cpp")
_FRAMES = 2


class Loopback(NamedTuple):
    clocks_per_sample: float
    counters: dict[str, int]
    """The core's own, over the frames that were timed."""


def clocks_per_sample(modem: Modem, design: CoreDesign | None = None) -> float:
    """The fastest pace that both directions keep together, frame after frame."""
    return loop_back(modem, design or designs.core(modem)).clocks_per_sample


def loop_back(modem: Modem, design: CoreDesign, radio_pace: float = 0) -> Loopback:
    """Send the PRBS, and time some frames after one that fills the pipelines.

    With `radio_pace`, a sample passes every so many clocks whether the core is ready or not.
    """
    library = ctypes.CDLL(str(verilator.shared_library(design, _HARNESS)))
    library.loop_new.restype, library.loop_run.restype = ctypes.c_void_p, ctypes.c_uint64
    library.loop_read.restype = ctypes.c_uint32
    loop = ctypes.c_void_p(library.loop_new(ctypes.c_double(radio_pace)))
    samples = modem.framing.preamble_samples + modem.framing.frame_samples

    def run(frames: int) -> int:
        wanted, patience = frames * samples, 100 * design.longest_silence
        clocks = library.loop_run(loop, ctypes.c_uint64(wanted), ctypes.c_uint64(patience))
        if not clocks:
            raise FadeloopError("the core stopped sending in loopback; run `fadeloop verify`")
        return clocks

    try:
        read, write = partial(library.loop_read, loop), partial(library.loop_write, loop)
        core = Accessor(design.registers, read, write)
        core.start(receive=True, transmit=True)
        run(1)
        core.snapshot(clear=True)
        return Loopback(run(_FRAMES) / (_FRAMES * samples), core.counters())
    finally:
        library.loop_delete(loop)
