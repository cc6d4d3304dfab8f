"""The hardware of the `uplink` system."""

import math
from functools import partial

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.blocks.offset_filter import SAMPLES_AT_ONCE, OffsetFilter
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
        passes = scenario.hardware_iterations
        eights, ones = divmod(waveform.subcarriers, SAMPLES_AT_ONCE)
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
            pace=scenario.hardware.pace(
                waveform.symbols * link.modem.hop,
                start=1,
                begin=1,
                rewind=passes,
                samples=passes * eights,
                sample=passes * ones,
                read=passes,
            ),
        )
        super().__init__(link, estimator, block)

    def host(self, observation: Complex, given: SideInformation, driver: Driver) -> Reception:
        return self.link.receiver(observation, self.estimator, given, partial(_Passes, driver))

    def test_stimulus(self, trial: Trial) -> Streams:
        """A pass reads its offsets only at the end. These stop early, and read at every command."""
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
            self._take(run)
            self.offsets = self._driver.call("read")[0].real
        return self.offsets[..., None]

    def _take(self, steps: Complex) -> None:
        """(samples, lanes, inputs)."""
        whole, rest = np.split(steps, [len(steps) - len(steps) % SAMPLES_AT_ONCE])
        if len(whole):
            groups = whole.reshape(-1, SAMPLES_AT_ONCE, *whole.shape[1:]).swapaxes(1, 2)
            self._driver.call("samples", groups.reshape(*groups.shape[:2], -1))
        if len(rest):
            self._driver.call("sample", rest)

    def _runs(self, steps: Complex) -> list[Complex]:
        return [steps]


class _ShortPasses(_Passes):
    def _runs(self, steps: Complex) -> list[Complex]:
        ones, eights = steps[:_TEST_SAMPLES, None], steps[_TEST_SAMPLES : 2 * _TEST_SAMPLES]
        return [*ones, *np.split(eights, range(SAMPLES_AT_ONCE, len(eights), SAMPLES_AT_ONCE))]
