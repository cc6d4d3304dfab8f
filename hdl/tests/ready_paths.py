"""How far a `ready` goes within one clock, by Amaranth's netlist."""

from amaranth import Fragment, Value
from amaranth.hdl._ir import build_netlist


def follower(part):
    """A function that tells whether one signal follows another with no register between."""
    ports = [Value.cast(value) for *_, value in part.signature.flatten(part)]
    netlist = build_netlist(Fragment.get(part, None), ports)

    def follows(signal, cause):
        nets, seen = list(netlist.signals[signal]), set()
        while nets:
            if not (net := nets.pop()).is_const and net not in seen:
                seen.add(net)
                nets += [source for source, _ in netlist.cells[net.cell].comb_edges_to(net.bit)]
        return netlist.signals[cause][0] in seen

    return follows


def passes_ready(part):
    follows, block = follower(part), part.block
    return any(
        follows(getattr(part, taken).ready, getattr(part, given).ready)
        for taken in block.inputs
        for given in block.outputs
    )
