"""The hardware of the `pilot-comb` system."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeloop.blocks.chain import Chain
from fadeloop.blocks.demapper import Demapper
from fadeloop.blocks.ports import Streams
from fadeloop.errors import InfeasibleGammaError
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.systems.comb import stages
from fadeloop.systems.comb.link import CombLink
from fadeloop.systems.link import Reception, Trial
from fadeloop.systems.modem import Modem


class CombModem(Modem):
    """It takes `samples`, or in the idealised model the `grid`, and each frame's `noise` level."""

    link: CombLink
    estimate_wires = ("channel",)

    def __init__(self, link: CombLink, estimator: str) -> None:
        self.link, self.estimator = link, estimator
        scenario, frame, fixed = link.scenario, link.frame, link.scenario.fixed
        self.period_samples = frame.fbmc.period_samples
        self.clocks_per_sample = scenario.hardware.clocks_per_sample
        reference = link.receiver.tracker(estimator, link.disclose(estimator))
        tracker = stages.frequency_tracking(scenario, reference)
        chain = stages.analysis(frame, fixed) if scenario.waveform.model == "real" else []
        if not scenario.has_pop:
            chain += stages.least_squares(frame, fixed)
        chain += stages.estimation(scenario, tracker)
        chain += stages.detection(frame, fixed, tracker.tracking.lanes)
        self.receiver = Chain(chain, frame=("noise", 1))

    def stimulus(self, trial: Trial) -> Streams:
        return self.encoded(trial, Counter())

    def encoded(self, trial: Trial, saturations: Saturations) -> Streams:
        """The `stimulus`, with a count of the values that did not fit its ports."""
        return {
            name: format.nearest(values, saturations).reshape(values.size, -1)
            for name, (format, values) in self._inputs(trial).items()
        }

    def probe(self, probe: Probe, trial: Trial) -> dict[str, Paired]:
        raw = self.stimulus(trial)
        return {
            name: probe.rounded(format, np.stack([values.ravel()] * 2), raw[name])
            for name, (format, values) in self._inputs(trial).items()
        }

    def trace(self, trial: Trial) -> tuple[Streams, Saturations]:
        saturations: Saturations = Counter()
        return self.receiver.trace(self.encoded(trial, saturations), saturations), saturations

    def reception(self, trial: Trial, streams: Streams, saturations: Saturations) -> Reception:
        scenario, frame = self.link.scenario, self.link.frame
        if saturations[BAD_DIVISOR] and self.estimator.endswith("hinf"):
            raise InfeasibleGammaError(
                f"gamma is {scenario.estimator.gamma:g}, and no H-infinity filter exists at that "
                "level with this noise; raise gamma"
            )
        demapper, scored = self.receiver.find(Demapper), int(frame.is_scored.sum())
        # Hardware that stops short gets zeros for the rest.
        decisions = streams["decisions"][:scored]
        decisions = np.pad(decisions, ((0, scored - len(decisions)), (0, 0)))
        levels, channel = demapper.soft.real(decisions[:, 0]) * frame.qam.unit, None
        if "channel" in streams:
            rows = scenario.fixed.format("estimate").complex(streams["channel"])
            channel = rows.reshape(frame.is_data.shape)[: len(frame.is_scored)].T
        return Reception(
            bits=demapper.bits(decisions),
            symbols=levels[0::2] + 1j * levels[1::2],
            channel=channel,
            saturations=saturations,
        )

    def _inputs(self, trial: Trial) -> dict[str, tuple[Format, NDArray[Any]]]:
        link, format = self.link, self.link.scenario.fixed.format
        grid, samples = trial.observation
        noise_var = link.receiver.observation_var(link.disclose(self.estimator, trial))
        inputs = {"noise": (format("noise"), np.sqrt([noise_var]))}
        if samples is None:
            inputs["grid"] = format("grid"), np.insert(grid, [0, grid.shape[1] // 2], 0, axis=1)
        else:
            inputs["samples"] = format("sample"), samples
        if link.scenario.has_pop:
            inputs["observations"] = format("observation"), link.frame.observe(grid)
        return {name: inputs[name] for name in self.receiver.inputs}
