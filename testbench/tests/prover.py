"""Model checking with the ABC that is built into Yosys, so that no other solver is needed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from fadeloop.synthesis.tools import yosys

Outcome = Literal["proved", "refuted", "undecided"]

INDUCTION = "scorr -C 300; pdr -T 200"
"""Proves for runs of any length, or finds a run that fails."""
SEARCH = "sim3 -F 2000 -W 4 -R 20"
"""Random runs, which reach a deep failure sooner and can prove nothing."""

_OUTCOMES: dict[str, Outcome] = {
    "snl_UNSAT": "proved",
    "snl_SAT": "refuted",
    "snl_UNK": "undecided",
}


def check(
    folder: Path,
    sources: dict[str, str],
    *,
    engine: str = INDUCTION,
    prepare: str = "",
    cut: Sequence[str] = (),
) -> Outcome:
    """Whether the one output of the module `top` stays low, whatever its inputs do.

    `prepare` holds Yosys commands for the flattened design. The instances named in `cut` may give
    any outputs.
    """
    # Yosys reaches ABC only by way of technology mapping, so a gate goes in and comes back.
    files = {
        "gate.v": "module gate(input a, b, output y); assign y = a & b; endmodule",
        "check.abc": f"write gate.blif; read top.aig; {engine}; write_status status; "
        "write rest.aig; read gate.blif",
    }
    for name, text in (sources | files).items():
        (folder / name).write_text(text)
    (folder / "status").unlink(missing_ok=True)
    cuts = "".join(f"cutpoint -noscopeinfo */c:{name}; " for name in cut)
    script = (
        f"{cuts}hierarchy -top top; proc; flatten; opt_clean; {prepare}; memory_collect; "
        "memory_map; opt_clean; techmap; dffunmap; setundef -undriven -anyseq; aigmap; opt_clean; "
        "write_aiger -zinit top.aig; design -reset; read_verilog gate.v; techmap; "
        "abc -script check.abc"
    )
    yosys().run(folder, "-p", script, *sources)
    # No engine gives a status once simplification has left just the constant 0 at the one output.
    if re.match(rb"aig \d+ \d+ 0 1 0\n0\n", (folder / "rest.aig").read_bytes()):
        return "proved"
    return _OUTCOMES[(folder / "status").read_text().split()[0]]
