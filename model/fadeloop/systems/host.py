"""A modem that is one processor, with a host in the loop with it."""

from abc import abstractmethod
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.ports import Streams
from fadeloop.blocks.processor import Driver, Processor
from fadeloop.errors import InfeasibleGammaError
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR
from fadeloop.systems.link import Link, Reception, SideInformation, Trial
from fadeloop.systems.modem import Hardware, Modem, differences


class HostModem(Modem):
    """What the host gives the block may depend on what it has had back."""

    def __init__(self, link: Link, estimator: str, block: Processor) -> None:
        assert block.pace
        self.link, self.estimator, self.block = link, estimator, block
        self.clocks_per_sample, self.period_samples, _ = block.pace
        self.receiver = Chain(
            [Stage("filter", block, {port: port for port in ("command", "i", "o")})]
        )
        self._latest: tuple[Trial, Reception, Streams] | None = None

    @abstractmethod
    def host(self, observation: Any, given: SideInformation, driver: Driver) -> Reception:
        """The receiver, which calls the driver where the float one has its filter."""

    def in_the_loop(self, trial: Trial, hardware: Hardware) -> Reception:
        """The golden model follows the hardware, to count mismatches."""
        saturations: Saturations = Counter()
        golden, mismatches = self.block.feed(saturations), 0

        def feed(streams: Streams, wanted: int) -> Integers:
            nonlocal mismatches
            got = hardware(streams, {"o": wanted}, 0)["o"]
            mismatches += differences(got, golden(streams, wanted))
            return np.pad(got, ((0, wanted - len(got)), (0, 0)))

        reception = self._run(trial, Driver(self.block, feed, saturations))
        return replace(reception, mismatches=mismatches)

    def __call__(self, trial: Trial) -> Reception:
        return self._golden(trial)[0]

    def stimulus(self, trial: Trial) -> Streams:
        """What the host gave the golden model."""
        return {name: self._golden(trial)[1][name] for name in self.receiver.inputs}

    def trace(self, trial: Trial) -> tuple[Streams, Saturations]:
        reception, streams = self._golden(trial)
        return streams, reception.saturations

    def reception(self, trial: Trial, streams: Streams, saturations: Saturations) -> Reception:
        """Of outputs that were made from `stimulus`, with no host in the loop."""
        reception, golden = self._golden(trial)
        if np.array_equal(streams["o"], golden["o"]):
            return reception
        missing = max(len(golden["o"]) - len(streams["o"]), 0)
        rest = np.pad(streams["o"], ((0, missing), (0, 0)))

        def replay(_: Streams, wanted: int) -> Integers:
            nonlocal rest
            given, rest = np.split(rest, [wanted])
            return np.pad(given, ((0, wanted - len(given)), (0, 0)))

        return replace(self._run(trial, Driver(self.block, replay)), saturations=saturations)

    def _golden(self, trial: Trial) -> tuple[Reception, Streams]:
        if not self._latest or self._latest[0] is not trial:
            driver = Driver(self.block)
            self._latest = trial, self._run(trial, driver), driver.streams
        return self._latest[1:]

    def _run(self, trial: Trial, driver: Driver) -> Reception:
        reception = self.host(trial.observation, self.link.disclose(self.estimator, trial), driver)
        if driver.saturations[BAD_DIVISOR] and self.estimator.endswith("hinf"):
            raise InfeasibleGammaError(
                "no H-infinity filter exists at that estimator.gamma with this noise; raise gamma"
            )
        return replace(reception, saturations=driver.saturations)
