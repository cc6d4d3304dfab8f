"""The hardware of the `prefix-training` system."""

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.processor import Session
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

    def host(self, observation: Observation, given: SideInformation, session: Session) -> Reception:
        if "noise variance" in given:
            session.call("noise", [[[given["noise variance"] ** 0.5]]])
        steps = _Steps(session, given["the number of taps"])
        return self.link.receiver(observation, self.estimator, given, steps)


class _Steps:
    def __init__(self, session: Session, taps: int) -> None:
        self._session, self.taps = session, taps

    def predict(self) -> Complex:
        self._session.call("shift", np.zeros((self.taps, 1, 0)))
        return self._session.call("predict")[0, 0]

    def update(self, sent: Complex, received: Complex) -> Complex:
        session, samples = self._session, np.column_stack([sent, received])[:, None]
        session.call("observe", samples)
        if "learn" in session.block.commands:
            session.call("check", samples)
            session.call("learn")
        return session.call("read")[0, 0]
