"""The golden receiver: which blocks it has, and how they are wired."""

from dataclasses import replace
from functools import partial

from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.synchronisation import Synchroniser
from fadeloop.fixed.blocks.demapper import Demapper
from fadeloop.fixed.blocks.equaliser import Equaliser
from fadeloop.fixed.blocks.extractor import Extractor
from fadeloop.fixed.blocks.fft import Fft, fft_gain
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.blocks.matrix import MatrixFilter
from fadeloop.fixed.blocks.noise import NoiseEstimator
from fadeloop.fixed.blocks.polyphase import Polyphase
from fadeloop.fixed.blocks.prefix import PrefixRemover
from fadeloop.fixed.blocks.synchroniser import Correlator, DcBlocker, Derotator, FrameFinder
from fadeloop.fixed.blocks.tracker import Tracker
from fadeloop.fixed.custom import CustomTracker
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import trace
from fadeloop.fixed.kernels import KERNELS
from fadeloop.fixed.reciprocal import ReciprocalTable
from fadeloop.fixed.settings import Fixed
from fadeloop.fixed.streams import Block, Stage
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.ofdm import OfdmFrame


def synchronisation(
    frame: Frame, fixed: Fixed, adc: Format, reference: Synchroniser
) -> list[Stage]:
    """From `samples` to the `aligned` samples of each frame, and its word of `detections`."""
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
    word, size = fixed.format, frame.subcarriers
    scale = 1 / (gain * fft_gain(size))
    sums, prototype = word("polyphase"), word("prototype")
    if isinstance(frame, FbmcFrame):
        network = Polyphase(
            input=sample,
            output=sums,
            bank=frame.bank,
            layout=frame.layout,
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
    cell = word("cell")
    fft = Fft(input=sums, output=cell, size=size, inner=word("fft"), twiddle=word("twiddle"))
    wires = {"i": "bins", "cells": "cells", "pilots": "pilots"}
    return [
        front,
        _through("fft", fft, "windows", "bins"),
        Stage("extractor", Extractor(frame=frame, cell=cell), wires),
    ]


def estimation(
    frame: Frame, fixed: Fixed, estimator: ScatteredEstimator, *, estimate_noise: bool
) -> list[Stage]:
    """From `pilots`, and the `noise` level unless that is to be estimated, to `channel`."""
    cell, estimate, weight = (fixed.format(name) for name in ("cell", "estimate", "weight"))
    subspace, reference = estimator.subspace, estimator.tracker
    matrix = partial(MatrixFilter, input=estimate, output=estimate, weight=weight)
    stages, pilots, noise_scale = [], "pilots", subspace.noise_gain**0.5 if subspace else 1.0
    if estimate_noise:
        meter = NoiseEstimator(layout=frame.layout, cell=cell, noise=fixed.format("noise"))
        pilots, noise_scale = "metered_pilots", noise_scale * meter.scale
        stages.append(
            Stage("noise_estimator", meter, {"i": "pilots", "o": pilots, "noise": "noise"})
        )
    graph = trace(
        reference.step
        if isinstance(reference, CustomTracker)
        else partial(KERNELS[type(reference)], reference),
        fixed,
        cell,
        smooth=estimator.smooth,
        noise_scale=noise_scale,
    )
    tracker = Tracker(
        graph=graph,
        periods=frame.layout.periods,
        column=subspace.rank if subspace else len(frame.layout.pilot_carriers),
        along_frequency=estimator.along_frequency,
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
    in_time = TimeInterpolator(input=estimate, output=estimate, frame=frame, weight=weight)
    return [
        *stages,
        _through("frequency_interpolator", matrix(matrix=estimator.weights), "tracked", "columns"),
        _through("time_interpolator", in_time, "columns", "channel"),
    ]


def detection(frame: Frame, fixed: Fixed) -> list[Stage]:
    """From `cells` and `channel` to `decisions`."""
    word = fixed.format
    equaliser = Equaliser(
        cell=word("cell"),
        estimate=word("estimate"),
        matched=word("matched"),
        table=ReciprocalTable.of(fixed, 1 / frame.qam.unit),
        soft=word("soft"),
    )
    return [
        Stage("equaliser", equaliser, {"cells": "cells", "channel": "channel", "o": "soft"}),
        _through("demapper", Demapper(qam=frame.qam, soft=word("soft")), "soft", "decisions"),
    ]


def _through(name: str, block: Block, source: str, result: str) -> Stage:
    return Stage(name, block, {"i": source, "o": result})
