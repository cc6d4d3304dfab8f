"""The stream benches and the core's bench as one check."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fadeloop.hdl.core import CoreDesign
from fadeloop.hdl.verilog import Design, VerilogModule
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.testbench.core_bench import verify_core
from fadeloop.testbench.simulators import Simulator
from fadeloop.testbench.verification import Verdict, Verification


def check_modules(
    golden: GoldenReceiver,
    modules: Sequence[VerilogModule],
    *,
    verilog: Mapping[str, str],
    vectors: Path,
    simulator: Simulator,
    waveforms: Path,
    jobs: int,
    advance: Callable[[], object],
) -> list[Verdict]:
    """A verdict for each module, the core's last. `verilog` has their sources by name."""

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

    def check_core(core: CoreDesign) -> Verdict:
        source = verilog[core.name]
        verdict = verify_core(
            golden, core, simulator=simulator, waveforms=waveforms, verilog=source
        )
        advance()
        return verdict

    with ThreadPoolExecutor(min(jobs, 2)) as pool:
        blocks = pool.submit(check_blocks)
        cores = pool.map(check_core, [each for each in modules if isinstance(each, CoreDesign)])
        return [*blocks.result(), *cores]
