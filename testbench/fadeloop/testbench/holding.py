"""A top module that holds a design's inputs in registers.

Verilator works out all the logic that an input can reach at every evaluation, and a reset or a
`ready` reaches most of it. Behind registers it is worked out once a clock.
"""

from collections.abc import Collection, Mapping

OPENING = "`timescale 1ns/1ps", "`default_nettype wire"
"""A top comes after the user's files, and must not inherit these from them."""


def holding_top(
    top: str,
    module: str,
    wires: Mapping[str, tuple[str, int]],
    edges: Mapping[str, str],
    high: Collection[str] = (),
    constants: Mapping[str, int] = {},
) -> str:
    """It has the module's `wires`, each a direction and a width, and any clock that `edges` adds.

    An input in `edges` is taken at that edge, such as "posedge clk". It starts low, unless `high`.
    `constants` are further outputs, which a compiled model then carries with it.
    """
    clocks = {edge.split()[1]: ("input", 1) for edge in edges.values()}
    ports = (
        f"{way}{f' [{bits - 1}:0]' * (bits > 1)} {name}"
        for name, (way, bits) in (clocks | dict(wires)).items()
    )
    registers = (
        f"reg [{wires[name][1] - 1}:0] {name}_held = {name in high:d}; "
        f"always @({edge}) {name}_held <= {name};"
        for name, edge in edges.items()
    )
    outputs = [f"output [63:0] {name}" for name in constants]
    values = [f"assign {name} = 64'd{value};" for name, value in constants.items()]
    pins = ", ".join(f".{name}({name}{'_held' * (name in edges)})" for name in wires)
    lines = f"module {top} ({', '.join([*ports, *outputs])});", *registers, *values
    return "\n".join([*OPENING, *lines, f"{module} core ({pins});", "endmodule\n"])
