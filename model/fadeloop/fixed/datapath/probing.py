"""Every signal of a signal-flow graph, in integers and in float64 side by side."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.fixed.datapath.flow import Flow, Tap
from fadeloop.fixed.datapath.model import Model
from fadeloop.fixed.format import Format, stored
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.probe import Probe

_VALUES_AT_ONCE = 1 << 20


def probe_flow(
    flow: Flow, tuned: Mapping[str, float], probe: Probe, raw: Integers, in_float: Real
) -> None:
    """The inputs are (beats, parts), as each of the two readings gets them."""
    given = [(node.format, node.value) for node in flow.constants]
    given += [(x.format, tuned.get(name, x.value)) for name, x in flow.parameters.items()]
    for format, value in given:
        exact, held = np.array([value]), np.array([stored(format, value)])
        probe.signal(format, table=True).add(exact, held, exact, 0)

    taps = [Tap(signal) for signal in flow.signals if signal.op is not Op.PORT]
    columns: dict[tuple[Format, bool, bool], list[int]] = defaultdict(list)
    for column, (signal, _) in enumerate(taps):
        if signal.op is not Op.SIGN:
            columns[signal.format, signal.decimated, signal.modular].append(column)
    fixed, floating = Model(flow, taps, tuned), Model(flow, taps, tuned, floating=True)
    beats = _VALUES_AT_ONCE // (len(taps) + 1) + 1
    for first in range(0, len(raw), beats):
        overflows = Counter[str]()
        words, kept, exact = fixed.run(raw[first : first + beats], overflows, exact=True)
        ideal = floating.run(in_float[first : first + beats], overflows).values
        for (format, decimated, modular), own in columns.items():
            at = np.ix_(np.flatnonzero(kept | (not decimated)), np.array(own))
            held = format.real(words[at]).ravel()
            asked = held if modular else np.ldexp(exact[at], -format.fraction_bits).ravel()
            # Two values of an accumulator that lie either side of its wrap are close.
            span, near = 2.0**format.integer_bits, ideal[at].ravel()
            if modular:
                near = near + span * np.rint((held - near) / span)
            if held.size:
                probe.signal(format).add(asked, held, near, overflows.pop(format.name, 0))
