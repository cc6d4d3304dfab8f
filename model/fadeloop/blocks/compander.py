"""Complex values in fewer bits, for a long wait in memory: two mantissas and one exponent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Field, Port, Streams
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe

_EXPONENT_BITS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class _Companding(Block):
    format: Format
    mantissa_bits: int
    """Fewer than the format has."""

    @cached_property
    def shifts(self) -> list[int]:
        """The low bits that are dropped, for each exponent."""
        most = self.format.bits - self.mantissa_bits
        return np.linspace(0, most, 1 << _EXPONENT_BITS).round().astype(int).tolist()

    @property
    def _whole(self) -> Port:
        return Port.complex(self.format, "The values, in any order.")

    @property
    def _packed(self) -> Port:
        parts = (Field(name, self.mantissa_bits) for name in ("real", "imag"))
        return Port(
            (*parts, Field("exponent", _EXPONENT_BITS, signed=False)),
            description=f"Each value, shifted by the exponent's choice from {self.shifts}.",
        )


class Compressor(_Companding):
    """Drops as few low bits from both parts as lets them fit. Small values lose none."""

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": self._whole}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": self._packed}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        beats, shifts = streams["i"], np.array(self.shifts)
        magnitudes = np.maximum(beats, ~beats)
        larger = np.maximum(magnitudes[:, 0], magnitudes[:, 1])
        exponents = np.searchsorted(1 << (self.mantissa_bits - 1 + shifts), larger, side="right")
        return {"o": np.column_stack([beats >> shifts[exponents, None], exponents])}

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        return {"o": signals["i"]}


class Expander(_Companding):
    """Gives the middle of the values that a compressed one may have been."""

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": self._packed}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": self._whole}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        mantissas, shifts = streams["i"][:, :2], np.take(self.shifts, streams["i"][:, 2:])
        return {"o": (2 * mantissas + 1) << shifts >> 1}

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        return {"o": np.stack([self.format.complex(raw["o"]), signals["i"][1].ravel()])}
