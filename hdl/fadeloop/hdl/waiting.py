"""How long each stage of a chain works, and so how many beats must wait where two paths meet."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from fadeloop.blocks.chain import Composite, Stage
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.storage import fifo_depth
from fadeloop.hdl.measuring import timing_of

ASSUMED_LATENCY = 256
"""Of a component whose own is neither stated nor measured."""

_FIFO_LATENCY = 3

Parts = Mapping[str, Component[Any]]


class _Burst(NamedTuple):
    """When the beats of one round are on a wire, in beats of the chain's first input."""

    first: float
    last: float
    """Each is the latest that it can be, from the time that the round began at the fork."""


def loads(chain: Composite, parts: Parts, rates: Mapping[str, float]) -> dict[str, float | None]:
    """The clocks that each stage needs for a unit of time of those rates, if that is known."""
    found = {}
    for stage in chain.stages:
        clocks = timing_of(parts[stage.name]).clocks_per_sample
        found[stage.name] = clocks and clocks * rates[stage.wires[_first(stage)]]
    return found


def fifo_depths(chain: Composite, parts: Parts) -> dict[tuple[str, str], int]:
    """For a stage and an input of it, the beats that a FIFO there must hold.

    That is the most of three: what the stage asks for, what it is too slow to take as it
    comes, and what arrives while another input's beats are still on their way from the fork. The
    last holds at the fastest pace of the stages between, and so at any that the chain can keep.
    """
    before, handed = _upstream(chain), _hand_overs(chain, parts)
    depths = {}
    for stage in chain.stages:
        wires = _inputs(chain, stage)
        for port in stage.block.inputs:
            others = [wire for other, wire in wires.items() if other != port and port in wires]
            waits = [_wait(chain, parts, before, wires[port], other) for other in others]
            beats = math.ceil(round(max(waits, default=0) * chain.rates[stage.wires[port]], 6))
            if beats := max(beats, stage.fifos.get(port, 0), handed.get((stage.name, port), 0)):
                depths[stage.name, port] = beats
    return depths


def _hand_overs(chain: Composite, parts: Parts) -> dict[tuple[str, str], int]:
    """The beats that must wait before a slow stage, so that it does not hold up their source.

    That is a whole burst. It is one beat behind a slower or an uneven source, since a stage may
    take beats only on certain clocks, and the source would otherwise lose those in between.
    """
    bursts, spacings = dict[str, int](), dict[str, float]()
    found: dict[tuple[str, str], int] = {}
    for stage in chain.stages:
        part, beats, wires = parts[stage.name], stage.block.port_beats, _inputs(chain, stage)
        own = _clocks(part) * beats[_first(stage)]  # the clocks of a round
        slowest, burst = own, 0
        for port, wire in () if _gathers(stage, part) else wires.items():
            spacing = spacings.get(wire, 1)
            arriving, has_gaps = spacing * beats[port], round(spacing, 6) % 1 != 0
            if _clocks(part) == 1:
                slowest, burst = max(slowest, arriving), max(burst, bursts.get(wire, 0))
            elif waiting := bursts.get(wire) or int(own < arriving or has_gaps):
                found[stage.name, port] = waiting
        for port in filter(beats.get, stage.block.outputs):
            spacings[stage.wires[port]] = slowest / beats[port]
            bursts[stage.wires[port]] = int(beats[port]) if port in part.burst_outputs else burst
    return found


def _gathers(stage: Stage, part: Component[Any]) -> bool:
    """It takes a whole round before it gives any of it."""
    beats = stage.block.port_beats[_first(stage)]
    return beats > 1 and (not part.overlaps_rounds or _latency(part) >= beats)


def _latency(part: Component[Any]) -> int:
    latency = timing_of(part).latency
    return ASSUMED_LATENCY if latency is None else latency


