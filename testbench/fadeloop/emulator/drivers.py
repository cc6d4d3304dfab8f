"""The board as the stock kernel's drivers present it: three IIO devices and their attributes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.chip import CRYSTAL_HZ, HIGHEST_RATE_HZ, MOST_RX_GAIN_DB, Chip, Side
from fadeloop.emulator.devices import (
    SWITCH,
    Attribute,
    Channel,
    Choice,
    Device,
    Range,
    allow,
    constant,
    inert,
    stored,
)
from fadeloop.emulator.dma import ALIGNMENT_BYTES
from fadeloop.emulator.interface import DAC_HALF, GPIO_OUT, Source

PHY, TRANSMIT, RECEIVE = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
REGISTERS = "direct_reg_access"
FACTS = {
    "hw_model": "Analog Devices PlutoSDR Rev.C (Z7010-AD9363A)",
    "hw_model_variant": "0",
    "hw_serial": "emulated",
    "ad9361-phy,model": "ad9363a",
    "ad9361-phy,xo_correction": str(CRYSTAL_HZ),
    "emulator": "fadeloop",
}

_DECIMALS, _DECIBELS = "{:f}", "{:f} dB"
_RX_PORTS = (
    "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P TX_MONITOR1 TX_MONITOR2 TX_MONITOR1_2"
)
_FPGA_FACTOR = 8
_BANDWIDTHS_HZ = 200_000, 20_000_000
_CRYSTAL_TOLERANCE = 200e-6
_IN_FPGA = 1 << 31
_CHIP_REGISTERS, _PRODUCT_ID = 0x400, {0x037: 0x0A}
_WORD = re.compile(r"0x[0-9a-f]{1,8}|0|[1-9][0-9]{0,9}", re.IGNORECASE)


def devices(board: EmulatedRadio) -> list[Device]:
    """A board's device1 is the Zynq's own ADC, which is left out."""
    chip_registers = bytearray(_PRODUCT_ID.get(each, 0) for each in range(_CHIP_REGISTERS))
    buffer = {"length_align_bytes": constant(ALIGNMENT_BYTES)}

    def debug(half: int | None) -> dict[str, Attribute]:
        return {REGISTERS: _RegisterAccess(board, half, chip_registers).attribute}

    loopback = {"loopback": stored(board.chip, "loopback", Range(0, 1, 2))}
    transmit = [*_lanes(board, "output", "le:S16/16>>0", DAC_HALF), *_tones(board)]
    receive = _lanes(board, "input", "le:S12/16>>0", 0)
    chip = board.chip
    paths = [replace(each, attributes=_awake(chip, each.attributes)) for each in _paths(chip)]
    sending = buffer | {"data_available": constant(0)}
    receiving = buffer | {"data_available": Attribute(board.await_blocks)}
    return [
        Device("iio:device0", PHY, paths, _awake(chip, _phy(chip)), loopback | debug(None)),
        Device("iio:device2", TRANSMIT, transmit, debug=debug(DAC_HALF), buffer=sending),
        Device("iio:device3", RECEIVE, receive, debug=debug(0), buffer=receiving),
    ]


def _awake(chip: Chip, attributes: Mapping[str, Attribute]) -> dict[str, Attribute]:
    """A chip that is asleep takes no setting but its state."""

    def guarded(attribute: Attribute) -> Attribute:
        def write(text: str) -> None:
            allow(chip.state != "sleep")
            attribute.write(text)

        return replace(attribute, write=write)

    return {
        name: each if name == "ensm_mode" else guarded(each) for name, each in attributes.items()
    }


class _RegisterAccess:
    """An address alone selects the register to read. With bit 31 it is one of axi_ad9361's."""

    def __init__(self, board: EmulatedRadio, half: int | None, chip_registers: bytearray) -> None:
        self._board, self._half, self._chip_registers = board, half, chip_registers
        self._address = 0
        self.attribute = Attribute(self._read, self._write)

    def _read(self) -> str:
        self._board.await_register()
        if (offset := self._offset()) is None:
            return f"0x{self._chip_registers[self._address]:X}"
        return f"0x{self._board.interface.read(offset):X}"

    def _write(self, text: str) -> None:
        words = text.split()
        allow(len(words) in (1, 2) and all(map(_WORD.fullmatch, words)))
        self._address, *values = (int(word, 0) & 0xFFFF_FFFF for word in words)
        for value in values:
            self._board.await_register()
            if (offset := self._offset()) is None:
                self._chip_registers[self._address] = value & 0xFF
            else:
                self._board.interface.write(offset, value)

    def _offset(self) -> int | None:
        """Within axi_ad9361, or None for a register of the chip."""
        if self._half is not None and self._address & _IN_FPGA:
            return self._half + (self._address & 0xFFFF)
        allow(self._address < _CHIP_REGISTERS)
        return None


