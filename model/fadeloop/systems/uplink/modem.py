"""The hardware of the `uplink` system."""

import math
from functools import partial

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.blocks.offset_filter import OffsetFilter
from fadeloop.blocks.ports import Streams
from fadeloop.blocks.processor import Driver
from fadeloop.systems.host import HostModem
from fadeloop.systems.link import Reception, SideInformation, Trial
from fadeloop.systems.uplink.link import UplinkLink

_TEST_SAMPLES = 40


class UplinkModem(HostModem):
    link: UplinkLink

    def __init__(self, link: UplinkLink, estimator: str) -> None:
        scenario = link.scenario
        waveform, settings, fixed = scenario.waveform, scenario.estimator, scenario.fixed
        block = OffsetFilter(
            users=waveform.users,
            subcarriers=waveform.subcarriers,
            gamma=math.inf if estimator == "cfo-ekf" else settings.gamma,
            initial_var=settings.initial_var,
            carry_variance=settings.carry_variance,
            fixed=fixed,
            input=fixed.format("input"),
            output=fixed.format("offset"),
            lanes=waveform.symbols,
            multipliers=min(scenario.hardware.multipliers, waveform.symbols),
        )
        super().__init__(link, estimator, block, waveform.symbols * link.modem.hop)

    def host(self, observation: Complex, given: SideInformation, driver: Driver) -> Reception:
        return self.link.receiver(observation, self.estimator, given, partial(_Passes, driver))

    def test_stimulus(self, trial: Trial) -> Streams:
        """A pass reads its offsets only at the end. These stop early, and read at every sample."""
        driver, given = Driver(self.block), self.link.disclose(self.estimator, trial)
        self.link.receiver(trial.observation, self.estimator, given, partial(_ShortPasses, driver))
        return {name: driver.streams[name] for name in self.receiver.inputs}


class _Passes:
    """The block was built with the other settings, and `rewind` forgets if it is to."""

    def __init__(self, driver: Driver, offsets: Real, *, weight: float, **built: float) -> None:
        self._driver, self.offsets = driver, offsets
        driver.call("begin", np.insert(offsets, 0, weight**0.5, axis=1)[None])

    def forget(self) -> None:
        pass

    def update(self, samples: Complex, rebuilt: Complex) -> Real:
        self._driver.call("rewind")
        inputs = np.concatenate([samples[:, None], rebuilt], axis=1)
        for run in self._runs(np.moveaxis(inputs, 2, 0)):
            self._driver.call("sample", run)
            self.offsets = self._driver.call("read")[0].real
        return self.offsets[..., None]

    def _runs(self, steps: Complex) -> Complex:
        return steps[None]


class _ShortPasses(_Passes):
    def _runs(self, steps: Complex) -> Complex:
        return steps[:_TEST_SAMPLES, None]
