"""The golden `pilot-comb` receiver: which blocks it has, and how they are wired."""

import math
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Mask
from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Stage, series
from fadeloop.blocks.compander import Compressor, Expander
from fadeloop.blocks.demapper import Demapper
from fadeloop.blocks.equaliser import Equaliser
from fadeloop.blocks.fft import Fft, fft_gain
from fadeloop.blocks.frequency_interpolator import FrequencyInterpolator
from fadeloop.blocks.frequency_tracking import FrequencyTracking
from fadeloop.blocks.pilot_divider import PilotDivider
from fadeloop.blocks.polyphase import Polyphase
from fadeloop.blocks.reorder import Reorder
from fadeloop.blocks.selector import Selector
from fadeloop.blocks.time_interpolator import TimeInterpolator
from fadeloop.blocks.tracking import Tracking
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.graph.nodes import Graph, Node
from fadeloop.systems.comb.config import CombScenario
from fadeloop.systems.comb.formats import CombArithmetic
from fadeloop.systems.comb.frames import Frame

# For choosing the lanes. The component then counts the clocks exactly, and picks its multipliers.
_CLOCKS_AN_OPERATION = 21  # from its operands to its result, with a schedule's usual slack
_CLOCKS_A_LANE = 3  # to load an observation, and to store an estimate
_PERIODS_IN_FLIGHT = 3  # in the interpolators, before a batch's first estimate frees any data


def analysis(frame: Frame, fixed: CombArithmetic) -> list[Stage]:
    """From `samples` to the `grid`."""
    bank, layout, format = frame.bank, frame.layout, fixed.format
    sums, grid = format("polyphase"), format("grid")
    blocks: dict[str, Block] = {
        "polyphase": Polyphase(
            input=format("sample"),
            output=sums,
            bank=bank,
            period=layout.period,
            periods=layout.periods,
            scale=1 / fft_gain(bank.subcarriers),
            prototype=format("prototype"),
        ),
        "fft": Fft(
            input=sums,
            output=grid,
            size=bank.subcarriers,
            inner=format("fft"),
            twiddle=format("twiddle"),
        ),
        "reorder": Reorder(
            input=grid,
            output=grid,
            bank=bank,
            period=layout.period,
            periods=layout.periods,
            centred=True,
        ),
    }
    return series(blocks, ["samples", "windows", "bins", "grid"])


def least_squares(frame: Frame, fixed: CombArithmetic) -> list[Stage]:
    """From the `grid` to the tracker's `observations`."""
    layout, grid = frame.layout, fixed.format("grid")
    is_pilot = np.outer(np.arange(layout.period) == 0, layout.is_pilot)
    blocks: dict[str, Block] = {
        "pilot_selector": Selector(input=grid, output=grid, kept=_on_all_subcarriers(is_pilot)),
        "pilot_divider": PilotDivider(
            input=grid,
            output=fixed.format("observation"),
            sent=frame.known_pilots,
            pilots=len(layout.pilot_carriers),
            periods=layout.periods,
            inverse=fixed.format("pilot_inverse"),
        ),
    }
    return series(blocks, ["grid", "pilots", "observations"])


def frequency_tracking(scenario: CombScenario, tracker: Tracker) -> FrequencyTracking:
    """With the lanes and the clocks that keep to `hardware.clocks_per_sample`."""
    layout, hardware, fixed = scenario.layout, scenario.hardware, scenario.fixed
    pilots, period_clocks = (
        len(layout.pilot_carriers),
        layout.period * scenario.waveform.subcarriers,
    )
    tracking = Tracking(
        tracker,
        steps=pilots,
        input=fixed.format("observation"),
        fixed=fixed,
        smooth=scenario.estimator.smooth,
    )
    periods = 2 * (hardware.symbols or scenario.waveform.symbols) // layout.period + 1

    def exchange(lanes: int) -> int:
        return (lanes + _PERIODS_IN_FLIGHT) * period_clocks

    def step_budget(lanes: int) -> float:
        frame = hardware.clocks_per_sample * periods * period_clocks / 2
        return (frame / math.ceil(periods / lanes) - exchange(lanes)) / pilots

    latency = _CLOCKS_AN_OPERATION * (_longest_chain(tracking.graph) + 2)
    enough = (n for n in range(1, periods) if step_budget(n) >= latency + _CLOCKS_A_LANE * n)
    lanes = hardware.lanes or next(enough, periods)
    # More multipliers cannot shorten a step that only waits for its own results.
    budget = max(step_budget(lanes), latency + _CLOCKS_A_LANE * lanes)
    return FrequencyTracking(
        tracking=replace(tracking, lanes=lanes, clock_budget=budget),
        periods=layout.periods,
        exchange_clocks=exchange(lanes),
    )


