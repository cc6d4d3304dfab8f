"""What each kind of sweep varies, as overrides of a scenario."""

import fnmatch
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from fadeloop.errors import InputError, require
from fadeloop.fixed.format import ROUNDINGS
from fadeloop.fixed.settings import Word
from fadeloop.systems.quantisation import Quantisation, Sweep, sized

_LENGTHS = (6, 8, 9, 10, 11, 12, 13, 14, 16)
_MOST_CURVES = 8


class Variations:
    """The sweeps of one receiver. `chosen` are formats or groups, or several joined by +."""

    def __init__(
        self, quantisation: Quantisation, chosen: Sequence[str] = (), lengths: Sequence[int] = ()
    ) -> None:
        self._quantisation, self._lengths = quantisation, tuple(sorted(set(lengths)))
        self._groups = format_groups(quantisation)
        self._chosen = {name: self._resolve(name) for name in chosen}
        self._general: dict[str, Callable[[], Iterator[Sweep]]] = {
            "words": self._word_lengths,
            "rounding": self._rounding,
            "overflow": self._overflow,
        }
        self.kinds = (*self._general, *quantisation.sweeps)

    def sweeps(self, kind: str) -> list[Sweep]:
        """Raises `InputError` if this receiver has nothing of that kind to vary."""
        require(kind in self.kinds, "--vary", kind, f"one or more of {', '.join(self.kinds)}")
        if kind in self._general:
            return list(self._general[kind]())
        return [self._quantisation.sweeps[kind](self._lengths)]

    def _word_lengths(self) -> Iterator[Sweep]:
        plots = {"Word length": self._chosen}
        if not self._chosen:
            plots = {"Word length of each group": self._groups}
            for group, names in list(self._groups.items())[1:]:
                plots[f"Word length in the {group}"] = {name: (name,) for name in names}
        for title, targets in plots.items():
            curves = [(label, self._shortened(names)) for label, names in targets.items()]
            count = math.ceil(len(curves) / _MOST_CURVES)
            ends = [len(curves) * i // count for i in range(count + 1)]
            for number, (first, last) in enumerate(pairwise(ends), start=1):
                shown = dict(curves[first:last])
                subject = " or ".join(shown) if len(shown) <= 3 else "the curve's signal"
                yield Sweep(
                    title=title if count == 1 else f"{title}, {number} of {count}",
                    x_label=f"word length of {subject}, bits",
                    curves=shown,
                    caption="Each curve gives its formats that length, and leaves their integer "
                    "and exponent bits and all other formats as the scenario has them.",
                )

    def _rounding(self) -> Iterator[Sweep]:
        shortened = self._shortened(self._signals())
        yield Sweep(
            title="Rounding",
            x_label=f"word length of {self._subject}, bits",
            curves={
                mode: {n: variant | {"fixed.rounding": mode} for n, variant in shortened.items()}
                for mode in ROUNDINGS
            },
            caption="The mode is fixed.rounding, so a format with its own keeps that. Tables are "
            "always rounded to the nearest, and keep their length.",
        )

    def _overflow(self) -> Iterator[Sweep]:
        decided = self._quantisation.decided
        formats = map(self._quantisation.fixed.format, self._signals())
        ranges = {
            each.name: each.integer_bits
            for each in formats
            if not each.exponent_bits and each.name not in decided
        }
        if not ranges:
            other = f" other than {', '.join(decided)}" if decided else ""
            raise InputError(f"the overflow sweep needs a fixed-point format{other}")

        def narrowed(fewer: int, mode: str) -> dict[str, Any]:
            variant: dict[str, Any] = {}
            for name, bits in ranges.items():
                variant |= sized([name], integer_bits=min(max(bits - fewer, 2), bits))
            return variant | {"fixed.overflow": mode}

        yield Sweep(
            title="Saturation against wrap-around",
            x_label=f"range taken from {self._subject}, bits",
            curves={
                mode: {fewer: narrowed(fewer, mode) for fewer in range(5)}
                for mode in ("saturate", "wrap")
            },
            caption="The mode is fixed.overflow. Each format keeps its length, and at least two "
            f"integer bits. These keep their range: {', '.join([*decided, 'floating formats'])}.",
        )

    def _shortened(self, names: Sequence[str]) -> dict[int, dict[str, Any]]:
        return {n: sized(names, bits=n) for n in self._lengths or _LENGTHS}

    @property
    def _subject(self) -> str:
        return " and ".join(self._chosen) or "every signal"

    def _signals(self) -> list[str]:
        """The chosen formats, or all, less the tables."""
        chosen = [name for names in self._chosen.values() for name in names]
        given = dict(self._quantisation.fixed.words)
        names = dict.fromkeys(chosen or self._groups["all"])
        signals = [name for name in names if isinstance(given[name], Word) and name != "constant"]
        if not signals:
            raise InputError(f"{', '.join(names)}: a table has no rounding or overflow to vary")
        return signals

    def _resolve(self, text: str) -> tuple[str, ...]:
        known = self._groups | {name: (name,) for name in self._groups["all"]}
        for part in text.split("+"):
            if part not in known and (matched := fnmatch.filter(self._groups["all"], part)):
                known[part] = tuple(matched)
            if part not in known:
                raise InputError(
                    f"this receiver has no format or group {part!r}; it has {', '.join(known)}"
                )
        return tuple(dict.fromkeys(name for part in text.split("+") for name in known[part]))


def format_groups(quantisation: Quantisation) -> dict[str, tuple[str, ...]]:
    """`all` the settable formats that this receiver uses, and then those of each group."""
    declared = {name: group for group, names in quantisation.groups.items() for name in names}
    owners = quantisation.stages | declared
    groups = {"all": tuple(n for n in dict(quantisation.fixed.words) if n in quantisation.stages)}
    for name in groups["all"]:
        groups[owners[name]] = (*groups.get(owners[name], ()), name)
    return groups