def _offered(
    name: str, values: Range | Choice, make: Callable[[Callable], Attribute]
) -> dict[str, Attribute]:
    """An attribute, and the one that lists what it takes."""
    return {name: make(values), f"{name}_available": constant(values)}


def _phy(chip: Chip) -> dict[str, Attribute]:
    def path_rates(side: Side, names: str) -> Attribute:
        pair = "{}:{}".format
        return Attribute(lambda: " ".join(map(pair, names.split(), chip.path_rates_hz(side))))

    def fir() -> str:
        shape = f"{chip.fir_taps},{chip.fir_factor}"
        return f"FIR Rx: {shape} Tx: {shape}"

    def crystals() -> Range:
        margin = int(chip.xo_correction_hz * _CRYSTAL_TOLERANCE)
        return Range(chip.xo_correction_hz - margin, 1, chip.xo_correction_hz + margin, strict=True)

    states = Choice("sleep wait alert fdd pinctrl pinctrl_fdd_indep")
    calibrations = Choice("auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step")
    return {
        **_offered("ensm_mode", states, lambda parse: stored(chip, "state", parse)),
        **_offered("calib_mode", calibrations, lambda parse: stored(chip, "calibration", parse)),
        "xo_correction": Attribute(
            lambda: chip.xo_correction_hz, lambda text: chip.correct_crystal(crystals()(text))
        ),
        "xo_correction_available": Attribute(crystals),
        "filter_fir_config": Attribute(fir, chip.load_fir),
        "rx_path_rates": path_rates(chip.rx, "BBPLL ADC R2 R1 RF RXSAMP"),
        "tx_path_rates": path_rates(chip.tx, "BBPLL DAC T2 T1 TF TXSAMP"),
    }


