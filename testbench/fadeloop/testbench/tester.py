"""The host's side of a BER tester's registers, and the tester's Verilog behind them."""

import shutil
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from fadeloop.cache import cached
from fadeloop.core.stretches import KEPT_STRETCHES, Counts
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x import BoardDesign, mailbox
from fadeloop.hdl.core import Accessor
from fadeloop.hdl.core.tester import RESULTS, TesterCore
from fadeloop.hdl.header import origin_of
from fadeloop.hdl.verilog import Design
from fadeloop.systems.tester.golden import Setting
from fadeloop.testbench import verilator
from fadeloop.testbench.cache import recipe_of
from fadeloop.testbench.harness import Simulation
from fadeloop.writing import naming

CLOCK_HZ = 100e6
"""The core's, on every board."""

_PATIENCE = 200  # clocks for each sample of a frame, which leaves room for a user's slow stage
_REQUEST_CLOCKS, _IDLE_CLOCKS = 8, 1000
_WIRES = {
    mailbox.STATUS_OFFSET: "adc_gpio_in",
    mailbox.COMMAND_OFFSET: "adc_gpio_out",
    mailbox.READ_DATA_OFFSET: "dac_gpio_in",
    mailbox.WRITE_DATA_OFFSET: "dac_gpio_out",
}


class Pace(NamedTuple):
    clocks_per_sample: float
    """From frame to frame."""
    bits_per_second: float
    """At `CLOCK_HZ` in a long run, with its gaps and its resets."""


class TesterHost:
    """`idle` lets a little time pass, and gives the fewest clocks that the core has had in it."""

    def __init__(self, core: TesterCore, box: mailbox.Mailbox, idle: Callable[[], int]) -> None:
        self.registers, self._idle = Accessor(core.registers, box.read, box.write), idle
        self._core, self._tester = core, core.tester

    def stretches(self, setting: Setting, first: int) -> Generator[Counts, None, None]:
        """The counts of each stretch from that one on. Closing it stops the core."""
        self.registers.switch()
        for name, value in self._settings(setting).items():
            self.registers[name] = value
        try:
            while True:
                self._check_settings(setting)
                for counts in self._while_kept(first):
                    yield counts
                    first += 1
        except GeneratorExit:
            self.registers.switch()
            self._check_settings(setting)
        except KeyboardInterrupt:
            with suppress(FadeloopError):
                self.registers.switch()
            raise

    def _while_kept(self, number: int) -> Iterator[Counts]:
        """Start there. The core does not wait, so this ends if it has written over the next."""
        registers = self.registers
        registers["bert_first"] = in_progress = number
        registers.start(bert=True)
        while True:
            if in_progress == number:
                self._await(number)
            registers["bert_shown"] = number % (KEPT_STRETCHES + 1)
            words = [registers[name] for name in RESULTS]
            in_progress = registers["bert_stretch"]
            if not 0 < in_progress - number <= KEPT_STRETCHES:
                return
            yield Counts.from_words(words)
            number += 1

    def _check_settings(self, setting: Setting) -> None:
        for name, value in self._settings(setting).items():
            if (read := self.registers[name]) != value:
                raise FadeloopError(
                    f"the tester's {name} register reads {read} after {value} was written; close "
                    "any other program that is using it"
                )

    def _settings(self, setting: Setting) -> dict[str, int]:
        chains = self._core.receiver.registers | self._core.transmitter.registers
        return {n: each.value for n, each in (chains | self._tester.registers(setting)).items()}

    def _await(self, number: int) -> None:
        """The end of that stretch, for as long as the core goes on sending frames."""
        registers, tester = self.registers, self._tester
        patience = max(_PATIENCE, 4 * tester.modem.clocks_per_sample) * tester.samples(1)
        clocks, sent = 0, None
        while registers["bert_stretch"] == number:
            clocks += self._idle()
            if clocks > patience:
                registers.snapshot()
                clocks, earlier, sent = 0, sent, registers["frames_sent"]
                if sent == earlier:
                    raise FadeloopError(
                        f"the tester has stopped in stretch {number}; close any other program "
                        "that is using it, and run `fadeloop verify`"
                    )


class SimulatedTester:
    """The board's Verilog, as the emulator runs it, but with no radio around it."""

    def __init__(self, core: TesterCore) -> None:
        self._clocks = 0
        self._tester, self._simulation = core.tester, Simulation(_compiled(core))
        self._simulation.evaluate()
        self.tick(1)
        self._simulation["aresetn"] = 1
        self.mailbox = mailbox.Mailbox(self._read, self._write)
        self.host = TesterHost(core, self.mailbox, lambda: self.tick(_IDLE_CLOCKS))

    def pace(self) -> Pace:
        """From stretches of one frame and of three, with so little noise that all are found."""
        tester, clocks = self._tester, []
        for frames in 1, 3:
            setting = Setting(tester.channel.snrs_db[1], 1, frames)
            before = self._clocks
            with closing(self.host.stretches(setting, 0)) as coming:
                next(coming)
                clocks.append(self._clocks - before)
        a_frame, frames = (clocks[1] - clocks[0]) / 2, tester.usual_frames
        a_stretch = clocks[0] + (frames - 1) * a_frame
        return Pace(a_frame / tester.slot, frames * tester.frame_bits * CLOCK_HZ / a_stretch)

    def close(self) -> None:
        self._simulation.close()

    def _read(self, offset: int) -> int:
        self.tick(1)
        return self._simulation[_WIRES[offset]]

    def _write(self, offset: int, word: int) -> None:
        self._simulation[_WIRES[offset]] = word
        self.tick(_REQUEST_CLOCKS)

    def tick(self, clocks: int) -> int:
        self._clocks += self._simulation.tick_until("aclk", "adc_valid", clocks)  # never high here
        return clocks


def _compiled(core: TesterCore) -> Path:
    """The model of its board. One that was built before is found with no elaboration."""
    modem = core.tester.modem

    def make(folder: Path) -> None:
        board = BoardDesign(Design("core", core, origin=origin_of(modem)))
        with naming(target := folder / "model.so"):
            shutil.copy(verilator.shared_library(board), target)

    return cached("tester", (*recipe_of(modem), verilator.toolchain()), make) / "model.so"
