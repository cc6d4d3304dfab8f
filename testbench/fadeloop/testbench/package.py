"""What a colleague needs to use and to check generated Verilog, with Icarus and no fadeloop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from fadeloop.errors import InputError
from fadeloop.hdl.verilog import Design
from fadeloop.systems.modem import Modem
from fadeloop.testbench.plans import Plan
from fadeloop.testbench.vectors import Vectors, to_files
from fadeloop.testbench.wiring import block_wires
from fadeloop.testbench.wrappers import Dut

SCRIPT = "run.sh"
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def package_files(
    designs: Sequence[Design],
    vectors: Mapping[str, Vectors],
    modem: Modem | None,
    written: Sequence[str],
) -> dict[str, str]:
    """Those that go beside the `written` files, which are the Verilog."""
    if not designs:
        raise InputError("--package is for blocks with streams; name one, such as --block receiver")
    plans = [
        Plan(
            Dut.generated(replace(design, held=vectors[design.name].block), ""),
            vectors[design.name],
            has_trials=len(designs) == 1,
            is_slow=bool(design.slowest_block),
        )
        for design in designs
    ]
    files = to_files({plan.dut.design.name: plan.main for plan in plans}, modem)
    for plan in plans:
        name = plan.dut.design.name
        trials = [each.hex_files(f"{name}.trials") for each in plan.vectors[1:]]
        for file in trials[0] if trials else ():
            files[file] = "".join(each[file] for each in trials)
        files[f"{name}_bench.v"] = _TEMPLATES.get_template("bench.v").render(_bench(plan))
    benched = {f"{design.module}.v" for design in designs}
    pages = {
        "designs": designs,
        "unchecked": {plan.dut.design.name: plan.unchecked for plan in plans},
        "others": [name for name in written if name not in benched],
    }
    return files | {
        name: _TEMPLATES.get_template(name).render(pages) for name in (SCRIPT, "README.md")
    }


def _bench(plan: Plan) -> dict[str, Any]:
    design, block = plan.dut.design, plan.block
    told = plan.for_the_bench(latency=0, patience=None, sweeps=False)
    ends, passes = dict.fromkeys(block.inputs | block.outputs, 0), []
    for each in told["vectors"]:
        spans = {
            port: (ends[port], ends[port] + len(each["streams"][port]["words"])) for port in ends
        }
        ends = {port: end for port, (_, end) in spans.items()}
        passes.append(each | {"spans": spans})
    return {
        "design": design,
        "block": block,
        "wires": block_wires(block),
        "lead": next(iter(block.inputs)),
        "passes": passes,
        "ends": ends,
        "patience": told["patience"],
    }
