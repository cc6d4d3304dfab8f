"""The golden receiver: which blocks it has, and how they are wired."""

from dataclasses import replace
from functools import partial

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Stage
from fadeloop.blocks.correlator import Correlator
from fadeloop.blocks.dc_blocker import DcBlocker
from fadeloop.blocks.delay_shifter import DelayShifter
from fadeloop.blocks.demapper import Demapper
from fadeloop.blocks.derotator import Derotator
from fadeloop.blocks.equaliser import Equaliser
from fadeloop.blocks.extractor import Extractor
from fadeloop.blocks.fallback import Fallback
from fadeloop.blocks.fft import Fft, fft_gain
from fadeloop.blocks.frame_finder import FrameFinder
from fadeloop.blocks.iq_corrector import iq_corrector
from fadeloop.blocks.llr import Llr
from fadeloop.blocks.matrix_filter import MatrixFilter
from fadeloop.blocks.polyphase import Polyphase
from fadeloop.blocks.prefix_remover import PrefixRemover
from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.time_interpolator import TimeInterpolator
from fadeloop.blocks.timing_detector import TimingDetector
from fadeloop.blocks.tracking import Tracking
from fadeloop.blocks.window_finder import WindowFinder
from fadeloop.estimators.delay_window import DelayWindow
from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.synchronisation import Synchroniser
from fadeloop.estimators.timing import TimingLoop
from fadeloop.fixed.format import Format
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.ofdm import OfdmFrame

HEADROOM = 1.03
"""A block that folds stays so much faster than the samples, to catch up after it has waited."""
_PERIODS_IN_FLIGHT = 8  # more than the paths need, so that a restart of the tracker stalls nothing


def synchronisation(
    frame: Frame, fixed: Fixed, adc: Format, reference: Synchroniser, clocks: float
) -> list[Stage]:
    """From `samples` to the `aligned` samples of each frame, and its beat of `detections`.

    Each stage has so many `clocks` for a sample.
    """
    centred = replace(adc, bits=adc.bits + 1, integer_bits=adc.integer_bits + 1)
    # After a reset it runs a preamble of zeros, and must then catch up with the samples.
    correlator = Correlator(synchroniser=reference, sample=centred, clocks_per_beat=clocks / 2)
    finder = FrameFinder(correlator=correlator, frame=frame)
    derotator = Derotator(
        finder=finder,
        angle_bits=fixed.angle_bits,
        phasor=fixed.format("phasor"),
        output=fixed.format("aligned"),
        clocks_per_beat=clocks,
    )
    between = {"peaks": "peaks", "gains": "gains"}
    stages = [
        _through(
            "dc_blocker",
            DcBlocker(input=adc, output=centred, shift=reference.dc_shift),
            "samples",
            "centred",
        ),
        _through("correlator", correlator, "centred", "correlated"),
        Stage("frame_finder", finder, {"i": "correlated", "o": "framed"} | between),
    ]
    if reference.balancer:
        corrector = iq_corrector(reference.balancer, centred, int(clocks))
        stages.append(_through("iq_corrector", corrector, "framed", "balanced"))
    wires = {"i": stages[-1].wires["o"], "o": "aligned", "detections": "detections"} | between
    return [*stages, Stage("derotator", derotator, wires)]


