"""Decoding the pilot grid: the blocks of a run, or any stream."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cached_property
from itertools import chain, pairwise, tee
from typing import TYPE_CHECKING, Any

import numpy as np

from fadeloop.arrays import Bits, Complex
from fadeloop.core import prbs_labels
from fadeloop.errors import InputError
from fadeloop.estimators.acquisition import carrier_offset, preambles
from fadeloop.estimators.synchronisation import MOST_TURNS_A_REPEAT
from fadeloop.recordings.converter import Converter
from fadeloop.recordings.decoding import Advance, Choice, Decoded, Decoding, counted
from fadeloop.recordings.level import levelled
from fadeloop.recordings.recording import Recording, Request
from fadeloop.recordings.retuning import Tuner
from fadeloop.recordings.simulated import Truth
from fadeloop.sim import backends
from fadeloop.sim.fades import fades_per_block
from fadeloop.sim.points import Accumulator, Score
from fadeloop.systems.config import Run
from fadeloop.systems.grid.continuous import FloatStream
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.link import Reception, Trial
from fadeloop.systems.modem import Continuous, Modem
from fadeloop.systems.registry import modem_of
from fadeloop.systems.statistics import ErrorCount

if TYPE_CHECKING:
    from fadeloop.testbench.rtl import RtlStream

_CLEAR = 0.25  # the mean squared miss on an axis, up to 1, where random symbols have 0.33 or more
_PRBS_LIKENESS = 0.25  # of its bits wrong, where other data has a half
_CHANCE = 0.45
# In cycles a repeat. The margin is for the estimate's own error: within the reach, a run's blocks
# must be received as in `run`.
_BLOCK_REACH = 1.5 * MOST_TURNS_A_REPEAT
_CONDITIONS = "snr_db", "ebn0_db", "ber_theory", "lost_frames", "false_frames"
_SCORES = "errors", "ber", "ber_low", "ber_high"


class _GridDecoding(Decoding):
    def __init__(
        self, request: Request, recording: Recording, choice: Choice, link: GridLink
    ) -> None:
        super().__init__(request, recording, choice)
        self.backend, self.rate_hz = choice.backend, link.scenario.waveform.sample_rate_hz
        self.longest_frame = link.frame.samples + len(link.scenario.preamble.waveform)
        self.link, self.waveform = link, link.scenario.waveform.kind
        self.estimator = choice.estimator or link.scenario.hardware_estimator
        if self.estimator == "perfect":
            raise InputError("perfect needs the true channel, which no recording holds; try ls")
        run = Run.model_construct(estimators=(self.estimator,), backends=(self.backend,))
        (self._pair,), _ = backends.plan(link, run)
        self._accumulator = Accumulator(ErrorCount(link.bits_per_block))
        self._acquired_hz = 0.0

    def again(self, request: Request, recording: Recording, choice: Choice) -> Decoding:
        return StreamDecoding(request, recording, choice._replace(estimator="ls"), self.link, False)

    def _acquire(self, reach: float, caveat: str = "") -> None:
        """Take out a carrier offset of over `reach` cycles a repeat, and note the link's limits."""
        link, converter = self.link, self.converter
        if link.synchroniser:
            preamble = link.synchroniser.preamble
            samples = chain.from_iterable(chunks for _, chunks in converter.unrounded())
            offset = carrier_offset(samples, preamble) or 0
            if abs(offset) * preamble.length > reach:
                self._acquired_hz = round(offset * self.rate_hz, 1)
                converter.shift(self._acquired_hz)
                self.request.note(
                    f"The carrier is {self._acquired_hz:+,.0f} Hz off, beyond the synchroniser's "
                    "reach. That was taken out before the receiver."
                )
        for warning in link.warnings(self.estimator):
            if not (self._acquired_hz and "channel.carrier_offset_hz" in warning):
                self.request.note(caveat + warning)

    def _scored(self, block: Trial, reception: Reception) -> dict[str, Any]:
        score = Score.of(block, replace(reception, channel=None))
        self._accumulator.add(score)
        qam, symbols, evm_db = self.link.frame.qam, reception.symbols, None
        if reception.payloads:
            self.found += 1
            self.good += any(each is not None for each in reception.payloads)
        elif len(symbols):
            axes = np.ascontiguousarray(symbols).view(float) / qam.unit
            misses = axes - np.clip(2 * np.floor(axes / 2) + 1, 1 - qam.levels, qam.levels - 1)
            self.found += 1
            self.good += bool(np.minimum(misses**2, 1).mean() < _CLEAR)
            evm_db = round(10 * math.log10(2 * np.mean(misses**2) * qam.unit**2 + 1e-12), 2)
        return {"bits": len(block.bits), "errors": score.errors, "evm_db": evm_db}

    def _summary(self, snr_db: float, unknown: Iterable[str] = ()) -> dict[str, Any]:
        if not self._accumulator.count.blocks:
            return {"bits": 0, "errors": None, "points": []}
        point = asdict(self._accumulator.point(self.link, self.estimator, self.backend, snr_db))
        point["infeasible"] = None  # as in a run; such a gamma stops a decoding
        point |= dict.fromkeys(unknown)
        if (point["ber"] or 0) > _CHANCE:
            self.request.note(
                "About half of the bits are wrong. Unless the signal is lost in noise, the "
                "settings or the bits expected are not those that were sent."
            )
        return {"bits": point["bits"], "errors": point["errors"], "points": [point]}


