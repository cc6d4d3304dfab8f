"""The board wrapper's cocotb bench. It runs inside the simulator, and plays axi_ad9361's part.

It reads a Plan from its working folder, and leaves an Outcome there.
"""

import math
import random
from dataclasses import dataclass
from itertools import dropwhile
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.task import bridge, resume
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge

from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x import mailbox
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, LANE_BITS
from fadeloop.hdl.core.accessor import Accessor
from fadeloop.hdl.core.registers import RegisterMap
from fadeloop.testbench.core_driver import Case
from fadeloop.testbench.outcome import Bench, play

_ACLK_PS, _FASTEST_L_CLK_PS = 10_000, 16_276
_LANE = (1 << LANE_BITS) - 1
_GPIO = {
    mailbox.STATUS_OFFSET: "adc_gpio_in",
    mailbox.COMMAND_OFFSET: "adc_gpio_out",
    mailbox.READ_DATA_OFFSET: "dac_gpio_in",
    mailbox.WRITE_DATA_OFFSET: "dac_gpio_out",
}


@dataclass(frozen=True, kw_only=True)
class Plan:
    registers: RegisterMap
    case: Case
    sample_bits: int
    clocks_per_sample: float
    """Of aclk: a rate that the core can keep."""
    settling: int
    """Clocks after a reset for which the correlator is clearing its memories."""
    seed: int
    patience: int