def _paths(chip: Chip) -> list[Channel]:
    def oscillator(side: Side) -> Mapping[str, Attribute]:
        band = Range(325_000_000, 1, 3_800_000_000, strict=True)
        frequency = _offered("frequency", band, lambda parse: stored(side, "lo_hz", parse))
        return frequency | {"powerdown": stored(side, "powered_down", SWITCH)}

    def bandwidth(text: str) -> int:
        """The driver offers the AD9361's range, and clamps to the AD9363's with no error."""
        least, most = _BANDWIDTHS_HZ
        return min(max(Range(0, 1, 1 << 31, strict=True)(text), least), most)

    def baseband(side: Side, widest_hz: int, ports: str) -> dict[str, Attribute]:
        widths, first = Range(_BANDWIDTHS_HZ[0], 1, widest_hz), ports.split()[0]
        return {
            "sampling_frequency": Attribute(
                lambda: chip.rate_hz, lambda text: chip.set_rate(rates()(text))
            ),
            "sampling_frequency_available": Attribute(rates),
            "filter_fir_en": fir,
            **_offered("rf_bandwidth", widths, lambda _: stored(side, "bandwidth_hz", bandwidth)),
            **_offered("rf_port_select", Choice(ports), lambda parse: inert(first, parse)),
        }

    def rates() -> Range:
        return Range(int(chip.lowest_rate_hz), 1, HIGHEST_RATE_HZ)

    def rx_gain(parse: Callable) -> Attribute:
        return Attribute(
            lambda: _DECIBELS.format(chip.rx_gain_db), lambda text: chip.set_rx_gain(parse(text))
        )

    fir = Attribute(lambda: chip.fir_enabled, lambda text: chip.enable_fir(SWITCH(text)))
    modes = Choice("manual fast_attack slow_attack hybrid")
    tracked = "quadrature", "rf_dc_offset", "bb_dc_offset"
    rx = {
        **baseband(chip.rx, 56_000_000, _RX_PORTS),
        "rssi": Attribute(lambda: f"{chip.rssi_db:.2f} dB"),
        **_offered("hardwaregain", Range(-3, 1, MOST_RX_GAIN_DB), rx_gain),
        **_offered("gain_control_mode", modes, lambda parse: stored(chip, "gain_mode", parse)),
        **{f"{name}_tracking_en": inert(1, SWITCH) for name in tracked},
    }
    tx = baseband(chip.tx, 40_000_000, "A B") | _offered(
        "hardwaregain",
        Range(-89.75, 0.25, 0),
        lambda parse: stored(chip.tx, "gain_db", parse, _DECIBELS),
    )
    return [
        Channel("voltage0", "input", rx),
        Channel("voltage0", "output", tx | {"rssi": constant("0.00 dB")}),
        Channel("temp0", "input", {"input": constant(36_842)}),
        Channel("altvoltage0", "output", oscillator(chip.rx), "RX_LO"),
        Channel("altvoltage1", "output", oscillator(chip.tx), "TX_LO"),
        Channel("out", "input", {"voltage_filter_fir_en": fir}),
    ]


def _lanes(
    board: EmulatedRadio, direction: Literal["input", "output"], format: str, half: int
) -> list[Channel]:
    """Their lower rate sets bit 0 of a GPIO word, which the stock design gives to its FIR."""
    interface, gpio = board.interface, half + GPIO_OUT

    def rates() -> list[int]:
        return [board.chip.rate_hz, board.chip.rate_hz // _FPGA_FACTOR]

    def set_rate(text: str) -> None:
        factor = round(board.chip.rate_hz / Range(1, 1, HIGHEST_RATE_HZ)(text))
        allow(factor in (1, _FPGA_FACTOR))
        interface.write(gpio, interface.read(gpio) & ~1 | (factor > 1))

    shared = {
        "sampling_frequency": Attribute(lambda: rates()[interface.read(gpio) & 1], set_rate),
        "sampling_frequency_available": Attribute(lambda: "{} {} ".format(*rates())),
    }
    trim = Range(-2, 1e-6, 2)
    return [
        Channel(
            f"voltage{lane}",
            direction,
            shared
            | {"calibscale": inert(1, trim, _DECIMALS), "calibphase": inert(0, trim, _DECIMALS)},
            format=format,
        )
        for lane in range(2)
    ]


def _tones(board: EmulatedRadio) -> list[Channel]:
    interface = board.interface

    def frequency(text: str) -> int:
        return Range(0, 1, board.chip.rate_hz // 2)(text)

    enabled = Attribute(
        lambda: int(Source.DDS in interface.dac_sources),
        lambda text: interface.select(Source.DDS if SWITCH(text) else Source.ZERO),
    )
    channels = []
    for index, tone in enumerate(interface.tones):
        attributes = {
            "raw": enabled,
            "frequency": stored(tone, "frequency_hz", frequency),
            "phase": stored(tone, "phase_millidegrees", Range(0, 1, 360_000)),
            "scale": stored(tone, "scale", Range(-1, 1e-6, 1), _DECIMALS),
        }
        name = f"TX1_{'IQ'[index // 2]}_F{index % 2 + 1}"
        channels.append(Channel(f"altvoltage{index}", "output", attributes, name))
    return channels
