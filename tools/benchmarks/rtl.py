"""The `rtl` back end, against cocotb driving the same design in Verilator clock by clock."""

import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import Result, check, fastest, installed
from fadeloop.arrays import Integers
from fadeloop.hdl.verilog import Design
from fadeloop.scenario import load_scenario
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench import simulators
from fadeloop.testbench.designs import all_designs, whole
from fadeloop.testbench.rtl import RtlReceiver, compiled
from fadeloop.testbench.streaming import Model, build_model
from fadeloop.testbench.wrappers import Dut, with_top

_SNR_DB, _REPEATS = 20, 3
_MOST_CLOCKS_A_BEAT = 20  # after which the design has hung


def measure() -> Result:
    """The result is the whole receiver's. Its FFT alone shows what the design's size costs."""
    peer_version = installed("cocotb")
    simulators.check_installed("verilator")
    modem = modem_of(link_of(load_scenario("fbmc-eva")), "dual-kalman")
    block = modem.link.transmit(_SNR_DB, trial_rng(1, _SNR_DB, 0))
    assert isinstance(block, GridTrial)
    streams, _ = modem.trace(block)

    receiver = RtlReceiver(modem, compiled(modem))
    check(receiver(block).mismatches == 0, "the rtl back end differs from the golden model")
    ours, theirs = _clock_rates(
        # A block remembers the golden model's work, which is part of what the back end costs.
        lambda: receiver(replace(block, observation=replace(block.observation))),
        whole(modem),
        ("samples", block.observation.samples),
        ("decisions", streams["decisions"]),
    )

    fft = next(design for design in all_designs(modem) if design.name == "fft")
    windows, bins = streams["windows"], streams["bins"]
    stream = partial(Model(build_model(fft), fft.block).stream, {"i": windows}, {"o": len(bins)})
    check(np.array_equal(stream().outputs["o"], bins), "the FFT differs from the golden model")
    fft_ours, fft_theirs = _clock_rates(stream, fft, ("i", windows), ("o", bins))
    return Result(
        ours=ours,
        theirs=theirs,
        unit="clocks/s",
        details={
            "peer": f"cocotb {peer_version}",
            "fft_alone": {"ours": fft_ours, "theirs": fft_theirs, "ratio": fft_ours / fft_theirs},
        },
    )


def _clock_rates(
    work: Callable[[], object],
    design: Design,
    given: tuple[str, Integers],
    expected: tuple[str, Integers],
) -> tuple[float, float]:
    """Ours doing that work, and cocotb's in passing the same beats through the same ports."""
    (source, beats), (sink, results), block = given, expected, design.block
    wanted = block.outputs[sink].pack(results).tolist()
    plan = {
        "design": design.name,
        "settings": {name: setting.value for name, setting in block.registers.items()},
        "input": source,
        "beats": block.inputs[source].pack(beats).tolist(),
        "outputs": list(block.outputs),
        "output": sink,
        "wanted": len(wanted),
        "most_clocks": _MOST_CLOCKS_A_BEAT * len(beats),
    }
    sources = with_top([Dut.generated(design)])
    command, ours, theirs = simulators.build("verilator", sources), [], []
    for _ in range(_REPEATS):
        ours += fastest(work, repeats=2)
        outcome = _simulate(command, plan)
        check(outcome["beats"] == wanted, f"under cocotb, {design.name} gives other beats")
        theirs.append(outcome["seconds"])
    return outcome["clocks"] / min(ours), outcome["clocks"] / min(theirs)


def _simulate(command: list[str], plan: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory(prefix="fadeloop-") as scratch:
        folder = Path(scratch)
        (folder / "plan.json").write_text(json.dumps(plan))
        log = simulators.simulate(command, "benchmarks.cocotb_peer", folder)
        check((folder / "outcome.json").exists(), f"cocotb did not finish:\n{log}")
        return json.loads((folder / "outcome.json").read_text())