def estimation(scenario: CombScenario, tracker: FrequencyTracking) -> list[Stage]:
    """From `observations` and `noise` to the `channel` at every resource element."""
    layout, fixed = scenario.layout, scenario.fixed
    estimate, weight = fixed.format("estimate"), fixed.format("weight")
    tracked = "columns" if layout.is_pilot.all() else "tracked"
    stages = [Stage("tracker", tracker, {"i": "observations", "noise": "noise", "o": tracked})]
    if tracked != "columns":
        in_frequency = FrequencyInterpolator(
            input=estimate,
            output=estimate,
            pilots=layout.pilot_carriers,
            subcarriers=layout.carriers,
            method=scenario.estimator.interpolation,
            weight=weight,
            clock_budget=layout.period * scenario.waveform.subcarriers,
        )
        stages += series({"frequency_interpolator": in_frequency}, ["tracked", "columns"])
    in_time = TimeInterpolator(
        input=estimate,
        output=estimate,
        subcarriers=layout.used,
        period=layout.period,
        periods=layout.periods,
        weight=weight,
    )
    # It takes a column in the time of one row, and the stage before needs all the rows' time.
    wires, fifos = {"i": "columns", "o": "channel"}, {"i": layout.used}
    return [*stages, Stage("time_interpolator", in_time, wires, fifos if stages[1:] else {})]


def detection(frame: Frame, fixed: CombArithmetic, lanes: int) -> list[Stage]:
    """From the `grid` and the `channel` to `decisions`."""
    layout, format = frame.layout, fixed.format
    cell, estimate, is_data = format("cell"), format("estimate"), frame.is_data[: layout.period]
    data = Selector(input=format("grid"), output=cell, kept=_on_all_subcarriers(is_data))
    at_data = Selector(input=estimate, output=estimate, kept=is_data)
    equaliser = Equaliser(
        input=cell,
        estimate=estimate,
        matched=format("matched"),
        reciprocal=format("reciprocal"),
        output=format("soft"),
        address_bits=fixed.reciprocal_address_bits,
        scale=1 / frame.qam.unit,
    )
    # Data waits for a batch of periods, and for the pilots that close the last of them.
    waiting = lanes * int(is_data.sum()) + int(is_data[0].sum()) + 1
    wires, fifos = {"cells": "cells", "channel": "data_channel", "o": "soft"}, {"cells": waiting}
    companding = []
    if (bits := fixed.cell_mantissa_bits) + 1 < cell.bits:
        compressor, expander = (
            Compressor(format=cell, mantissa_bits=bits),
            Expander(format=cell, mantissa_bits=bits),
        )
        companding = [
            Stage("compressor", compressor, {"i": "cells", "o": "packed_cells"}),
            Stage("expander", expander, {"i": "packed_cells", "o": "late_cells"}, {"i": waiting}),
        ]
        wires["cells"], fifos = "late_cells", {}
    demapper = Demapper(qam=frame.qam, soft=equaliser.output)
    return [
        *series({"data_selector": data}, ["grid", "cells"]),
        *companding,
        *series({"channel_selector": at_data}, ["channel", "data_channel"]),
        Stage("equaliser", equaliser, wires, fifos),
        *series({"demapper": demapper}, ["soft", "decisions"]),
    ]


def _on_all_subcarriers(used: Mask) -> Mask:
    """With the two empty ones, which are the lowest and DC."""
    return np.insert(used, [0, used.shape[1] // 2], False, axis=1)


def _longest_chain(graph: Graph) -> int:
    """Of operations in a step, each of which needs the result of the one before."""
    depths: dict[Node, int] = {}
    for node in graph.routines["step"].arithmetic:
        depths[node] = 1 + max(depths.get(each, 0) for each in node.operands)
    return max(depths.values(), default=0)
