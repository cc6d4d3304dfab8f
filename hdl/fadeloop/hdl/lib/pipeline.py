"""Pipelines, written stage by stage."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory

from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.arithmetic import (
    overflows,
    plus_or_minus,
    rounded,
    unbiased,
    window_step,
    wire,
)

PARTS = ("real", "imag")


def named(port: Any, name: str) -> Any:
    """A memory's port, whose wires would otherwise all be `port__data` and the like."""
    for member in ("addr", "data", "en"):
        if isinstance(signal := Value.cast(getattr(port, member)), Signal):
            signal.name = f"{name}_{member}"
    return port


class Pipeline:
    """Named values that move on by one stage at each clock on which `advance` is high.

    Read a value as `pipeline["name"]`. One from an earlier stage is delayed to the present stage,
    so never read one inside `m.If`, or its delay would take on that condition. Values whose names
    end in "valid" are reset. In the Verilog, `real_s3` is the value "real" at stage 3.

    Args:
        m: The Amaranth module to add the logic to.
        advance: The signal that lets the values move. `drive` drives it.
        values: The values of the first stage, by name.
    """

    def __init__(self, m: Module, advance: Value, **values: Any) -> None:
        self._m, self.advance, self.stage = m, advance, 0
        self._values: dict[str, tuple[int, Any]] = {}
        self._overflows: list[Value] = []
        self.add(**values)

    def add(self, **values: Any) -> None:
        """Name some `values` that belong to the present stage."""
        self._values |= {name: (self.stage, value) for name, value in values.items()}

    def clock(self, **values: Any) -> None:
        """Register these named `values`, and move on to the next stage."""
        self.stage += 1
        self.add(
            **{name: self._register(name, self.stage, value) for name, value in values.items()}
        )

    def read(self, name: str, memory: Memory, address: Value) -> None:
        """Read a memory. The word belongs to the next stage."""
        port = named(memory.read_port(), name)
        self._m.d.comb += [port.addr.eq(address), port.en.eq(self.advance)]
        self._values[name] = self.stage + 1, port.data

    def quantize(
        self,
        fraction_bits: int,
        format: Format,
        names: tuple[str, ...] = PARTS,
        *,
        biased: bool = False,
        limiter: bool = False,
    ) -> None:
        """Round and then limit some values, in two stages, as `Format.quantize` does.

        Saturation takes no LUTs: one register's reset input gives the least value, and the next
        one's set input the greatest.

        Args:
            fraction_bits: The fraction bits that the values have now.
            format: The format that they are to have.
            names: Which values.
            biased: An earlier adder has already added the rounding's bias to them.
            limiter: They are meant to saturate, so `saturated` rises only if they wrap.
        """
        shift, bits = fraction_bits - format.fraction_bits, format.bits
        saturates, first = format.overflow == "saturate", {}
        for name in names:
            value = (unbiased if biased else rounded)(self[name], shift, format.rounding)
            value |= Const(0, signed(bits))
            value = wire(self._m, f"{name}_rounded", value)
            overflow = first[f"{name}_overflow"] = overflows(value, bits)
            cleared = Cat(Mux(overflow & value[-1], 0, value[: bits - 1]), value[-1])
            first[name] = (cleared if saturates else value)[:bits].as_signed()
        self.clock(**first)
        flags = {name: self[f"{name}_overflow"] for name in names}
        if "valid" in self._values and not (limiter and saturates):
            self._overflows.append(self["valid"] & Cat(flags.values()).any())
        second = {name: self[name] for name in names}
        if saturates:
            for name, value in second.items():
                filled = Mux(flags[name] & ~value[-1], format.largest, value[:-1])
                second[name] = Cat(filled[: bits - 1], value[-1]).as_signed()
        self.clock(**second)

    def accumulate(
        self, name: str, most: int, bias: int, continues: Value, term: Value, subtract: Any = None
    ) -> Value:
        """A running sum with this stage's term, from the bias. The next stage should register it.

        Unless it `continues`, the sum starts afresh after this term. The register's own set and
        reset inputs see to that, which leaves one LUT for each bit.
        """
        carried = Signal(range(-most, most + bias + 1), name=f"{name}_carried", reset_less=True)
        total = carried + term if subtract is None else plus_or_minus(carried, term, subtract)
        total = wire(self._m, f"{name}_sum", total[: len(carried)].as_signed())
        with self._m.If(self.advance):
            self._m.d.sync += carried.eq(Mux(continues, total, bias))
        return total

    @property
    def saturated(self) -> Value:
        """High for one clock when a valid value overflows in any `quantize` so far."""
        return self.advance & Cat(self._overflows).any()

    def windows(self, start: Value, **widths: int) -> None:
        """Cut so many bits from each of these values, from bit `start` up.

        There is a stage for every two bits of `start`. Left to shift in one, Yosys spends half as
        many LUTs again.
        """
        self.add(window_start=start)
        for low in reversed(range(0, max(len(start), 2), 2)):
            start = self["window_start"]
            steps = {n: window_step(self[n], start, low, width) for n, width in widths.items()}
            if low and low == len(start) - 1:
                self.add(**{name: wire(self._m, name, step) for name, step in steps.items()})
            else:
                self.clock(**steps)

    def drive(self, source: Any, names: tuple[str, ...] = PARTS) -> None:
        """Put the values of these `names` on the stream `source`, whose ready stalls them all."""
        self._m.d.comb += [
            source.payload.eq(Cat(self[name] for name in names)),
            source.valid.eq(self["valid"]),
            self.advance.eq(source.ready | ~source.valid),
        ]

    def __getitem__(self, name: str) -> Any:
        return self._delayed(name, reset=False)

    def by_flip_flops(self, name: str) -> Any:
        """Read a value of a few stages ago. A reset keeps its delay out of the scarcer LUTs."""
        return self._delayed(name, reset=True)

    def _delayed(self, name: str, *, reset: bool) -> Any:
        stage, value = self._values[name]
        assert stage <= self.stage, f"{name} is not ready until the next stage"
        for later in range(stage + 1, self.stage + 1):
            value = self._register(name, later, value, reset=reset)
        self._values[name] = self.stage, value
        return value

    def _register(self, name: str, stage: int, value: Any, *, reset: bool = False) -> Any:
        reset_less = not (reset or name.endswith("valid"))
        register = Signal(value.shape(), name=f"{name}_s{stage}", reset_less=reset_less)
        with self._m.If(self.advance):
            self._m.d.sync += register.eq(value)
        return register
