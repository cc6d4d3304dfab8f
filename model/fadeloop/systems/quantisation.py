"""What sweeps and the word-length search need to know of a modem, beyond its chain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from fadeloop.arrays import Complex
from fadeloop.blocks.ports import Streams
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.settings import Arithmetic
from fadeloop.systems.conditions import (
    FAST,
    LONG,
    LOUD,
    SLOW,
    WEAK,
    Change,
    fading,
    levels,
    long_frames,
)
from fadeloop.systems.config import Scenario
from fadeloop.systems.modem import Modem
from fadeloop.systems.stages.words import with_words
from fadeloop.validation import first_error
from fadeloop.waveforms.qam import ORDERS, Qam

Variant = Mapping[str, Any]
"""Overrides of a scenario, such as {"fixed.words.tap.bits": 12} or {"adc.bits": 8}."""
Settings = TypeVar("Settings", bound=Scenario)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """Curves that share a plot."""

    title: str
    x_label: str
    """What is swept, and after a comma its unit."""
    caption: str
    curves: Mapping[str, Mapping[int, Variant]]
    settings: tuple[tuple[str, Any], ...] = ()
    """Overrides of the scenario for all of them, which float is given too."""
    overflow_fails: bool = False
    """A point fails if a format overflows that does not with the scenario's own settings."""


class Quantisation:
    """The defaults suit any modem whose scenario has a `[fixed]` table. A system may add more."""

    groups: Mapping[str, Sequence[str]] = {}
    """Formats that are swept together. Any other goes with the first stage that has it."""
    watched_frames = 4
    """So many of each condition show the greatest values that its signals take."""

    def __init__(self, modem: Modem) -> None:
        self.modem = modem

    @cached_property
    def fixed(self) -> Arithmetic:
        """With the formats of the user's blocks."""
        fixed: Arithmetic = dict(self.modem.link.scenario)["fixed"]
        return with_words(fixed, self.modem.own_stages) if self.modem.own_stages else fixed

    @cached_property
    def kernels(self) -> dict[str, Graph]:
        """By stage."""
        parts = (
            (s.name, part) for s in self.modem.receiver.stages for part in vars(s.block).values()
        )
        return {stage: part for stage, part in parts if isinstance(part, Graph)}

    @cached_property
    def stages(self) -> dict[str, str]:
        """For each key of `[fixed.words]` that the receiver uses, the first stage that does."""
        settable, found = dict(self.fixed.words), dict[str, str]()
        for stage in self.modem.receiver.stages:
            for each in leaves(stage.block):
                if isinstance(each, Format):
                    found.setdefault(self.key_of(each), stage.name)
        return {name: stage for name, stage in found.items() if name in settable}

    def key_of(self, format: Format) -> str:
        """The format of a kernel's register has the register's name, and the length of `tuning`."""
        return "tuning" if format in self._registers else format.name

    @cached_property
    def _registers(self) -> set[Format]:
        return {
            node.format
            for graph in self.kernels.values()
            for node, parameter in graph.parameters.items()
            if not parameter.signed
        }

    @property
    def formats(self) -> dict[str, Format]:
        """Those that the receiver uses, in its order."""
        return {name: self.fixed.format(name) for name in self.stages}

    @property
    def limiters(self) -> dict[str, float]:
        """Formats that saturate on purpose, and the peak that each need hold."""
        return {}

    @property
    def decided(self) -> tuple[str, ...]:
        """Formats whose integer part is read as a decision, and so must all be there."""
        return ()

    @property
    def parts(self) -> dict[str, str]:
        """Formats that the scenario has left out, and the one that stands in for each."""
        return {}

    @property
    def useful_bits(self) -> dict[str, tuple[str, int]]:
        """Formats that gain nothing from being more than so many bits longer than another."""
        return {}

    @property
    def depths(self) -> dict[str, Sequence[int]]:
        """Settings other than formats that the search may lower, and the values to try in turn."""
        return {}

    @property
    def sweeps(self) -> dict[str, Callable[[Sequence[int]], Sweep]]:
        """Further kinds. Each takes the user's word lengths, and may raise `InputError`."""
        return {}

    @property
    def qam(self) -> Qam | None:
        """The constellation of a reception's `symbols`."""
        waveform = dict(self.modem.link.scenario).get("waveform")
        return waveform and Qam(ORDERS[waveform.modulation])

    @property
    def of_an_own_channel(self) -> dict[str, Change]:
        """The conditions that do not apply, since no setting changes how it fades."""
        is_own = getattr(dict(self.modem.link.scenario).get("channel"), "function", None)
        return dict.fromkeys((SLOW, FAST), "the channel is channel.function") if is_own else {}

    @property
    def conditions(self) -> dict[str, Change]:
        """By name. These suit a `channel.doppler` in cycles a symbol."""
        tables = dict(self.modem.link.scenario)
        found: dict[str, Change] = dict.fromkeys((WEAK, LOUD), "the system has no ADC")
        if "adc" in tables and tables["adc"].bits:
            found = levels(tables["adc"].backoff_db)
        if (doppler := getattr(tables.get("channel"), "doppler", None)) is None:
            found |= dict.fromkeys((SLOW, FAST), "the channel has no Doppler shift")
        else:
            found |= fading("channel.doppler", doppler, max(doppler, 0.5))
        found |= self.of_an_own_channel
        has_frames = "waveform" in tables
        return found | {LONG: long_frames(self.modem.link.scenario) if has_frames else "no frames"}

    def conclude(
        self, trial: Any, streams: Streams, saturations: Saturations
    ) -> tuple[Streams, Saturations]:
        """What `modem.trace` gives, when every stage has been run already."""
        return streams, saturations

    def transmitted(self, saturations: Saturations) -> Complex | None:
        """One frame of random data from the transmitter, if that shares the receiver's formats."""
        return None


def varied(scenario: Settings, variant: Variant) -> Settings:
    """The scenario with those overrides. Raises `InputError` if it does not take them."""
    # The other tables are not read again: a worker may lack the file of the estimator's kernel.
    table = dict(scenario) | scenario.model_dump(include={path.split(".")[0] for path in variant})
    for path, value in variant.items():
        *parents, key = path.split(".")
        section = table
        for parent in parents:
            section[parent] = section.get(parent) or {}
            section = section[parent]
        section[key] = value
    try:
        return type(scenario).model_validate(table)
    except ValidationError as error:
        raise InputError(first_error(type(scenario), error)) from None


def sized(names: Sequence[str], **sizes: int) -> dict[str, Any]:
    """The variant that gives each of those formats these sizes, such as `bits`."""
    return {f"fixed.words.{name}.{key}": value for name in names for key, value in sizes.items()}


def leaves(value: object, seen: dict[int, int] | None = None) -> Iterator[object]:
    """All that a block is made from: its formats, numbers and tables, in a fixed order."""
    seen = {} if seen is None else seen
    if id(value) in seen:
        yield seen[id(value)]
    elif is_dataclass(value) and not isinstance(value, Format):
        seen[id(value)] = len(seen)
        for field in fields(value):
            if field.compare:
                yield from leaves(getattr(value, field.name), seen)
    elif isinstance(value, dict | tuple | list):
        for item in value.items() if isinstance(value, dict) else value:
            yield from leaves(item, seen)
    else:
        yield value.tobytes() if isinstance(value, np.ndarray) else value
