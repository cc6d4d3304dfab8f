"""A top module that holds a design's inputs in registers.

Verilator works out all the logic that an input can reach at every evaluation, and a reset or a
`ready` reaches most of it. Behind registers it is worked out once a clock.
"""

from collections.abc import Collection, Mapping


def holding_top(
    top: str,
    module: str,
    wires: Mapping[str, tuple[str, int]],
    edges: Mapping[str, str],
    high: Collection[str] = (),
) -> str:
    """It has the module's `wires`, each a direction and a width, and any clock that `edges` adds.

    An input in `edges` is taken at that edge, such as "posedge clk". It starts low, unless `high`.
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
    pins = ", ".join(f".{name}({name}{'_held' * (name in edges)})" for name in wires)
    lines = f"module {top} ({', '.join(ports)});", *registers, f"{module} core ({pins});"
    return "\n".join([*lines, "endmodule\n"])
