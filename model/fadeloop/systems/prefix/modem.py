"""The hardware of the `prefix-training` system."""

from functools import partial
from typing import Any

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.prefix_loop import PrefixLoop
from fadeloop.blocks.processor import Driver
from fadeloop.blocks.tap_filter import TapFilter
from fadeloop.channels import blockfading
from fadeloop.fixed.kernels.taps import Learning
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
        model, ofdm = link.receiver.model(estimator, link.disclose(estimator)), link.modem
        common: dict[str, Any] = {"model": model, "learning": learning, "fixed": fixed}
        common |= {port: fixed.format(port) for port in ("input", "output")}
        pace = partial(link.scenario.hardware.pace, ofdm.hop)
        block: TapFilter
        if link.scenario.detects_in_fpga:
            block = PrefixLoop(
                ofdm=ofdm, qam=link.qam, redetect=settings.redetect, pace=pace(symbol=1), **common
            )
        else:
            commands = {"shift": model.taps, "predict": 1, "observe": ofdm.prefix, "read": 1}
            commands |= {"check": ofdm.prefix, "learn": 1} if learning else {}
            block = TapFilter(pace=pace(**commands), **common)
        super().__init__(link, estimator, block)

    def host(self, observation: Observation, given: SideInformation, driver: Driver) -> Reception:
        """With the whole receiver in the FPGA, it only passes the frame in."""
        link, taps = self.link, given["the number of taps"]
        if "noise variance" in given:
            driver.call("noise", [[[link.receiver.model(self.estimator, given).noise_var ** 0.5]]])
        if not isinstance(self.block, PrefixLoop):
            return link.receiver(observation, self.estimator, given, _Steps(driver, taps))
        is_known = ~link.is_data | ("every transmitted prefix" in given)
        prefixes = given.get("every transmitted prefix", observation.pilot_prefixes)
        inputs = np.column_stack([observation.received, is_known, prefixes])
        outputs = driver.call("symbol", inputs[:, None])[link.is_data, 0]
        decided, symbols = np.split(outputs[:, taps:], 2, axis=1)
        return Reception(
            bits=link.qam.demap(decided.ravel()),
            symbols=symbols.ravel(),
            channel=blockfading.response(outputs[:, :taps], link.modem.subcarriers),
        )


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
