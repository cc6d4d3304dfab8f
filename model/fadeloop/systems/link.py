"""What every simulated system provides, so that one runner and one report serve them all."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, final

import numpy as np

from fadeloop.arrays import Bits, Complex
from fadeloop.errors import InputError
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.radio import AirInterface

SideInformation = Mapping[str, Any]
"""Parts of the truth, under the names that a point lists in `told`, such as "noise variance"."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One independent realisation of bits, fading and noise. Results count them as `blocks`.

    A receiver never gets a trial: it gets the `observation`, and what `Link.disclose` gives.
    """

    observation: Any
    """What reaches the receiver."""
    facts: SideInformation = field(default_factory=dict)
    """All that any receiver may ask to be given."""
    bits: Bits
    """The data bits that are scored."""
    payloads: tuple[bytes, ...] = ()
    """On a coded link, the same bits as packets."""
    channel: Complex
    """The truth that estimates are scored against: (steps, lanes), steps in tracking order."""
    clipped: Saturations = field(default_factory=Counter)
    """By an ADC whose count no receiver passes on."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Reception:
    """What one receiver made of a trial."""

    bits: Bits
    symbols: Complex
    """Equalised QAM symbols, flat, for the constellation."""
    payloads: tuple[bytes | None, ...] = ()
    """On a coded link: each packet's, or None if its CRC failed. A lost frame has none."""
    channel: Complex | None = None
    """The estimate of `Trial.channel`, from receivers that make one and show it."""
    saturations: Saturations = field(default_factory=Counter)
    lost_frames: int = 0
    """From receivers that find their own frames."""
    loss_cause: str = ""
    """Why the frame was lost, in words that are the same for all of a kind."""
    false_frames: int = 0
    fallback_share: float | None = None
    """Of the pilot periods, those in which the estimator fell back on least squares. None if it
    has no fallback, or the back end does not show it."""
    mismatches: int | None = None
    """From hardware: its output beats that differ from the golden model's."""
    gaps: int = 0
    """From a radio: the holes that were met in its stream. None of them is in `bits`."""


class Link(ABC):
    """A system's transmitter, channel and floating-point receivers.

    `trackers` are the user's own, which become estimators under those names.
    """

    facts: SideInformation = MappingProxyType({})
    """Those that hold for every trial, such as the Doppler shift."""
    takes_trackers: ClassVar[bool] = True
    partition: str | None = None
    """What is in the FPGA and what stays on the host, where that is not the whole receiver."""
    slow_in_rtl: ClassVar[bool] = False
    """Its Verilog takes minutes to simulate, so a run must ask for it."""

    def __init__(self, scenario: Scenario, trackers: Mapping[str, Tracker] | None = None) -> None:
        self.scenario, self.trackers = scenario, dict(trackers or {})
        if self.trackers and not self.takes_trackers:
            raise InputError(
                f"this system has no place for a tracker such as {next(iter(self.trackers))}, "
                f"and runs only {', '.join(self.estimators('float'))}; try fbmc-eva or ofdm-jakes"
            )

    @property
    @abstractmethod
    def bits_per_block(self) -> int: ...

    @property
    @abstractmethod
    def energy_per_bit(self) -> float:
        """Eb in data QAM symbols, with pilots, auxiliary symbols and prefix charged."""

    @abstractmethod
    def estimators(self, backend: Backend) -> tuple[str, ...]:
        """The estimators that run in that back end."""

    @abstractmethod
    def side_information(self, estimator: str) -> tuple[str, ...]:
        """All that this receiver is given beyond its samples and settings, such as "timing".

        A remark may follow the name of a fact, after a comma or in brackets.
        """

    @abstractmethod
    def transmit(self, snr_db: float, rng: np.random.Generator) -> Trial: ...

    @abstractmethod
    def demodulate(self, observation: Any, estimator: str, given: SideInformation) -> Any:
        """The floating-point receiver. It gives a `Reception`, or whatever `score` takes."""

    def score(self, trial: Any, output: Any) -> Reception:
        """A receiver's output in terms that can be compared with the truth."""
        return output

    @final
    def receive(self, trial: Trial, estimator: str) -> Reception:
        given = self.disclose(estimator, trial)
        return self.score(trial, self.demodulate(trial.observation, estimator, given))

    def disclose(self, estimator: str, trial: Trial | None = None) -> SideInformation:
        """The facts that this estimator declares, and no others."""
        facts = {**self.facts, **(trial.facts if trial else {})}
        names = (re.split(r", | \(", each)[0] for each in self.side_information(estimator))
        return {name: facts[name] for name in names if name in facts}

    @property
    def air(self) -> AirInterface:
        raise InputError("this system has no converters for a radio to stand in for; try fbmc-eva")

    def not_in_hardware(self, estimator: str) -> str | None:
        """The setting that keeps an estimator in float, if it is only that, and the way out."""
        return None

    def warnings(self, estimator: str) -> tuple[str, ...]:
        """Sentences on settings that are allowed, but that this estimator will suffer from."""
        return ()

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences on the link itself, whatever the estimator."""
        return ()

    def theory(self, snr_db: float) -> float | None:
        """The closed-form BER with a known channel and no self-interference, if there is one."""
        return None


def zero_force(received: Complex, channel: Complex) -> Complex:
    return received * channel.conj() / np.maximum(channel.real**2 + channel.imag**2, 1e-30)


def trial_rng(seed: int, snr_db: float, index: int) -> np.random.Generator:
    """A trial's own random numbers, whichever worker runs it and whatever else is in the run."""
    point = round(snr_db * 1000) % 2**32
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(point, index)))
