"""The golden receiver: which blocks it has, and how they are wired."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Stage
from fadeloop.blocks.correlator import Correlator
from fadeloop.blocks.dc_blocker import DcBlocker
from fadeloop.blocks.demapper import Demapper
from fadeloop.blocks.derotator import Derotator
from fadeloop.blocks.equaliser import Equaliser
from fadeloop.blocks.extractor import Extractor
from fadeloop.blocks.fft import Fft, fft_gain
from fadeloop.blocks.frame_finder import FrameFinder
from fadeloop.blocks.matrix_filter import MatrixFilter
from fadeloop.blocks.noise_estimator import NoiseEstimator
from fadeloop.blocks.polyphase import Polyphase
from fadeloop.blocks.prefix_remover import PrefixRemover
from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.time_interpolator import TimeInterpolator
from fadeloop.blocks.tracking import Tracking
from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.synchronisation import Synchroniser
from fadeloop.fixed.format import Format
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.ofdm import OfdmFrame


def synchronisation(
    frame: Frame, fixed: Fixed, adc: Format, reference: Synchroniser
) -> list[Stage]:
    """From `samples` to the `aligned` samples of each frame, and its beat of `detections`."""
    centred = replace(adc, bits=adc.bits + 1, integer_bits=adc.integer_bits + 1)
    correlator = Correlator(synchroniser=reference, sample=centred)
    finder = FrameFinder(correlator=correlator, frame=frame)
    derotator = Derotator(
        finder=finder,
        angle_bits=fixed.angle_bits,
        phasor=fixed.format("phasor"),
        output=fixed.format("aligned"),
    )
    between = {"peaks": "peaks", "gains": "gains"}
    return [
        _through(
            "dc_blocker",
            DcBlocker(input=adc, output=centred, shift=reference.dc_shift),
            "samples",
            "centred",
        ),
        _through("correlator", correlator, "centred", "correlated"),
        Stage("frame_finder", finder, {"i": "correlated", "o": "framed"} | between),
        Stage(
            "derotator",
            derotator,
            {"i": "framed", "o": "aligned", "detections": "detections"} | between,
        ),
    ]


def demodulation(frame: Frame, fixed: Fixed, wire: str, sample: Format, gain: float) -> list[Stage]:
    """From a frame's samples on that wire to `cells` and `pilots`. It undoes their `gain`."""
    format, size = fixed.format, frame.subcarriers
    scale = 1 / (gain * fft_gain(size))
    sums, prototype = format("polyphase"), format("prototype")
    if isinstance(frame, FbmcFrame):
        network = Polyphase(
            input=sample,
            output=sums,
            bank=frame.bank,
            period=frame.layout.period,
            periods=frame.layout.periods,
            scale=scale,
            prototype=prototype,
        )
        front = _through("polyphase", network, wire, "windows")
    else:
        assert isinstance(frame, OfdmFrame)
        remover = PrefixRemover(
            input=sample,
            output=sums,
            modem=frame.modem,
            early=frame.early,
            scale=scale / size**0.5,
            prototype=prototype,
        )
        front = _through("prefix", remover, wire, "windows")
    cell = format("cell")
    fft = Fft(input=sums, output=cell, size=size, inner=format("fft"), twiddle=format("twiddle"))
    wires = {"i": "bins", "cells": "cells", "pilots": "pilots"}
    return [
        front,
        _through("fft", fft, "windows", "bins"),
        Stage("extractor", Extractor(frame=frame, cell=cell), wires),
    ]


def estimation(
    frame: Frame,
    fixed: Fixed,
    estimator: ScatteredEstimator,
    budget: float,
    *,
    estimate_noise: bool,
) -> list[Stage]:
    """From `pilots`, and the `noise` level unless that is to be estimated, to `channel`.

    The tracker has `budget` clocks for each pilot period.
    """
    cell, estimate, weight = (fixed.format(name) for name in ("cell", "estimate", "weight"))
    subspace, layout = estimator.subspace, frame.layout
    matrix = partial(MatrixFilter, input=estimate, output=estimate, weight=weight)
    stages, pilots, noise_scale = [], "pilots", subspace.noise_gain**0.5 if subspace else 1.0
    if estimate_noise:
        meter = NoiseEstimator(layout=frame.layout, cell=cell, noise=fixed.format("noise"))
        pilots, noise_scale = "metered_pilots", noise_scale * meter.scale
        stages.append(
            Stage("noise_estimator", meter, {"i": "pilots", "o": pilots, "noise": "noise"})
        )
    tracker = Tracking(
        estimator.tracker,
        lanes=subspace.rank if subspace else len(layout.pilot_carriers),
        steps=layout.periods,
        input=cell,
        fixed=fixed,
        smooth=estimator.smooth,
        along_frequency=estimator.along_frequency,
        noise_scale=noise_scale,
        clock_budget=budget,
    )
    if subspace:
        projection = matrix(input=cell, output=cell, matrix=subspace.projection)
        wires = {"i": "modes", "noise": "noise", "o": "tracked_modes"}
        stages += [
            _through("projection", projection, pilots, "modes"),
            Stage("tracker", tracker, wires),
            _through("expansion", matrix(matrix=subspace.expansion), "tracked_modes", "tracked"),
        ]
    else:
        wires = {"i": pilots, "noise": "noise", "o": "tracked"}
        stages.append(Stage("tracker", tracker, wires))
    in_time = TimeInterpolator(
        input=estimate,
        output=estimate,
        subcarriers=layout.used,
        period=layout.period,
        periods=layout.periods,
        weight=weight,
        skipped=tuple(layout.is_pilot.tolist()),
        reserved_rows=layout.reserved_rows,
        axes=frame.axes,
    )
    return [
        *stages,
        _through("frequency_interpolator", matrix(matrix=estimator.weights), "tracked", "columns"),
        _through("time_interpolator", in_time, "columns", "channel"),
    ]


def detection(frame: Frame, fixed: Fixed, tracker: Tracking) -> list[Stage]:
    """From `cells` and `channel` to `decisions`."""
    equaliser = Equaliser(
        input=fixed.format("cell"),
        estimate=fixed.format("estimate"),
        matched=fixed.format("matched"),
        reciprocal=fixed.format("reciprocal"),
        output=fixed.format("soft"),
        address_bits=fixed.reciprocal_address_bits,
        scale=1 / frame.qam.unit,
    )
    wires = {"cells": "cells", "channel": "channel", "o": "soft"}
    return [
        Stage("equaliser", equaliser, wires, fifos={"cells": partial(_waiting, frame, tracker)}),
        _through("demapper", Demapper(qam=frame.qam, soft=equaliser.output), "soft", "decisions"),
    ]


def _waiting(frame: Frame, tracker: Tracking, clocks: Mapping[str, int]) -> int:
    """Data waits for the next pilots, the next again if smoothed, and then for the work."""
    smooths = tracker.graph.smoothed is not None
    working = sum(min(each / tracker.clock_budget, 1) for each in clocks.values())
    in_a_period = int(frame.layout.is_data[: frame.layout.period].sum())
    return frame.axes * (math.ceil(in_a_period * (1 + smooths + working)) + frame.layout.used)


def _through(name: str, block: Block, source: str, result: str) -> Stage:
    return Stage(name, block, {"i": source, "o": result})