class BoardBench(Bench):
    def __init__(self, dut: Any, plan: Plan) -> None:
        super().__init__("power-up")
        self._dut, self._plan, self._random = dut, plan, random.Random(plan.seed)
        self._mailbox = mailbox.Mailbox(resume(self._read), resume(self._write))
        self._core = Accessor(plan.registers, self._mailbox.read, self._mailbox.write)
        self._l_clk = Clock(dut.l_clk, _FASTEST_L_CLK_PS, "ps")

    async def run(self) -> None:
        dut = self._dut
        for name in ("aresetn", "adc_valid", "dac_valid", "adc_gpio_out", "dac_gpio_out"):
            dut[name].value = 0
        dut.l_rst.value = 1
        Clock(dut.aclk, _ACLK_PS, "ps").start(start_high=False)
        self._l_clk.start(start_high=False)
        await ClockCycles(dut.aclk, 4)
        dut.aresetn.value, dut.l_rst.value = 1, 0
        await self._check_pass_through()

        # 1R1T has a strobe on every clock. Then the fastest l_clk, with a strobe now and then.
        sample_ps = self._plan.clocks_per_sample * _ACLK_PS
        for period_ps in (2 * round(sample_ps / 2) + 734, _FASTEST_L_CLK_PS):
            every = math.ceil(sample_ps / period_ps)
            self._stage = f"the case with l_clk at {1e6 / period_ps:.2f} MHz"
            await self._change_rate(period_ps)
            try:
                await bridge(self._start)()
                await ClockCycles(dut.aclk, self._plan.settling)
                await self._stream(every)
                counters = await bridge(self._core.counters)()
                await bridge(self._mailbox.route)()
            except FadeloopError as error:
                return self._fail(str(error))
            for name in ("overflows", "underflows"):
                self._compare(f"the {name} counter", counters[name], 0)
            await ClockCycles(dut.l_clk, 4)
            await self._check_pass_through()  # with the core still at work
            if self.outcome.mismatches:
                break
        return None

    async def _check_pass_through(self) -> None:
        dut, lanes = self._dut, {"adc": "rx", "tx": "dac"}
        for _ in range(100):
            await FallingEdge(dut.l_clk)
            words = {source: self._random.getrandbits(2 * LANE_BITS) for source in lanes}
            for source, word in words.items():
                self._drive(source, word)
            dut.adc_valid.value = dut.dac_valid.value = self._random.getrandbits(1)
            await RisingEdge(dut.l_clk)
            for source, sink in lanes.items():
                self._compare(f"{sink}_data, passed through,", self._sense(sink), words[source])
        await FallingEdge(dut.l_clk)
        dut.adc_valid.value = dut.dac_valid.value = 0

    async def _change_rate(self, period_ps: int) -> None:
        """As a radio does: l_clk stops, comes back at another rate, and is reset."""
        dut = self._dut
        await bridge(self._core.start)()
        self._l_clk.stop()
        await ClockCycles(dut.aclk, 50)
        dut.l_rst.value = 1
        self._l_clk = Clock(dut.l_clk, period_ps, "ps")
        self._l_clk.start()
        await ClockCycles(dut.l_clk, 3)
        dut.l_rst.value, dut.dac_valid.value, dut.adc_valid.value = 0, 1, 1
        await ClockCycles(dut.l_clk, 40)  # which drains the crossings
        dut.dac_valid.value = dut.adc_valid.value = 0
        await ClockCycles(dut.l_clk, 4)

    def _start(self) -> None:
        self._compare("the wrapper's version", self._mailbox.version or 0, mailbox.VERSION)
        self._core.identify()
        for name, value in self._plan.case.settings.items():
            for tried in (value ^ 1, value) if name == "run" else (value,):
                self._core[name] = tried
                self._compare(f"the {name} register", self._core[name], tried)
        self._mailbox.route(records=True, transmitter=True)
        self._core.start(receive=True, transmit=True)

    async def _stream(self, every: int) -> None:
        """The records, with idle words wherever they come, and the first frame with no gap."""
        dut, case, bits = self._dut, self._plan.case, self._plan.sample_bits
        records = [word for record in case.records for word in record]
        top = (_LANE << LANE_BITS - bits & _LANE) * (1 << LANE_BITS | 1)
        frame = [word << LANE_BITS - bits & top for word in dropwhile(_is_zero, case.samples_out)]
        received: list[int] = []
        sent: list[int] = []
        samples = iter(case.samples_in)
        for _ in range(len(case.samples_in) + len(frame) + self._plan.patience):
            await FallingEdge(dut.l_clk)
            sample = next(samples, 0)
            self._drive("adc", sum(self._adc_lane(sample >> at) << at for at in (0, LANE_BITS)))
            self._drive("tx", self._random.getrandbits(2 * LANE_BITS))
            dut.adc_valid.value = dut.dac_valid.value = 1
            await RisingEdge(dut.l_clk)
            if word := self._sense("rx"):
                received.append(word)
            if (word := self._sense("dac")) or sent:
                sent.append(word)
            if every > 1:
                await FallingEdge(dut.l_clk)
                dut.adc_valid.value = dut.dac_valid.value = 0
                await ClockCycles(dut.l_clk, every - 1)
            if len(received) >= len(records) and len(sent) >= len(frame):
                break
        else:
            self._fail(f"only {len(received)} words of records and {len(sent)} samples came")
        await FallingEdge(dut.l_clk)
        dut.adc_valid.value = dut.dac_valid.value = 0
        for what, got, due in (("word", received, records), ("sample", sent, frame)):
            for index, words in enumerate(zip(got, due, strict=False)):
                self._compare(f"{what} {index} out", *words)

    def _adc_lane(self, sample: int) -> int:
        """A shorter sample is the top of the converter's, whose other bits must not matter."""
        spare = CONVERTER_BITS - self._plan.sample_bits
        return (sample << spare | self._random.getrandbits(spare)) & _LANE

    def _drive(self, name: str, word: int) -> None:
        self._dut[f"{name}_data_i"].value = word & _LANE
        self._dut[f"{name}_data_q"].value = word >> LANE_BITS

    def _sense(self, name: str) -> int:
        return self._known(f"{name}_data_i") | self._known(f"{name}_data_q") << LANE_BITS

    def _known(self, name: str) -> int:
        value = self._dut[name].value
        if value.is_resolvable:
            return int(value)
        self._fail(f"{name} is {value}")
        return 0

    async def _read(self, offset: int) -> int:
        await self._bus_delay()
        return self._known(_GPIO[offset])

    async def _write(self, offset: int, word: int) -> None:
        wire = self._dut[_GPIO[offset]]
        self._compare("the stock driver's bit", word & 1, int(wire.value) & 1)
        wire.value = word
        await self._bus_delay()
        # That driver may change its bit at any time.
        wire.value = word & ~1 | self._random.getrandbits(1)
        await RisingEdge(self._dut.aclk)

    async def _bus_delay(self) -> None:
        await ClockCycles(self._dut.aclk, self._random.randint(1, 4))


def _is_zero(word: int) -> bool:
    return not word


@cocotb.test()
async def matches_the_golden_model(dut: Any) -> None:
    await play(BoardBench, dut)