def demodulation(
    frame: Frame,
    fixed: Fixed,
    wire: str,
    sample: Format,
    gain: float,
    loop: TimingLoop | None,
    clocks: float,
) -> list[Stage]:
    """From a frame's samples on that wire to `cells` and `pilots`. It undoes their `gain`.

    With a loop it follows `timing`.
    """
    wires = {"i": wire, "o": "windows"} | ({"timing": "timing"} if loop else {})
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
            loop=loop,
            clocks_per_beat=clocks,
        )
        # It takes no sample for half of each row, and a slow stage before it must not wait so long.
        front = Stage("polyphase", network, wires, fifos={"i": frame.hop // 2} if loop else {})
    else:
        assert isinstance(frame, OfdmFrame)
        remover = PrefixRemover(
            input=sample,
            output=sums,
            modem=frame.modem,
            early=frame.early,
            scale=scale / size**0.5,
            prototype=prototype,
            loop=loop,
            clocks_per_beat=clocks,
        )
        front = Stage("prefix", remover, wires)
    cell, layout = format("cell"), frame.layout
    # In a pilot period it serves each of the receiver's rows, and each symbol of the transmitter.
    transforms = layout.period + layout.period // layout.reserved_rows
    fft = Fft(
        input=sums,
        output=cell,
        size=size,
        inner=format("fft"),
        twiddle=format("twiddle"),
        clocks_per_sample=max(clocks * frame.period_samples / (transforms * size), 1),
    )
    wires = {"i": "bins", "cells": "cells", "pilots": "pilots"}
    return [
        front,
        _through("fft", fft, "windows", "bins"),
        Stage("extractor", Extractor(frame=frame, cell=cell), wires),
    ]


def timing_recovery(loop: TimingLoop, fixed: Fixed, budget: float) -> list[Stage]:
    """From `pilots` to their `profile`, and to the `timing` that follows the clock's drift."""
    detector = TimingDetector(loop=loop, input=fixed.format("cell"))
    return [
        _delay_profile(loop.window, fixed, budget),
        _through("timing_detector", detector, "profile", "timing"),
    ]


def estimation(
    frame: Frame,
    fixed: Fixed,
    estimator: ScatteredEstimator,
    budget: float,
    *,
    estimate_noise: bool,
) -> list[Stage]:
    """From `pilots`, and the `noise` level or the `profile` to estimate it from, to `channel`.

    Each stage has `budget` clocks for a pilot period.
    """
    cell, estimate, weight = (fixed.format(name) for name in ("cell", "estimate", "weight"))
    subspace, layout, window = estimator.subspace, frame.layout, estimator.window
    matrix = partial(MatrixFilter, weight=weight, clock_budget=budget)
    spare = budget / HEADROOM
    shifter = partial(DelayShifter, window=window, phasor=fixed.format("phasor"))
    centring = partial(shifter, clocks_per_beat=spare / len(layout.pilot_carriers))
    restoring = partial(shifter, back=True, clocks_per_beat=spare / layout.used)
    noise_shift = subspace.noise_shift if subspace else 0
    restarts = estimator.centres and subspace is not None
    wanted = {"noise": estimate_noise, "centres": estimator.centres, "ends": restarts}
    wanted["outside"] = estimator.falls_back
    found = tuple(name for name in wanted if wanted[name])

    # From the pilots to the channel, each stage under its name, with the wire that it drives.
    path: list[tuple[str, Block, str]] = []
    if restarts:
        path.append(("centring", centring(format=cell), "centred_pilots"))
    observed = fixed.format("projected_pilots") if subspace else cell
    if subspace:
        projection = matrix(input=cell, output=observed, matrix=subspace.projection)
        path.append(("projection", projection, "modes"))
    tracker = Tracking(
        estimator.tracker,
        lanes=subspace.rank if subspace else len(layout.pilot_carriers),
        steps=layout.periods,
        input=observed,
        fixed=fixed,
        smooth=estimator.smooth,
        along_frequency=estimator.along_frequency,
        noise_scale=1.0 if estimate_noise else 2.0**-noise_shift,
        clock_budget=budget,
        restarts=restarts,
    )
    path.append(("tracker", tracker, "tracked_modes" if subspace else "tracked"))
    tracked = cell if estimator.falls_back else estimate  # so that the pilots can stand in for it
    if subspace:
        expansion = matrix(input=estimate, output=tracked, matrix=subspace.expansion)
        path.append(("expansion", expansion, "tracked"))
    elif estimator.centres:
        path.append(("centring", centring(format=estimate), "centred_pilots"))
    if estimator.falls_back:
        fallback = Fallback(format=cell, pilots=len(layout.pilot_carriers))
        path.append(("fallback", fallback, "chosen_pilots"))
    if estimator.weights is not None:
        in_frequency = matrix(input=tracked, output=estimate, matrix=estimator.weights)
        path.append(("frequency_interpolator", in_frequency, "interpolated"))
    if estimator.centres:
        path.append(("restoring", restoring(format=estimate), "restored"))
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
        clocks_per_beat=spare / layout.used,
    )
    path[-1] = *path[-1][:2], "columns"

    stages, source = [], "pilots"
    if found:
        finder = WindowFinder(
            window=window,
            input=cell,
            noise=fixed.format("noise"),
            noise_shift=noise_shift,
            gives=found,
        )
        wires = {"i": "profile"} | {name: name for name in found}
        if not estimate_noise:
            stages.append(_delay_profile(window, fixed, budget))
        stages.append(Stage("window_finder", finder, wires, fifos={"i": window.bins}))
    for name, block, result in path:
        wires = {port: port for port in block.inputs} | {"i": source, "o": result}
        fifos = {port: _PERIODS_IN_FLIGHT for port in block.inputs if port in found}
        for port in block.inputs:
            if port == "centred_pilots" or (found and wires[port] == "pilots"):
                fifos[port] = _PERIODS_IN_FLIGHT * len(layout.pilot_carriers)
        stages.append(Stage(name, block, wires, fifos))
        source = result
    # It takes a column in the time of one row, and the stage before needs all the rows' time.
    wires = {"i": "columns", "o": "channel"}
    return [*stages, Stage("time_interpolator", in_time, wires, fifos={"i": layout.used})]


def detection(frame: Frame, fixed: Fixed, clocks_per_axis: float) -> list[Stage]:
    """From `cells` and `channel` to `decisions`."""
    equaliser = Equaliser(
        input=fixed.format("cell"),
        estimate=fixed.format("estimate"),
        matched=fixed.format("matched"),
        reciprocal=fixed.format("reciprocal"),
        output=fixed.format("soft"),
        address_bits=fixed.reciprocal_address_bits,
        scale=1 / frame.qam.unit,
        clocks_per_beat=clocks_per_axis,
    )
    wires = {"cells": "cells", "channel": "channel", "o": "soft"}
    return [
        Stage("equaliser", equaliser, wires),
        _through("demapper", Demapper(qam=frame.qam, soft=equaliser.output), "soft", "decisions"),
    ]


def soft_detection(llr: Llr) -> list[Stage]:
    """From `cells`, `channel` and `noise` to `llrs`."""
    wires = {port: port for port in llr.inputs} | {"o": "llrs"}
    return [Stage("llr", llr, wires, fifos={"noise": 2 * _PERIODS_IN_FLIGHT})]


def _delay_profile(window: DelayWindow, fixed: Fixed, budget: float) -> Stage:
    cell, weight = fixed.format("cell"), fixed.format("weight")
    transform = MatrixFilter(
        input=cell, output=cell, matrix=window.transform, weight=weight, clock_budget=budget
    )
    return _through("delay_profile", transform, "pilots", "profile")


def _through(name: str, block: Block, source: str, result: str) -> Stage:
    return Stage(name, block, {"i": source, "o": result})
