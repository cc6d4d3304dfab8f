"""The `pluto` back end: a board as one more receiver of a link's blocks."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from fadeloop.errors import require
from fadeloop.radio.core_receiver import CoreReceiver
from fadeloop.radio.device import Device
from fadeloop.radio.identity import held_core
from fadeloop.radio.raw_receiver import RawReceiver
from fadeloop.radio.setup import STAYS_OFF, borrowed, check_suits, sample_rate
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import Reception

_CHANCE = 0.4  # of a block's bits wrong


class RadioBackend:
    """What `connect` gives."""

    def __init__(
        self, estimators: Sequence[str], receiver: CoreReceiver | RawReceiver, notes: list[str]
    ) -> None:
        self.estimators = tuple(estimators)
        """Those that it can run: the one that its core holds, or when raw all that were named."""
        self._receiver, self._notes = receiver, notes
        self._blocks = self._gaps = self._lost = self._garbled = 0

    def receive(self, trial: GridTrial, estimator: str) -> Reception:
        known = self.estimators
        require(estimator in known, "the estimator", estimator, f"one of {', '.join(known)}")
        reception = self._receiver(trial, estimator)
        self._blocks += 1
        self._gaps += reception.gaps
        self._lost += reception.lost_frames
        self._garbled += (reception.bits != trial.bits).mean() > _CHANCE
        return reception

    @property
    def notes(self) -> list[str]:
        """Sentences for a report: what was connected and how, and what has happened so far."""
        notes = list(self._notes)
        if self._gaps:
            notes.append(
                f"Gaps in the radio's stream: {self._gaps:,}. What they held was taken from "
                "another repeat of the same block, so they add no bit errors."
            )
        if isinstance(self._receiver, CoreReceiver):
            notes += self._receiver.notes
        if self._lost == self._blocks > 0:
            notes.append("The radio found no frame at all. With a cable, check it and the gains.")
        elif self._garbled == self._blocks > 0:
            notes.append("The radio's bits are mere chance. With a cable, check it and the gains.")
        return notes


@contextmanager
def connect(
    link: GridLink,
    estimators: Sequence[str],
    uri: str,
    *,
    rf_cable: bool = False,
    raw: bool = False,
) -> Iterator[RadioBackend]:
    """A board in digital loopback, with its transmitter off. Its settings are restored on leaving.

    Its core must be this link's, with one of `estimators`. With `raw` the samples pass the core by,
    and the models decode them. Only `rf_cable` turns the transmitter on.
    """
    scenario = link.scenario
    check_suits(scenario, finds_frames=rf_cable or not raw)
    rate_hz = sample_rate(scenario, through_core=not raw)

    with closing(Device(uri)) as device:
        modem = None if raw else held_core(device, link, estimators)
        with borrowed(device) as setup:
            setup.pass_samples(rate_hz)
            receiver: CoreReceiver | RawReceiver
            if modem:
                estimators = [modem.estimator]
                receiver = CoreReceiver(setup, modem, rf_cable=rf_cable)
            else:
                receiver = RawReceiver(device, link, rf_cable=rf_cable)
            setup.loop(scenario.radio, rf_cable=rf_cable)
            notes = [
                f"The pluto back end ran on {device.description}, at {rate_hz / 1e6:g} MS/s.",
                _mode(link, rf_cable=rf_cable, raw=raw),
                *setup.notes,
                STAYS_OFF,
            ]
            yield RadioBackend(estimators, receiver, notes)


def _mode(link: GridLink, *, rf_cable: bool, raw: bool) -> str:
    decoder = "the golden model decoded those that came back" if raw else "its core decoded them"
    if not rf_cable:
        compared = "with those that were sent" if raw else "with the golden model"
        return (
            f"The samples went through its digital loopback, with the transmitter off, and "
            f"{decoder}. Its output words were compared {compared}."
        )
    radio = link.scenario.radio
    return (
        f"The samples went through an RF cable at {radio.carrier_hz / 1e6:g} MHz, with gains of "
        f"{radio.tx_gain_db:g} dB and {radio.rx_gain_db} dB, and {decoder}. The radio adds its own "
        "noise, which the SNR leaves out, so no words could be compared."
    )