def _wait(
    chain: Composite, parts: Parts, before: dict[str, set[str]], own: str, other: str
) -> float:
    """The longest that a beat of one wire waits for its partner on the other."""
    shared = before[own] & before[other]
    quick, slow = (
        [stage for stage in chain.stages if stage.name in before[wire] - shared]
        for wire in (own, other)
    )
    if not shared or not slow:
        return 0
    length = _longest_round(chain, slow)
    pace = max(_clocks(parts[stage.name]) * _rate(chain, stage) for stage in slow)
    bursts, head_starts = dict[str, _Burst](), dict[str, float]()
    for stage in slow:
        taken = [bursts.get(wire, _Burst(0, length)) for wire in _inputs(chain, stage).values()]
        burst = _Burst(max(each.first for each in taken), max(each.last for each in taken))
        burst = _through(stage, parts[stage.name], _rate(chain, stage), burst, length, pace)
        bursts |= {stage.wires[port]: burst for port in stage.block.outputs}
    for stage in quick:  # which hold back as many beats as they state, and as their FIFOs hold
        taken_at = max(head_starts.get(wire, 0) for wire in _inputs(chain, stage).values())
        queued = fifo_depth(stage.fifos[_first(stage)]) if _first(stage) in stage.fifos else 0
        given_at = taken_at + (queued + (parts[stage.name].lookahead_beats or 0)) / _rate(
            chain, stage
        )
        head_starts |= {stage.wires[port]: given_at for port in stage.block.outputs}
    late = max(bursts[other].first, bursts[other].last - length)
    late += _FIFO_LATENCY / pace + 1 / chain.rates[own]
    return max(late - head_starts.get(own, 0), 0)


def _through(
    stage: Stage, part: Component[Any], rate: float, taken: _Burst, length: float, pace: float
) -> _Burst:
    """A burst of that `length` after a stage. A unit of time has `pace` clocks."""
    clocks, latency = _clocks(part), _latency(part)
    beats = stage.block.port_beats[_first(stage)]
    lookahead = latency if part.lookahead_beats is None else part.lookahead_beats
    # The latency includes the work on the beats that the first result needs.
    pipeline = max(latency - clocks * (beats + max(part.lookahead_beats or 0, 0)), 0)
    work = clocks * length * rate + pipeline
    if (
        not part.overlaps_rounds
    ):  # the source is held meanwhile, so nothing gathers on the other path
        latency = work = pipeline = 0

    # Beats that it needs from later bursts come no sooner than those do.
    held = math.ceil(round(lookahead / rate / length, 6)) * length if lookahead > 0 else 0
    last = taken.last + (held or lookahead / rate)
    gathers = _gathers(stage, part)
    start = held + (taken.last if gathers else taken.first)
    first = start + min(max(latency - gathers * beats, 0), work) / pace
    return _Burst(first, max(start + work / pace, last + pipeline / pace))


def _clocks(part: Component[Any]) -> float:
    return timing_of(part).clocks_per_sample or 1


def _rate(chain: Composite, stage: Stage) -> float:
    return chain.rates[stage.wires[_first(stage)]]


def _longest_round(chain: Composite, stages: list[Stage]) -> float:
    """Any of the stages may get all the beats of so long a time at once."""
    return max(
        stage.block.port_beats[port] / chain.rates[wire]
        for stage in stages
        for port, wire in _inputs(chain, stage).items()
    )


def _upstream(chain: Composite) -> dict[str, set[str]]:
    """For each wire, the stages and the chain's inputs that its beats come from."""
    before = {wire: {f"input {wire}"} for wire in chain.inputs}
    for stage in chain.stages:
        wires = _inputs(chain, stage).values()
        sources = {stage.name}.union(*(before[wire] for wire in wires))
        before |= {stage.wires[port]: sources for port in stage.block.outputs}
    return before


def _inputs(chain: Composite, stage: Stage) -> dict[str, str]:
    """The wires of those that are not fed back, and have more than a beat in each frame."""
    block, wires = stage.block, stage.wires
    ports = [port for port in block.inputs if port not in block.feedback]
    return {port: wires[port] for port in ports if chain.rates[wires[port]]}


def _first(stage: Stage) -> str:
    """The input that its component's rate and latency are stated for."""
    return next(iter(stage.block.inputs))
