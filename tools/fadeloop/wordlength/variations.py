"""What each kind of sweep varies, as overrides of a scenario."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from fadeloop.blocks.tracking import Tracking
from fadeloop.errors import InputError
from fadeloop.fixed.format import NARROW_PORT, ROUNDINGS, Format
from fadeloop.fixed.settings import Word
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.modem import GridModem
from fadeloop.wordlength.measurements import Variant, varied
from fadeloop.wordlength.stages import leaves

KINDS = ("words", "rounding", "overflow", "adc", "backoff", "fft", "covariance")
LONG_FRAME_SYMBOLS = 1024

# A word that several parts use belongs to the first of them here.
_PARTS = {
    "synchroniser": ("derotator",),
    "bank": ("polyphase", "prefix", "fft"),
    "interpolation": ("frequency_interpolator", "time_interpolator"),
    "equaliser": ("equaliser",),
    "tracker": ("tracker",),
}
_LENGTHS = (6, 8, 9, 10, 11, 12, 13, 14, 16)
_ADC_LENGTHS = (4, 6, 7, 8, 9, 10, 12, 14)
_COVARIANCE_LENGTHS = (8, 10, 12, 14, 16, 18, 20, 22, 25)
_MOST_CURVES = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """Curves that share a plot."""

    kind: str
    title: str
    x_label: str
    caption: str
    scenario: GridScenario
    """What the curves override, and what float runs."""
    curves: Mapping[str, Mapping[int, Variant]]


class Variations:
    """The sweeps of one receiver. `words` are what `groups` names, or words joined by +."""

    def __init__(
        self, modem: GridModem, words: Sequence[str] = (), lengths: Sequence[int] = ()
    ) -> None:
        self._scenario, self._estimator = modem.link.scenario, modem.estimator
        self._lengths = tuple(sorted(set(lengths)))
        self.groups = word_groups(modem)
        self._chosen = {name: self._resolve(name) for name in words}

    def sweeps(self, kind: str) -> list[Sweep]:
        """Raises `InputError` if this receiver has nothing of that kind to vary."""
        makers: dict[str, Callable[[], Iterator[Sweep]]] = {
            "words": self._words,
            "rounding": self._rounding,
            "overflow": self._overflow,
            "adc": self._adc,
            "backoff": self._backoff,
            "fft": self._fft,
            "covariance": self._covariance,
        }
        return list(makers[kind]())

    def _words(self) -> Iterator[Sweep]:
        plots = {"Word length": self._chosen}
        if not self._chosen:
            plots = {"Word length of each part": self.groups}
            for part, words in list(self.groups.items())[1:]:
                plots[f"Word length in the {part}"] = {word: (word,) for word in words}
        for title, targets in plots.items():
            curves = [(name, self._shortened(words)) for name, words in targets.items()]
            count = math.ceil(len(curves) / _MOST_CURVES)
            ends = [len(curves) * i // count for i in range(count + 1)]
            for number, (first, last) in enumerate(pairwise(ends), start=1):
                yield self._sweep(
                    "words",
                    title if count == 1 else f"{title}, {number} of {count}",
                    "bits",
                    dict(curves[first:last]),
                    "Each curve gives its words that length, and leaves their integer and exponent "
                    "bits and all other words as the scenario has them.",
                )

    def _rounding(self) -> Iterator[Sweep]:
        shortened = self._shortened(self._signals())
        yield self._sweep(
            "rounding",
            "Rounding",
            "bits",
            {
                mode: {n: variant | {"fixed.rounding": mode} for n, variant in shortened.items()}
                for mode in ROUNDINGS
            },
            f"The mode is fixed.rounding, so a word with its own keeps that. {self._subject} has "
            "the length shown. Tables are always rounded to the nearest, and keep their length.",
        )

    def _overflow(self) -> Iterator[Sweep]:
        formats = [self._scenario.fixed.format(word) for word in self._signals()]
        # The demapper refuses a `soft` that cannot hold the constellation.
        formats = [each for each in formats if not each.exponent_bits and each.name != "soft"]
        if not formats:
            raise InputError("the overflow sweep needs a fixed-point word other than soft")

        def narrowed(fewer: int) -> dict[str, Any]:
            return {
                _key(each.name, "integer_bits"): min(max(bits - fewer, 2), bits)
                for each in formats
                for bits in [each.integer_bits]
            }

        yield self._sweep(
            "overflow",
            "Saturation against wrap-around",
            "integer bits taken away",
            {
                mode: {fewer: narrowed(fewer) | {"fixed.overflow": mode} for fewer in range(5)}
                for mode in ("saturate", "wrap")
            },
            f"The mode is fixed.overflow. {self._subject} loses so many integer bits, down to two, "
            "and keeps its length. Floating words and soft keep their range.",
        )

    def _adc(self) -> Iterator[Sweep]:
        backoff_db = self._scenario.adc.backoff_db
        yield self._sweep(
            "adc",
            "Converter bits",
            "bits",
            {"adc": {n: {"adc.bits": n} for n in self._lengths or _ADC_LENGTHS}},
            f"At a back-off of {backoff_db:g} dB. Float keeps the scenario's converter.",
        )

    def _backoff(self) -> Iterator[Sweep]:
        lengths = self._lengths or sorted({6, 8, self._scenario.adc.bits})
        yield self._sweep(
            "backoff",
            "Converter back-off",
            "back-off, dB",
            {
                f"{n} bits": {db: {"adc.bits": n, "adc.backoff_db": db} for db in range(0, 43, 6)}
                for n in lengths
            },
            "Too little clips, and too much leaves the signal in the last few bits. Float keeps "
            "the scenario's converter and back-off.",
        )

    def _fft(self) -> Iterator[Sweep]:
        def scaled(bits: int, integer_bits: int) -> Variant:
            words = "polyphase", "fft"
            return _each(words, bits=bits) | _each(words, integer_bits=integer_bits)

        yield self._sweep(
            "fft",
            "FFT scaling",
            "integer bits",
            {
                f"{n} bits": {integer: scaled(n, integer) for integer in range(1, 10)}
                for n in self._lengths or (8, 10, 12)
            },
            "The FFT halves its result after each pair of stages, so the level is the same all "
            "through it. This moves that level within polyphase and fft: one more integer bit is "
            "6 dB more headroom, and 6 dB more rounding noise.",
        )

    def _covariance(self) -> Iterator[Sweep]:
        waveform, fixed = self._scenario.waveform, self._scenario.fixed
        symbols = max(waveform.symbols, min(LONG_FRAME_SYMBOLS, waveform.most_symbols))
        long = varied(self._scenario, {"waveform.symbols": symbols, "fixed.ar_update": "factored"})
        textbook = {"fixed.ar_update": "textbook"}
        # Five bits fit any multiplier, so this cannot be refused.
        measurement = varied(long, textbook | _each(["ar_covariance"], bits=5))
        if (
            "ar_covariance"
            not in word_groups(GridModem(GridLink(measurement), self._estimator))["all"]
        ):
            raise InputError(
                f"the covariance sweep needs a tracker that learns its model, such as dual-kalman, "
                f"and {self._estimator} does not"
            )

        # factor_d also holds a ratio of up to 1, and is multiplied by itself.
        integer_bits = max(fixed.format("ar_covariance").integer_bits, 2)
        lengths = self._lengths or _COVARIANCE_LENGTHS
        curves: dict[str, dict[int, Variant]] = {}
        for name, exponent_bits in (("fixed point", 0), ("floating", 6)):
            shape = {"integer_bits": integer_bits, "exponent_bits": exponent_bits}
            curves[f"textbook, {name}"] = {
                n: textbook | _each(["ar_covariance"], bits=n, **shape) for n in lengths
            }
            curves[f"factored, {name}"] = {
                n: _each(["factor_d"], bits=n, **shape) | _each(["factor_u"], bits=n)
                for n in lengths
                if n <= NARROW_PORT
            }
        yield Sweep(
            kind="covariance",
            title="Textbook covariance update against the factored one",
            x_label="bits",
            caption=f"Of the AR coefficients' covariance, over frames of {symbols} symbols. The "
            "two are one recursion in exact arithmetic. P and D have the same format, with "
            f"{integer_bits} integer bits and none or six of exponent; U has that length in fixed "
            f"point. A DSP48 limits D to {NARROW_PORT} bits. An H-infinity tracker stops once its "
            "covariance gives a negative variance, as if gamma were too small: it is refused.",
            scenario=long,
            curves={name: curve for name, curve in curves.items() if curve},
        )

    def _sweep(
        self,
        kind: str,
        title: str,
        x_label: str,
        curves: Mapping[str, Mapping[int, Variant]],
        caption: str,
    ) -> Sweep:
        return Sweep(
            kind=kind,
            title=title,
            x_label=x_label,
            caption=caption,
            scenario=self._scenario,
            curves=curves,
        )

    def _shortened(self, words: Sequence[str]) -> dict[int, dict[str, Any]]:
        return {n: _each(words, bits=n) for n in self._lengths or _LENGTHS}

    @property
    def _subject(self) -> str:
        return f"Each signal of {', '.join(self._chosen)}" if self._chosen else "Each signal"

    def _signals(self) -> list[str]:
        """The chosen words, or all, less the tables."""
        chosen = [word for words in self._chosen.values() for word in words]
        given = dict(self._scenario.fixed.words)
        words = dict.fromkeys(chosen or self.groups["all"])
        signals = [word for word in words if isinstance(given[word], Word) and word != "constant"]
        if not signals:
            raise InputError(f"{', '.join(words)}: a table has no rounding or overflow to vary")
        return signals

    def _resolve(self, name: str) -> tuple[str, ...]:
        known = self.groups | {word: (word,) for word in self.groups["all"]}
        for part in name.split("+"):
            if part not in known:
                raise InputError(
                    f"this receiver has no word or group named {part!r}; it has {', '.join(known)}"
                )
        return tuple(dict.fromkeys(word for part in name.split("+") for word in known[part]))


def word_groups(modem: GridModem) -> dict[str, tuple[str, ...]]:
    """`all` the settable words that this receiver uses, and then those of each of its parts."""
    settable = dict(modem.link.scenario.fixed.words)
    used = {
        stage.name: [leaf.name for leaf in leaves(stage.block) if isinstance(leaf, Format)]
        for stage in modem.receiver.stages
    }
    graph = modem.receiver.find(Tracking).graph
    # A register's format has its own name, and takes its length from `tuning`.
    used["tracker"] = [
        "tuning" if node in graph.parameters else node.format.name for node in graph.nodes
    ]
    owners: dict[str, str] = {}
    for part, stages in _PARTS.items():
        for word in (word for stage in stages for word in used.get(stage, ())):
            owners.setdefault(word, part)
    words = tuple(word for word in settable if word in owners)
    groups = {"all": words}
    for word in words:
        groups[owners[word]] = (*groups.get(owners[word], ()), word)
    return groups


def _each(words: Sequence[str], **parts: int) -> dict[str, Any]:
    return {_key(word, part): value for word in words for part, value in parts.items()}


def _key(word: str, part: str) -> str:
    return f"fixed.words.{word}.{part}"
