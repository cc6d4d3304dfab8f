"""The hardware of the `per-carrier` system: all of its receiver, with a lane a subcarrier."""

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.decision_loop import DecisionLoop
from fadeloop.blocks.processor import Driver
from fadeloop.systems.carrier.link import CarrierLink
from fadeloop.systems.host import HostModem
from fadeloop.systems.link import Reception, SideInformation


class CarrierModem(HostModem):
    link: CarrierLink

    def __init__(self, link: CarrierLink, estimator: str) -> None:
        scenario, doppler = link.scenario, link.disclose(estimator).get("Doppler", 0.0)
        lanes, fixed = scenario.waveform.subcarriers, scenario.fixed
        block = DecisionLoop(
            tracker=scenario.estimator.tracker(estimator, doppler=doppler),
            qam=link.qam,
            fixed=fixed,
            input=fixed.format("input"),
            output=fixed.format("estimate"),
            lanes=lanes,
            multipliers=min(scenario.hardware.multipliers, lanes),
            pace=scenario.hardware.pace(lanes, symbol=1),
        )
        super().__init__(link, estimator, block)

    def host(self, observation: Complex, given: SideInformation, driver: Driver) -> Reception:
        """It only passes the frame in, and reads the decisions out."""
        noise_var, known = self.link.receiver.known(observation, given)
        driver.call("noise", np.full((1, self.block.lanes, 1), noise_var**0.5))
        outputs = driver.call("symbol", np.stack([observation, known], axis=2))
        decided, symbols, channel = np.moveaxis(outputs[self.link.is_data], 2, 0)
        return Reception(
            bits=self.link.qam.demap(decided.ravel()), symbols=symbols.ravel(), channel=channel
        )
