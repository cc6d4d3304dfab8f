"""The hardware of the `prefix-training` system."""

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.processor import Driver
from fadeloop.blocks.tap_filter import Learning, TapFilter
from fadeloop.systems.host import HostModem
from fadeloop.systems.link import Reception, SideInformation
from fadeloop.systems.prefix.link import PrefixLink
from fadeloop.systems.prefix.receiver import Observation


class PrefixModem(HostModem):
    link: PrefixLink

    def __init__(self, link: PrefixLink, estimator: str) -> None:
        settings, fixed, learning = link.scenario.estimator, link.scenario.fixed, None
        if estimator == "cp-dual-kalman":
            learning = Learning(
                settings.driving_forgetting,
                settings.parameter_forgetting,
                settings.initial_parameter_var,
            )
        elif settings.kalman_variances == "estimated":
            learning = Learning(settings.driving_forgetting)
        block = TapFilter(
            model=link.receiver.model(estimator, link.disclose(estimator)),
            learning=learning,
            fixed=fixed,
            input=fixed.format("input"),
            output=fixed.format("output"),
        )
        super().__init__(link, estimator, block, len(link.is_data) * link.modem.hop)

    def host(self, observation: Observation, given: SideInformation, driver: Driver) -> Reception:
        if "noise variance" in given:
            driver.call("noise", [[[given["noise variance"] ** 0.5]]])
        steps = _Steps(driver, given["the number of taps"])
        return self.link.receiver(observation, self.estimator, given, steps)


class _Steps:
    def __init__(self, driver: Driver, taps: int) -> None:
        self._driver, self.taps = driver, taps

    def predict(self) -> Complex:
        self._driver.call("shift", np.zeros((self.taps, 1, 0)))
        return self._driver.call("predict")[0, 0]

    def update(self, sent: Complex, received: Complex) -> Complex:
        driver, samples = self._driver, np.column_stack([sent, received])[:, None]
        driver.call("observe", samples)
        if "learn" in driver.block.commands:
            driver.call("check", samples)
            driver.call("learn")
        return driver.call("read")[0, 0]
