"""Streams of beats, their layouts, and the inputs that a block takes at run time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeloop.arrays import Integers
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format, Saturations

Streams = dict[str, Integers]
"""Raw integers by the name of a port, each (beats, fields)."""


class Field(NamedTuple):
    """One integer within a beat."""

    name: str
    """Its name, such as "real"."""
    bits: int
    """Its width."""
    signed: bool = True
    """Whether it is in two's complement."""

    @property
    def limits(self) -> tuple[int, int]:
        least = -(1 << self.bits - 1) if self.signed else 0
        return least, least + (1 << self.bits) - 1


@dataclass(frozen=True)
class Port:
    """The layout of a stream's beats. The first field takes the lowest bits."""

    fields: tuple[Field, ...]
    """The `Field`s of one beat."""
    fraction_bits: int = 0
    """The fraction bits of the signed fields. Two ports connect only if these agree too."""
    description: str = field(default="", compare=False)
    """What the beats are and their order, for the Verilog's header and the vectors' manifest."""
    markers: tuple[str, ...] = field(default=(), compare=False)
    """The fields that mark places in the stream, and that a test must leave as they are."""

    @classmethod
    def complex(cls, format: Format, description: str = "") -> "Port":
        """A port of complex values in that `format`, with that `description`."""
        fields = Field("real", format.bits), Field("imag", format.bits)
        return cls(fields, format.fraction_bits, description)

    @classmethod
    def real(cls, format: Format, description: str = "") -> "Port":
        """A port of real values in that `format`, with that `description`."""
        return cls((Field("value", format.bits),), format.fraction_bits, description)

    @property
    def bits(self) -> int:
        return sum(each.bits for each in self.fields)

    def __str__(self) -> str:
        """As Verilog would join the fields."""
        fields = ", ".join(f"{each.name}[{each.bits}]" for each in self.fields[::-1])
        return f"{{{fields}}}, {self.fraction_bits} fraction bits"

    def pack(self, beats: Integers) -> NDArray[Any]:
        """(beats, fields) to the bit patterns on the wires. Over 64 bits they are Python's."""
        beats = beats.astype(np.int64 if self.bits <= 64 else object)
        packed = np.zeros(len(beats), beats.dtype)
        for each, column in zip(self.fields[::-1], beats.T[::-1], strict=True):
            packed = packed << each.bits | column & (1 << each.bits) - 1
        return packed.view(np.uint64) if self.bits <= 64 else packed

    def unpack(self, packed: NDArray[np.uint64]) -> Integers:
        rest, columns = packed.view(np.int64), []
        for each in self.fields:
            half = 1 << each.bits >> 1 if each.signed else 0
            columns.append((rest + half & (1 << each.bits) - 1) - half)
            rest = rest >> each.bits
        return np.stack(columns, axis=1)

    def check(self, name: str, values: NDArray[Any]) -> None:
        if not (values.dtype.kind in "biufc" and np.isfinite(values).all()):
            raise InputError(f"the values for `{name}` must be finite numbers")
        if np.iscomplexobj(values) and self._names != ("real", "imag"):
            raise InputError(f"the values for `{name}` are complex, and that port is not")

    def encode(self, name: str, values: ArrayLike, saturations: Saturations) -> Integers:
        """The nearest beats. A port that is neither real nor complex takes its raw integers."""
        values = np.asarray(values)
        self.check(name, values)
        if not self.is_number:
            return self._checked(name, values)
        values = values.astype(complex if len(self.fields) == 2 else float).reshape(-1)
        raw = self.format(name).nearest(values, saturations)
        return raw.reshape(-1, len(self.fields))

    def decode(self, beats: Integers) -> NDArray[Any]:
        """The inverse of `encode`."""
        values: NDArray[Any] = beats * 2.0**-self.fraction_bits if self.is_number else beats
        if len(self.fields) == 1:
            return values[:, 0]
        return values[:, 0] + 1j * values[:, 1] if self.is_number else values

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.fields)

    @property
    def kind(self) -> str:
        """`complex` or `real`, or else its fields."""
        if self.is_number:
            return "complex" if len(self.fields) == 2 else "real"
        return "the fields " + ", ".join(f"{each.name}[{each.bits}]" for each in self.fields)

    def format(self, name: str) -> Format:
        """That of a real or complex port's values."""
        bits = self.fields[0].bits
        return Format(name, bits, bits - self.fraction_bits)

    @property
    def is_number(self) -> bool:
        alike = len({(each.bits, each.signed) for each in self.fields}) == 1
        return alike and self.fields[0].signed and self._names in (("value",), ("real", "imag"))

    def _checked(self, name: str, values: NDArray[Any]) -> Integers:
        if len(self.fields) > 1 and values.shape[-1:] != (len(self.fields),):
            raise InputError(
                f"the values for `{name}` need a last axis of {', '.join(self._names)}"
            )
        beats = values.reshape(-1, len(self.fields))
        for each, column in zip(self.fields, beats.T, strict=True):
            least, most = each.limits
            if ((column % 1 != 0) | (column < least) | (column > most)).any():
                raise InputError(
                    f"`{each.name}` of `{name}` takes whole numbers from {least} to {most}"
                )
        return beats.astype(np.int64)


def checked(what: str, ports: Mapping[str, Port], streams: Any) -> Streams:
    """A value that its port cannot hold would otherwise wrap, and the hardware get the blame."""
    if not isinstance(streams, dict) or streams.keys() != ports.keys():
        raise InputError(f"{what} must give a dict of the beats on {', '.join(ports)}")
    for name, port in ports.items():
        beats = np.asarray(streams[name])
        if beats.dtype.kind not in "iu" or beats.shape[1:] != (len(port.fields),):
            raise InputError(
                f"{what} has {beats.dtype} of shape {beats.shape} on `{name}`; "
                f"it must be integers of shape (beats, {len(port.fields)})"
            )
        for each, column in zip(port.fields, beats.T, strict=True):
            least, most = each.limits
            if len(outside := column[(column < least) | (column > most)]):
                raise InputError(
                    f"{what} has {outside[0]} in `{each.name}` of `{name}`; "
                    f"it must be from {least} to {most}"
                )
    return dict(streams)


class Register(NamedTuple):
    """An unsigned input that the hardware takes at run time, and the value that the model uses."""

    bits: int
    """Its width."""
    value: int
    """The raw integer that the model uses."""
    description: str
    """What it sets, for the Verilog's header."""
    fraction_bits: int = 0
    """How many of its bits lie after the binary point."""

    @property
    def number(self) -> float:
        """What its bits stand for."""
        return self.value * 2.0**-self.fraction_bits


class SignedRegister(Register):
    """One whose bits are a two's complement number. Its `value` is those bits, read unsigned."""

    @property
    def number(self) -> float:
        sign = self.value >> (self.bits - 1)
        return (self.value - (sign << self.bits)) * 2.0**-self.fraction_bits


class FrameLength(Register):
    """Another value needs frames of another length, so a test holds it at this one."""


def frame_length(periods: int, what: str = "Pilot periods in a frame") -> dict[str, Register]:
    """The register of a block that counts out frames. Its first beat after reset begins one."""
    return {"periods": FrameLength(14, periods, f"{what}. Change it only in reset.")}


def turned(values: Integers, quarter_turns: Integers | int) -> Integers:
    """Complex integers times j to a power, exactly."""
    turns = np.asarray(quarter_turns)[..., None]
    odd = values[..., ::-1] * np.array([-1, 1])
    return np.where(turns & 1, odd, values) * (1 - (turns & 2))