class BlockDecoding(_GridDecoding):
    """Of what `fadeloop record` wrote: the blocks of a run, each met from reset as it is there."""

    def __init__(
        self, request: Request, recording: Recording, choice: Choice, link: GridLink, truth: Truth
    ) -> None:
        super().__init__(request, recording, choice, link)
        self._truth, gain, rate_hz = truth, choice.gain, self.rate_hz
        self._indices = {each.start: index for index, each in enumerate(truth.captures)}
        if gain is None and "ci16" in recording.format and recording.rate_hz == rate_hz:
            gain = 2.0 ** (link.adc.bits - truth.conditions.converter_bits)
        self.converter = Converter(
            request,
            recording,
            rate_hz=rate_hz,
            bits=link.adc.bits,
            gain=gain,
            breaks=[*self._indices],
            shift_hz=choice.shift_hz,
        )
        self._acquire(_BLOCK_REACH)

    def frames(self, advance: Advance) -> Iterator[Decoded]:
        link, request = self.link, self.request
        receive = backends.receiver(link, self._pair, *backends.build_models(link, [self._pair]))
        least = link.frame.samples + (link.synchroniser.wait if link.synchroniser else 0)
        offsets: list[float] = []  # of the frames that failed
        for start, chunks in self.converter.stretches():
            index, adc = self._indices[start], np.zeros((0, 2), np.int64)
            for chunk in counted(chunks, advance):
                adc = np.concatenate([adc, chunk])
                if len(adc) > 8 * least:
                    raise request.error(f"capture {index} is too long to be one block")
            block = self._truth.block(request, link, index, adc)
            if len(adc) < block.alignment.start + least:
                request.damaged(f"truncated: capture {index} ends inside its frame")
                continue
            reception, good = receive(block), self.good
            fields = {
                "position": self.converter.place(start, block.alignment.start),
                "found": not reception.lost_frames,
                **self._scored(block, reception),
            }
            if link.synchroniser and self.good == good:
                found = preambles([link.adc.complex(adc)], link.scenario.preamble)
                offsets += [offset for _, offset in found]
            yield Decoded(fields, np.packbits(reception.bits).tobytes())
        self._note_drift(offsets)

    def _note_drift(self, offsets: list[float]) -> None:
        """Noise can put one preamble whole cycles out, so the next must bear it out."""
        turns = np.array(offsets) * self.link.scenario.preamble.length
        if any(
            abs(one) > _BLOCK_REACH and abs(one - other) < 0.5 for one, other in pairwise(turns)
        ):
            self.request.note(
                "The carrier drifts out of the synchroniser's reach, and a file from `record` is "
                "not retuned. To follow it, decode a copy of the samples with no metadata beside "
                "it, giving --format, --rate and --scenario."
            )

    def summary(self) -> dict[str, Any]:
        conditions, per_block = self._truth.conditions, fades_per_block(self.link.scenario)
        summary = self._summary(conditions.snr_db)
        for point in summary["points"]:
            point["fades"] = per_block and round(per_block * point["blocks"], 1)
        return summary | {"seed": conditions.seed}


