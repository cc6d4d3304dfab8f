"""The `rtl` back end, against a bare C++ loop on the same Verilated design."""

import ctypes
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.measuring import Result, check, fastest
from fadeloop.scenario import load_scenario
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench.designs import whole
from fadeloop.testbench.rtl import RtlReceiver, compiled
from fadeloop.testbench.streaming import TOP, held_top
from fadeloop.testbench.verilator import shared_library

_LOOP = Path(__file__).with_name("bare_loop.cpp").absolute()
_SNR_DB, _REPEATS = 20, 7
_MOST_CLOCKS_A_SAMPLE = 20  # after which the design has hung


def measure() -> Result:
    modem = modem_of(link_of(load_scenario("fbmc-eva")), "subspace-kalman")
    trial, chain = modem.link.transmit(_SNR_DB, trial_rng(1, _SNR_DB, 0)), modem.receiver
    assert isinstance(trial, GridTrial)
    receiver = RtlReceiver(modem, compiled(modem))
    check(receiver(trial).mismatches == 0, "the rtl back end differs from the golden model")

    header = f"#define REGISTERS(X) {' '.join(f'X({name})' for name in chain.registers)}\n"
    design = whole(modem)
    library = shared_library(design, held_top(design), TOP, harness=_LOOP, header=header)
    loop = ctypes.CDLL(str(library)).loop
    loop.restype = count = ctypes.c_uint64
    registers = np.array([each.value for each in chain.registers.values()], np.uint64)
    samples = chain.inputs["samples"].pack(trial.observation.samples)
    expected = chain.outputs["decisions"].pack(modem.trace(trial)[0]["decisions"])
    decisions, seconds = np.zeros_like(expected), ctypes.c_double()

    def receive_afresh() -> None:
        """A trial remembers the golden model's work, which is part of what the back end costs."""
        receiver(replace(trial, observation=replace(trial.observation)))

    ours, theirs = [], []
    for _ in range(_REPEATS):
        ours += fastest(receive_afresh, repeats=1)
        clocks = loop(
            *(registers.ctypes, samples.ctypes, count(len(samples))),
            *(decisions.ctypes, count(len(decisions))),
            *(count(_MOST_CLOCKS_A_SAMPLE * len(samples)), ctypes.byref(seconds)),
        )
        check(np.array_equal(decisions, expected), "the bare loop gives other decisions")
        theirs.append(seconds.value)
    return Result(
        ours=clocks / min(ours),
        theirs=clocks / min(theirs),
        unit="clocks/s",
        details={"peer": f"Verilator {version('verilator')}", "clocks": clocks},
    )
