"""Pipelines, written stage by stage."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib.memory import Memory

from fadeloop.fixed.format import Format
from fadeloop.hdl.arithmetic import limited, rounded

PARTS = ("real", "imag")


class Pipeline:
    """Named values that move on one stage with each clock on which `advance` is high.

    Reading a value from an earlier stage delays it to the present one. Only values whose names end
    in "valid" are reset. Never read one inside `m.If`: its delay would take on that condition.
    """

    def __init__(self, m: Module, advance: Value, **values: Any) -> None:
        self._m, self.advance, self.stage = m, advance, 0
        self._values: dict[str, tuple[int, Any]] = {}
        self.add(**values)

    def add(self, **values: Any) -> None:
        """Name values that belong to the present stage."""
        self._values |= {name: (self.stage, value) for name, value in values.items()}

    def clock(self, **values: Any) -> None:
        """Register these values, and move on to the next stage."""
        self.stage += 1
        self.add(**{name: self._register(name, value) for name, value in values.items()})

    def read(self, name: str, memory: Memory, address: Value) -> None:
        """Read a memory. The word belongs to the next stage."""
        port = memory.read_port()
        self._m.d.comb += [port.addr.eq(address), port.en.eq(self.advance)]
        self._values[name] = self.stage + 1, port.data

    def quantize(self, fraction_bits: int, format: Format, names: tuple[str, ...] = PARTS) -> None:
        """Round and then limit these values, in two stages."""
        shift = fraction_bits - format.fraction_bits
        self.clock(**{name: rounded(self[name], shift, format.rounding) for name in names})
        self.clock(**{name: limited(self[name], format) for name in names})

    def drive(self, source: Any, names: tuple[str, ...] = PARTS) -> None:
        """End in a stream, whose back-pressure then holds the whole pipeline."""
        self._m.d.comb += [
            source.payload.eq(Cat(self[name] for name in names)),
            source.valid.eq(self["valid"]),
            self.advance.eq(source.ready | ~source.valid),
        ]

    def __getitem__(self, name: str) -> Any:
        stage, value = self._values[name]
        assert stage <= self.stage, f"{name} is not ready until the next stage"
        for _ in range(self.stage - stage):
            value = self._register(name, value)
        self._values[name] = self.stage, value
        return value

    def _register(self, name: str, value: Any) -> Any:
        register = Signal(value.shape(), name=name, reset_less=not name.endswith("valid"))
        with self._m.If(self.advance):
            self._m.d.sync += register.eq(value)
        return register
