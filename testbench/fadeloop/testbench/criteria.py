"""How near to the golden model's a design's beats must be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fadeloop.blocks.ports import Port, Streams
from fadeloop.errors import InputError, require
from fadeloop.testbench.scoreboard import Tolerance, allowances


@dataclass(frozen=True)
class Criterion:
    tolerance: Tolerance = 0
    min_sqnr_db: float | None = None

    def __post_init__(self) -> None:
        if (least := self.min_sqnr_db) is None:
            return
        require(isinstance(least, Real) and math.isfinite(least), "min_sqnr_db", least, "a number")
        if self.tolerance and not isinstance(self.tolerance, Mapping):
            raise InputError("a least SQNR takes the place of the tolerance; give one of them")

    @property
    def is_exact(self) -> bool:
        return not self.tolerance and self.min_sqnr_db is None

    def signal(self, name: str, port: Port) -> list[int]:
        """The numbers of the fields that an SQNR is of: the signed ones, or a port's only one."""
        judged_apart = self.min_sqnr_db is not None and isinstance(self.tolerance, Mapping)
        apart = (
            set(self.tolerance) if judged_apart and isinstance(self.tolerance, Mapping) else set()
        )
        return [
            number
            for number, each in enumerate(port.fields)
            if (each.signed or len(port.fields) == 1)
            and not apart & {each.name, f"{name}.{each.name}"}
        ]

    def limits(self, ports: Mapping[str, Port]) -> dict[str, dict[str, int]]:
        """In LSBs, for each field of each port. One that the SQNR judges has none."""
        limits = allowances(ports, self.tolerance)
        for name, port in ports.items() if self.min_sqnr_db is not None else ():
            for number in self.signal(name, port):
                limits[name][port.fields[number].name] = 1 << port.fields[number].bits
        return limits

    def tells_apart(self, ports: Mapping[str, Port], due: Streams, given: Streams) -> bool:
        """Whether a design that gave those beats would fail."""
        for name, limits in self.limits(ports).items():
            if len(due[name]) != len(given[name]):
                return True
            errors = np.abs(due[name] - given[name])
            if (errors > np.array([*limits.values()], float)).any():
                return True
            if self.min_sqnr_db is not None:
                fields = self.signal(name, ports[name])
                signal, error = (
                    np.square(each[:, fields], dtype=float).sum() for each in (due[name], errors)
                )
                if error * 10 ** (self.min_sqnr_db / 10) > signal:
                    return True
        return False
