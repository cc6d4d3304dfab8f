"""What is particular to the `pilot-grid` modem in sweeps and in the word-length search."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.block import noise
from fadeloop.blocks.ports import Streams
from fadeloop.errors import InputError
from fadeloop.estimators.synchronisation import MOST_TURNS_A_REPEAT
from fadeloop.fixed.format import NARROW_PORT, Saturations
from fadeloop.systems.conditions import FAST, LOUD, SLOW, Change, fading
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.quantisation import Quantisation, Sweep, Variant, sized, varied

_LONG_FRAME_SYMBOLS = 1024
_ADC_LENGTHS = (4, 6, 7, 8, 9, 10, 12, 14)
_TRACEBACKS = (16, 24, 32, 48, 64, 96, 128, 256)
_USEFUL_LLR = 6  # a bit beyond it is as good as certain
_COVARIANCE_LENGTHS = (8, 10, 12, 14, 16, 18, 20, 22, 25)


class GridQuantisation(Quantisation):
    modem: GridModem
    watched_frames = 48
    """About one frame in 100 meets a fade in its preamble, and is amplified far too much."""
    groups = MappingProxyType(
        {
            "synchroniser": ("phasor", "aligned"),
            "bank": ("prototype", "polyphase", "twiddle", "fft", "cell"),
            "tracker": ("noise", "projected_pilots"),
            "interpolation": ("estimate", "weight"),
            "equaliser": ("reciprocal", "matched", "soft"),
            "decoder": ("llr", "path_metric"),
        }
    )

    def __init__(self, modem: GridModem) -> None:
        super().__init__(modem)
        self._scenario = modem.link.scenario

    @property
    def limiters(self) -> dict[str, float]:
        qam = self.modem.link.frame.qam
        if self.modem.link.packets:
            return {"llr": _USEFUL_LLR}
        return {"soft": qam.levels, "matched": 2 * qam.levels * qam.unit}

    @property
    def decided(self) -> tuple[str, ...]:
        return () if self.modem.link.packets else ("soft",)

    @property
    def parts(self) -> dict[str, str]:
        return {} if self._scenario.fixed.words.projected_pilots else {"projected_pilots": "cell"}

    @property
    def useful_bits(self) -> dict[str, tuple[str, int]]:
        """The decoder cuts its LLRs down to suit its path metrics."""
        coded = {"llr": ("path_metric", -3), "path_metric": ("llr", 4)}
        return coded if self.modem.link.packets else {}

    @property
    def depths(self) -> dict[str, Sequence[int]]:
        lower = [n for n in _TRACEBACKS[::-1] if n < self._scenario.coding.traceback]
        return {"coding.traceback": lower} if self.modem.link.packets else {}

    @property
    def sweeps(self) -> dict[str, Callable[[Sequence[int]], Sweep]]:
        return {
            "adc": self._adc,
            "backoff": self._backoff,
            "fft": self._fft,
            "covariance": self._covariance,
        } | ({"traceback": self._traceback} if self.modem.link.packets else {})

    @property
    def conditions(self) -> dict[str, Change]:
        """In a loud signal the carrier is off as well, so that every phasor is used."""
        scenario, channel, found = self._scenario, self._scenario.channel, super().conditions
        found |= fading("channel.doppler_hz", channel.doppler_hz, scenario.waveform.spacing_hz / 2)
        if not channel.fades:
            found |= dict.fromkeys((SLOW, FAST), "no path of the channel fades")
        can_turn = scenario.receiver.synchronise and not channel.carrier_offset_hz
        if can_turn and not isinstance(loud := found[LOUD], str):
            repeat_s = scenario.preamble.length / scenario.waveform.sample_rate_hz
            offset_hz = round(MOST_TURNS_A_REPEAT / 2 / repeat_s, 3)
            found[LOUD] = {**loud, "channel.carrier_offset_hz": offset_hz}
        return found | self.of_an_own_channel

    def conclude(
        self, trial: GridTrial, streams: Streams, saturations: Saturations
    ) -> tuple[Streams, Saturations]:
        """With every stream given, the modem has only its own checks left to do."""
        observation = replace(trial.observation)
        observation.cache["front"] = streams, observation.clipped + saturations
        return self.modem.trace(replace(trial, observation=observation))

    def transmitted(self, saturations: Saturations) -> Complex | None:
        link, transmitter = self.modem.link, self.modem.transmitter
        if transmitter is None:
            return None
        assert transmitter.frame
        wire, beats = transmitter.frame
        data = noise(np.random.default_rng(0), transmitter.inputs[wire], beats)
        return link.adc.complex(transmitter({wire: data}, saturations)["dac"])

    def _adc(self, lengths: Sequence[int]) -> Sweep:
        return Sweep(
            title="ADC resolution",
            x_label="ADC resolution, bits",
            curves={"adc": {n: {"adc.bits": n} for n in lengths or _ADC_LENGTHS}},
            caption=f"At a back-off of {self._scenario.adc.backoff_db:g} dB. Float keeps the "
            "scenario's ADC.",
        )

    def _backoff(self, lengths: Sequence[int]) -> Sweep:
        return Sweep(
            title="ADC back-off",
            x_label="ADC back-off, dB",
            curves={
                f"{n} bits": {db: {"adc.bits": n, "adc.backoff_db": db} for db in range(0, 43, 6)}
                for n in lengths or sorted({6, 8, self._scenario.adc.bits})
            },
            caption="Too little clips, and too much leaves the signal in the last few bits. Float "
            "keeps the scenario's ADC and back-off.",
        )

    def _fft(self, lengths: Sequence[int]) -> Sweep:
        names = "polyphase", "fft"
        return Sweep(
            title="FFT scaling",
            x_label="integer part of polyphase and fft, bits",
            curves={
                f"{n} bits": {i: sized(names, bits=n, integer_bits=i) for i in range(1, 10)}
                for n in lengths or (8, 10, 12)
            },
            caption="The FFT halves its result after each pair of stages, so the level is the same "
            "all through it. This moves that level within polyphase and fft: one more integer bit "
            "is 6 dB more headroom, and 6 dB more rounding noise.",
        )

    def _traceback(self, lengths: Sequence[int]) -> Sweep:
        return Sweep(
            title="Traceback depth",
            x_label="traceback depth, steps",
            curves={"traceback": {n: {"coding.traceback": n} for n in _TRACEBACKS}},
            caption="Float traces back over the whole packet. The decoder's memory holds four "
            "times the depth, rounded up to a power of two.",
        )

    def _covariance(self, lengths: Sequence[int]) -> Sweep:
        waveform, estimator = self._scenario.waveform, self.modem.estimator
        textbook = {"fixed.ar_update": "textbook"}
        # Five bits fit any multiplier, so this cannot be refused.
        shortest = varied(self._scenario, textbook | sized(["ar_covariance"], bits=5))
        if "ar_covariance" not in Quantisation(GridModem(GridLink(shortest), estimator)).stages:
            raise InputError(
                "the covariance sweep needs a tracker that learns its model, such as dual-kalman, "
                f"and {estimator} does not"
            )

        # factor_d also holds a ratio of up to 1, and is multiplied by itself.
        integer_bits = max(self.fixed.format("ar_covariance").integer_bits, 2)
        lengths = lengths or _COVARIANCE_LENGTHS
        curves: dict[str, dict[int, Variant]] = {}
        for name, exponent_bits in (("fixed point", 0), ("floating", 6)):
            shape = {"integer_bits": integer_bits, "exponent_bits": exponent_bits}
            curves[f"textbook, {name}"] = {
                n: textbook | sized(["ar_covariance"], bits=n, **shape) for n in lengths
            }
            curves[f"factored, {name}"] = {
                n: sized(["factor_d"], bits=n, **shape) | sized(["factor_u"], bits=n)
                for n in lengths
                if n <= NARROW_PORT
            }
        symbols = max(waveform.symbols, min(_LONG_FRAME_SYMBOLS, waveform.most_symbols))
        return Sweep(
            title="Textbook covariance update against the factored one",
            x_label="word length of the AR covariance, bits",
            curves={name: curve for name, curve in curves.items() if curve},
            caption=f"Of the AR coefficients' covariance, over frames of {symbols} symbols. The "
            "two are one recursion in exact arithmetic. P and D have the same format, with "
            f"{integer_bits} integer bits and none or six of exponent; U has that length in fixed "
            f"point. A DSP48 limits D to {NARROW_PORT} bits. An H-infinity tracker stops once its "
            "covariance gives a negative variance, as if gamma were too small: it is refused.",
            settings=(("waveform.symbols", symbols), ("fixed.ar_update", "factored")),
            # A weak lane can diverge and hardly move the mean error, but it overflows as it does.
            overflow_fails=True,
        )
