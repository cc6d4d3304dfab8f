"""The stream benches and those of the core and the board as one check."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from fadeloop.hdl.core import CoreDesign
from fadeloop.hdl.verilog import Design, VerilogModule
from fadeloop.systems.modem import Modem
from fadeloop.testbench.core_bench import verify_board, verify_core
from fadeloop.testbench.simulators import Simulator
from fadeloop.testbench.verification import Verdict, Verification


def check_modules(
    modem: Modem,
    modules: Sequence[VerilogModule],
    *,
    verilog: Mapping[str, str],
    vectors: Path,
    simulator: Simulator,
    waveforms: Path,
    jobs: int,
    advance: Callable[[], object],
) -> list[Verdict]:
    """A verdict for each module, in their order. `verilog` has their sources by name."""

    def check_blocks() -> list[Verdict]:
        designs = [module for module in modules if isinstance(module, Design)]
        verification = Verification(
            designs=designs,
            verilog=verilog,
            vectors=vectors,
            simulator=simulator,
            waveforms=waveforms,
        )
        return verification.run(jobs, advance) if designs else []

    def check_top(top: Any) -> Verdict:
        check = verify_core if isinstance(top, CoreDesign) else verify_board
        source = verilog[top.name]
        verdict = check(modem, top, simulator=simulator, waveforms=waveforms, verilog=source)
        advance()
        return verdict

    with ThreadPoolExecutor(min(jobs, 2)) as pool:
        blocks = pool.submit(check_blocks)
        tops = pool.map(check_top, [each for each in modules if not isinstance(each, Design)])
        return [*blocks.result(), *tops]
