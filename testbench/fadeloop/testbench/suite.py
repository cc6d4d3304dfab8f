"""The stream benches and those of the core and the board as one check."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from fadeloop.hdl.verilog import Design, VerilogModule, block_designs
from fadeloop.systems.modem import Modem
from fadeloop.testbench import verilator
from fadeloop.testbench.core_bench import verify_board, verify_core
from fadeloop.testbench.simulators import VPI_RUNTIME, Simulator
from fadeloop.testbench.verification import Report, Verification


@contextmanager
def compiling_runtime(simulator: Simulator, modules: Sequence[VerilogModule]) -> Iterator[None]:
    """Meanwhile, on another core. A failure is left for the build that needs it to report."""
    with ThreadPoolExecutor(1) as pool:
        if simulator == "verilator":
            pool.submit(verilator.runtime_object, *verilator.MODEL_RUNTIME)
            if len(block_designs(modules)) < len(modules):
                pool.submit(verilator.runtime_object, *VPI_RUNTIME)
        yield


def check_modules(
    blocks: Verification,
    modem: Modem | None,
    tops: Mapping[VerilogModule, str],
    *,
    jobs: int,
    advance: Callable[[], object],
) -> list[Report]:
    """A report on each block, and then on the modem's core and board, given with their Verilog."""

    def check_top(top: Any) -> Report:
        assert modem
        check = verify_core if isinstance(top, Design) else verify_board
        report = check(
            modem, top, simulator=blocks.simulator, waveforms=blocks.waveforms, verilog=tops[top]
        )
        advance()
        return report

    with ThreadPoolExecutor(min(jobs, 2)) as pool:
        of_blocks = pool.submit(lambda: blocks.run(jobs, advance) if blocks.duts else [])
        of_tops = pool.map(check_top, tops)
        return [*of_blocks.result(), *of_tops]
