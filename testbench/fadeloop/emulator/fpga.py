"""The board wrapper's Verilog, in Verilator, in the place of the stock design's wires."""

import json
import math
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fadeloop.cache import cached
from fadeloop.emulator.chip import Lanes
from fadeloop.emulator.interface import SYSTEM_CLOCK_HZ, Fabric
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.hdl.ad936x.mailbox import COMMAND
from fadeloop.hdl.core.counting import round_clocks
from fadeloop.systems.modem import Modem
from fadeloop.testbench import designs, verilator
from fadeloop.testbench.cache import recipe_of, source_digest
from fadeloop.testbench.harness import Simulation
from fadeloop.writing import naming, write_file

_HEADROOM = 1.25
_REQUEST_CLOCKS = 100
_RESET_SAMPLES, _WAKING_CLOCKS = 16, 4


class Fpga(Fabric):
    """Its calls release the GIL. It lives as long as the process, whose threads may be in it."""

    def __init__(self, held: Modem | BoardDesign, tell: Callable[[str], None]) -> None:
        folder = _compiled(held, tell)
        needs = json.loads((folder / "needs.json").read_text())
        # More would only be idle, and slow to simulate.
        self._most_clocks_per_sample = _HEADROOM * needs["clocks_per_sample"]
        self._rest = _Rest(**needs["rest"])
        self._round_clocks, self._skipped_clocks = needs["round_clocks"], 0
        self._model = model = Simulation(folder / "model.so")
        # With one channel each way, the CMOS interface has a sample on every l_clk.
        model["adc_valid"] = model["dac_valid"] = 1
        self.reset_radio()
        model["aresetn"] = 1

    def run(self, adc: Lanes, tx: Lanes, rate_hz: int) -> tuple[Lanes, Lanes]:
        clocks = min(SYSTEM_CLOCK_HZ / rate_hz, self._most_clocks_per_sample)
        return self._sample(adc, tx, clocks, self._rest.lasts(clocks * len(adc)))

    @property
    def is_idle(self) -> bool:
        return self._rest.is_off

    def reset_radio(self) -> None:
        silence = np.zeros((_RESET_SAMPLES, 2), np.int16)
        self._model["l_rst"] = 1
        self._sample(silence, silence, clocks=2, at_rest=False)
        self._model["l_rst"] = 0

    def gpio_in(self) -> tuple[int, int]:
        return self._model["adc_gpio_in"], self._model["dac_gpio_in"]

    def set_gpio_out(self, adc_word: int, dac_word: int) -> None:
        self._rest.watch(adc_word, dac_word)
        if self._skipped_clocks:
            self._wake()
        self._model["adc_gpio_out"], self._model["dac_gpio_out"] = adc_word, dac_word

    def _wake(self) -> None:
        """Leave the logic as if its clock had never stopped.

        The synchronisers would be up to date, and the counters at the same turn of their round.
        """
        into_round = (self._skipped_clocks - _WAKING_CLOCKS) % self._round_clocks
        for _ in range(_WAKING_CLOCKS + into_round):
            self._model.ticker("aclk")()
        self._skipped_clocks = 0

    def _sample(self, adc: Lanes, tx: Lanes, clocks: float, at_rest: bool) -> tuple[Lanes, Lanes]:
        """With so many periods of the core's clock to each of the radio's."""
        given = np.hstack([adc, tx]).T.astype(np.uint16).astype(np.uint64, order="C")
        made = np.empty_like(given)
        inputs = dict(zip(_lanes("adc", "tx"), given, strict=True))
        outputs = dict(zip(_lanes("rx", "dac"), made, strict=True))
        periods = self._model.sample("l_clk", "aclk", clocks, inputs, outputs, rests=at_rest)
        self._skipped_clocks += periods if at_rest else 0
        rx, dac = (each.T.astype(np.int16, order="C") for each in (made[:2], made[2:]))
        return rx, dac


def _lanes(*paths: str) -> list[str]:
    return [f"{path}_data_{part}" for path in paths for part in "iq"]


class _Rest:
    """Watches the mailbox, to know when the core's clock can stop with no effect on anything.

    That is when no path is routed to the core, it has not been switched on since its last reset,
    and it has had the time to answer the last request and to settle.
    """

    def __init__(self, control: int | None, command: int, reset: int, settling_clocks: int) -> None:
        self._control, self._command, self._reset = control, command, reset
        self._clocks_left = self._settling_clocks = settling_clocks
        self._toggle = 0
        self._routed = self._switched_on = self._used = False

    def watch(self, adc_word: int, dac_word: int) -> None:
        request = COMMAND.from_bits(adc_word % (1 << COMMAND.size))
        if request.toggle != self._toggle and request.write:
            word, address = dac_word & ~1 | request.data_bit_0, request.address & ~3
            if address == self._control:
                self._switched_on = bool(word)
            if address == self._command and word & self._reset:
                self._used = False
            self._used |= self._switched_on
        self._toggle, self._routed = request.toggle, bool(request.records or request.transmitter)
        self._clocks_left = self._settling_clocks

    @property
    def is_off(self) -> bool:
        return not (self._routed or self._switched_on)

    def lasts(self, clocks: float) -> bool:
        """Whether these next clocks can be skipped."""
        if self._routed or self._used:
            return False
        settled = self._clocks_left <= 0
        self._clocks_left -= round(clocks)
        return settled


def _compiled(held: Modem | BoardDesign, tell: Callable[[str], None]) -> Path:
    """A folder with the model and its figures. A modem's is found with no elaboration."""

    def make(folder: Path) -> None:
        design = designs.shipped(held) if isinstance(held, Modem) else held
        tell("Building the FPGA's model. A new design can take a minute.")
        with naming(target := folder / "model.so"):
            shutil.copy(verilator.shared_library(design), target)
        # A block has no pace to keep, and nothing of it shows unless it is routed.
        registers, clocks, control, settling = design.registers, math.inf, None, _REQUEST_CLOCKS
        if design.core:
            assert isinstance(held, Modem)
            clocks = max(design.slowest_block / held.period_samples, held.clocks_per_sample)
            control, settling = registers["control"].address, design.longest_silence
        rest = {
            "control": control,
            "command": registers["command"].address,
            "reset": registers["command"].masks["reset"],
            "settling_clocks": settling,
        }
        a_round = round_clocks(each.bits for each in registers.of_kind("counter"))
        needs = {"clocks_per_sample": clocks, "rest": rest, "round_clocks": a_round or 1}
        write_file(folder / "needs.json", json.dumps(needs))

    recipe = recipe_of(held) if isinstance(held, Modem) else (held.fingerprint, source_digest())
    return cached("emulator", (*recipe, verilator.toolchain()), make)
