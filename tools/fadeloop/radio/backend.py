"""The `pluto` back end: a board as one more receiver of a link's trials."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, partial

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import require
from fadeloop.radio.cable import Cable
from fadeloop.radio.core_receiver import CoreReceiver
from fadeloop.radio.device import Device
from fadeloop.radio.identity import held_core
from fadeloop.radio.loop import Loop, check_sender, check_suits, looped
from fadeloop.radio.rates import sample_rate
from fadeloop.radio.raw_receiver import RawReceiver
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.modem import CoreModem
from fadeloop.systems.registry import core_modem_of

_CHANCE = 0.4  # of a block's bits wrong
_TOLERANCE = 0.1  # of the errors that `fixed` makes


class RadioBackend:
    """What `connect` gives."""

    def __init__(
        self,
        link: Link,
        estimators: Sequence[str],
        loop: Loop,
        core: CoreModem | None,
        notes: list[str],
    ) -> None:
        self.estimators = tuple(estimators)
        """Those that it can run: the one that its core holds, or when raw all that were named."""
        self.cable: Cable | None = loop.cable
        self._model, self._notes = cache(partial(core_modem_of, link)), notes
        self._receiver = CoreReceiver(loop, core) if core else RawReceiver(loop, link, self._model)
        self._blocks = self._gaps = self._lost = self._garbled = 0
        self._errors: dict[tuple[str, float], Integers] = defaultdict(lambda: np.zeros(2, np.int64))
        """Over a cable: the radio's and the golden model's, by estimator and noise variance."""

    def receive(self, trial: Trial, estimator: str) -> Reception:
        known = self.estimators
        require(estimator in known, "the estimator", estimator, f"one of {', '.join(known)}")
        reception = self._receiver(trial, estimator)
        self._blocks += 1
        self._gaps += reception.gaps
        self._lost += reception.lost_frames
        self._garbled += (reception.bits != trial.bits).mean() > _CHANCE
        if self.cable:
            both = reception, self._model(estimator)(trial)
            self._errors[estimator, trial.facts["noise variance"]] += [
                (r.bits != trial.bits).sum() for r in both
            ]
        return reception

    @property
    def notes(self) -> list[str]:
        """Sentences for a report: what was connected and how, and what has happened so far."""
        notes = list(self._notes)
        if self.cable:
            notes += [str(self.cable), *self._warnings(self.cable)]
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

    def _warnings(self, cable: Cable) -> Iterator[str]:
        """One for each point whose BER is the cable's rather than the scenario's."""
        for fault in cable.faults:
            yield f"Warning: {fault}."
        for (estimator, noise_var), (ours, fixed) in self._errors.items():
            if abs(ours - fixed) <= _TOLERANCE * fixed:
                continue
            snr_db = -10 * math.log10(noise_var)
            causes = cable.causes(snr_db)
            if not causes and abs(ours - fixed) <= 3 * math.sqrt(ours + fixed):
                causes = ["so few errors can differ by chance; raise --bits"]
            why = ". Also, ".join(causes) or (
                "the cable measured well, so suspect its delay, which moves the frame's timing, "
                "or interference or drift since then"
            )
            yield (
                f"Warning: at {snr_db:.4g} dB {estimator} made {ours:,} errors through the cable, "
                f"and {fixed:,} in `fixed`: {why}."
            )


@contextmanager
def connect(
    link: Link,
    estimators: Sequence[str],
    uri: str,
    *,
    rf_cable: bool = False,
    raw: bool = False,
    tx_uri: str | None = None,
) -> Iterator[RadioBackend]:
    """A board in digital loopback, with its transmitter off. Its settings are restored on leaving.

    Its core must be this link's, with one of `estimators`. With `raw` the samples pass the core by,
    and the models decode them. Only `rf_cable` turns a transmitter on: this board's, or that of the
    one at `tx_uri`, which needs no core.
    """
    check_sender(tx_uri, rf_cable=rf_cable)
    check_suits(link.air, finds_frames=rf_cable or not raw)
    rate_hz = sample_rate(link.air, through_core=not raw)
    with closing(Device(uri)) as device:
        core = None if raw else held_core(device, link, estimators)
        with looped(device, link.air, rate_hz, rf_cable=rf_cable, tx_uri=tx_uri) as loop:
            notes = [
                f"The pluto back end ran on {device.description}, at {rate_hz / 1e6:g} MS/s.",
                _mode(link, loop, raw=raw),
                *loop.notes,
            ]
            yield RadioBackend(link, [core.estimator] if core else estimators, loop, core, notes)


def _mode(link: Link, loop: Loop, *, raw: bool) -> str:
    decoder = "the golden model decoded those that came back" if raw else "its core decoded them"
    if not loop.cable:
        compared = "with those that were sent" if raw else "with the golden model"
        return (
            f"The samples went through its digital loopback, with the transmitter off, and "
            f"{decoder}. Its outputs were compared {compared}."
        )
    sender = f" from {loop.sender.uri}" * (loop.sender is not loop.receiver.device)
    return (
        f"The samples went through an RF cable{sender} at {link.air.radio.carrier_hz / 1e6:g} "
        f"MHz, and {decoder}. The radio adds its own noise, which the SNR leaves out, so no "
        "outputs could be compared."
    )
