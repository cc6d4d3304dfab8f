"""The board wrapper's Verilog, in Verilator, in the place of the stock design's wires."""

import json
import math
import shutil
from collections.abc import Callable
from ctypes import CDLL, c_bool, c_double, c_uint32, c_uint64, c_void_p
from pathlib import Path

import numpy as np

from fadeloop.emulator.chip import Lanes
from fadeloop.emulator.interface import SYSTEM_CLOCK_HZ, Fabric
from fadeloop.hdl.ad936x import BlockBoardDesign
from fadeloop.hdl.ad936x.mailbox import COMMAND
from fadeloop.hdl.core import RegisterMap
from fadeloop.systems.modem import Modem
from fadeloop.testbench import designs, verilator
from fadeloop.testbench.cache import cached, source_digest

_HARNESS = Path(__file__).with_name("fpga.cpp")
_HEADROOM = 1.25
_REQUEST_CLOCKS = 100


class Fpga(Fabric):
    """Its calls release the GIL. It lives as long as the process, whose threads may be in it."""

    def __init__(self, held: Modem | BlockBoardDesign, tell: Callable[[str], None]) -> None:
        folder = _compiled(held, tell)
        needs = json.loads((folder / "needs.json").read_text())
        # More would only be idle, and slow to simulate.
        self._most_clocks_per_sample = _HEADROOM * needs["clocks_per_sample"]
        self._rest = _Rest(**needs["rest"])
        self._library = library = CDLL(str(folder / "model.so"))
        library.fpga_new.restype = c_void_p
        library.fpga_run.argtypes = [c_void_p, c_double, c_bool, c_uint64, *4 * [c_void_p]]
        library.fpga_set_gpio_out.argtypes = [c_void_p, c_uint32, c_uint32]
        self._model = c_void_p(library.fpga_new())

    def run(self, adc: Lanes, tx: Lanes, rate_hz: int) -> tuple[Lanes, Lanes]:
        clocks = min(SYSTEM_CLOCK_HZ / rate_hz, self._most_clocks_per_sample)
        at_rest = self._rest.lasts(clocks * len(adc))
        lanes = [*map(np.ascontiguousarray, (adc, tx)), *np.empty((2, *adc.shape), np.int16)]
        pointers = (each.ctypes.data for each in lanes)
        self._library.fpga_run(self._model, clocks, at_rest, len(adc), *pointers)
        return lanes[2], lanes[3]

    @property
    def is_idle(self) -> bool:
        return self._rest.is_off

    def reset_radio(self) -> None:
        self._library.fpga_reset_radio(self._model)

    def gpio_in(self) -> tuple[int, int]:
        words = (c_uint32 * 2)()
        self._library.fpga_gpio_in(self._model, words)
        return words[0], words[1]

    def set_gpio_out(self, adc_word: int, dac_word: int) -> None:
        self._rest.watch(adc_word, dac_word)
        self._library.fpga_set_gpio_out(self._model, adc_word, dac_word)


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


def _compiled(held: Modem | BlockBoardDesign, tell: Callable[[str], None]) -> Path:
    """A folder with the model and its figures. A modem's is found with no elaboration."""

    def make(folder: Path) -> None:
        design = designs.shipped(held) if isinstance(held, Modem) else held
        tell("Building the FPGA's model. A new design can take a minute.")
        shutil.copy(verilator.shared_library(design, _HARNESS), folder / "model.so")
        registers: RegisterMap
        if isinstance(design, BlockBoardDesign):
            # It has no pace to keep, and nothing of it shows unless it is routed.
            registers, clocks, control, settling = design.registers, math.inf, None, _REQUEST_CLOCKS
        else:
            assert isinstance(held, Modem)
            registers, settling = design.core.registers, design.longest_silence
            clocks = max(design.slowest_block / held.period_samples, held.clocks_per_sample)
            control = registers["control"].address
        rest = {
            "control": control,
            "command": registers["command"].address,
            "reset": registers["command"].masks["reset"],
            "settling_clocks": settling,
        }
        (folder / "needs.json").write_text(json.dumps({"clocks_per_sample": clocks, "rest": rest}))

    if isinstance(held, Modem):
        identity = f"{held.link.scenario.identity} {held.estimator}"
    else:
        identity = held.fingerprint
    return cached("emulator", (identity, source_digest(), verilator.toolchain()), make)