class StreamDecoding(_GridDecoding):
    """Of any other recording of the pilot grid. The receiver is reset only where it has a break."""

    def __init__(
        self, request: Request, recording: Recording, choice: Choice, link: GridLink, prbs: bool
    ) -> None:
        super().__init__(request, recording, choice, link)
        if link.synchroniser is None:
            raise request.error("nothing says where its frames are; set receiver.synchronise=true")
        if "noise variance" in link.side_information(self.estimator):
            raise request.error(
                f"it does not give the noise variance, which {self.estimator} needs in this "
                "scenario; take an estimator that the fixed back end has"
            )
        self._prbs, self._lag = prbs, link.synchroniser.wait + 1
        self._raised = self._retuned = 0
        self.converter = Converter(
            request,
            recording,
            rate_hz=self.rate_hz,
            bits=link.adc.bits,
            gain=choice.gain,
            shift_hz=choice.shift_hz,
        )
        self._acquire(MOST_TURNS_A_REPEAT, "This is from the scenario, and was not measured: ")

    def frames(self, advance: Advance) -> Iterator[Decoded]:
        pattern: Bits = prbs_labels(self.link.frame.bits, 1)[:, 0].astype(np.uint8)
        if packets := self.link.packets:  # a coded core sends it as the packets' bodies
            in_frame = self.link.frame.layout.periods // packets.periods
            bodies = prbs_labels(in_frame * packets.body_bytes, 8).astype(np.uint8)
            pattern = packets.information(bodies.reshape(in_frame, -1))
        sent, cut_off = Trial(observation=None, bits=pattern, channel=np.zeros(0, complex)), 0
        # The receiver lags, so silence must follow to bring out a frame that ends with the file.
        silence = np.zeros((self._lag, 2), np.int64)
        for start, chunks, tuner in self._stretches():
            with self._from_reset() as stream:
                adc = counted(map(self.converter.rounded, chunks), advance)
                heard = chain.from_iterable(map(stream.push, chain(adc, [silence])))
                for detection, reception in heard:
                    # The tuner's idea of a preamble's start may be a little later.
                    tuned = tuner.offset_at(detection.position + self.link.scenario.preamble.length)
                    offset_hz = self._acquired_hz + (tuned + detection.offset) * self.rate_hz
                    fields = {
                        "position": self.converter.place(start, detection.position),
                        "found": True,
                        **self._scored(sent, reception),
                        "offset_hz": round(offset_hz, 1),
                    }
                    fields |= {} if self._prbs else {"errors": None}
                    yield Decoded(fields, np.packbits(reception.bits).tobytes())
                cut_off += len(stream.gate.unfinished)
            self._retuned += len(tuner.changes)
        if self._retuned:
            self.request.note(
                "The carrier drifts out of the synchroniser's reach. Times that it was retuned "
                f"before the receiver: {self._retuned:,}."
            )
        if self._raised:
            self.request.note(
                f"Quiet frames that were given a gain of their own: {self._raised:,}."
            )
        if cut_off:
            self.request.note(f"Frames that were cut off by an end, and left out: {cut_off}.")
        count = self._accumulator.count
        if not self._prbs and count.errors < _PRBS_LIKENESS * count.bits:
            self.request.note("The frames carry the core's PRBS; --prbs counts their errors.")
        self._accumulator.saturations += self.converter.clipped

    def summary(self) -> dict[str, Any]:
        return self._summary(0, _CONDITIONS if self._prbs else (*_CONDITIONS, *_SCORES))

    def _stretches(self) -> Iterator[tuple[int, Iterator[Complex], Tuner]]:
        """One gain and one tuning cannot serve every frame, so a second reader finds the frames."""

        def count() -> None:
            self._raised += 1

        converter, preamble = self.converter, self.link.scenario.preamble
        both = zip(converter.unrounded(), converter.unrounded(), strict=True)
        for (start, chunks), (_, ahead) in both:
            found, tuner = preambles(ahead, preamble), Tuner(preamble.length, converter.dc)
            if converter.has_quiet_parts:
                found, again = tee(found)
                starts = (at for at, _ in again)
                chunks = levelled(chunks, starts, self.longest_frame, converter.nominal, count)
            yield start, tuner.follow(chunks, found), tuner

    @contextmanager
    def _from_reset(self) -> Iterator["FloatStream | Continuous | RtlStream"]:
        if self.backend == "float":
            yield FloatStream(self.link, self.estimator)
        elif self.backend == "fixed":
            yield self._modem.continuous()
        else:
            from fadeloop.testbench.rtl import RtlStream, compiled
            from fadeloop.testbench.streaming import Model

            with Model(compiled(self._modem), self._modem.receiver).running() as feed:
                yield RtlStream(self._modem, feed)

    @cached_property
    def _modem(self) -> Modem:
        return modem_of(self.link, self.estimator)
