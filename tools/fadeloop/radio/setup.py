"""Setting a radio up, and putting it back as it was whatever happens."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from fadeloop.errors import FadeloopError, require
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS
from fadeloop.radio import signals
from fadeloop.radio.device import PHY, RX, TX, Attribute, Device, LostError
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.radio import HIGHEST_RATE_HZ, LEAST_TX_GAIN_DB, LOWEST_RATE_HZ, Radio

RATE = Attribute(PHY, "sampling_frequency", "voltage0")
TX_OFF = Attribute(PHY, "powerdown", "altvoltage1", output=True)
LOOPBACK = Attribute(PHY, "loopback")
RX_CARRIER, TX_CARRIER = (Attribute(PHY, "frequency", f"altvoltage{i}", True) for i in range(2))
STAYS_OFF = (
    "The transmitter's oscillator was left off. To transmit again, write 0 to `powerdown` of "
    "ad9361-phy's output altvoltage1, or restart the board."
)
_CALIBRATION = Attribute(PHY, "calib_mode")
_FIR = Attribute(PHY, "voltage_filter_fir_en", "out")
_TX_GAINS = [Attribute(PHY, "hardwaregain", f"voltage{i}", output=True) for i in range(2)]

_CORE_CLOCK_HZ = 100e6
_LOWEST_WITHOUT_FIR_HZ = 2_084_000
_SAFE_RATE_HZ = 3_000_000  # with the chip's FIR or without
_RATE_TOLERANCE_HZ = 4  # a rate may read back a little low
_BANDWIDTHS_HZ = 200_000, 40_000_000
_TONES = 8
_USUAL_QUEUE = 4  # libiio's own; it cannot be read, and it outlasts our connection
_CORRECTIONS = {"calibscale": 1.0, "calibphase": 0.0, "calibbias": 0}


def check_suits(scenario: GridScenario, *, finds_frames: bool) -> None:
    bits, most = scenario.adc.bits, CONVERTER_BITS
    require(bits <= most, "adc.bits", bits, f"at most {most} on an AD936x")
    has_timing = scenario.receiver.synchronise or not finds_frames
    require(has_timing, "receiver.synchronise", False, "true, for frames to be found on a radio")


def sample_rate(scenario: GridScenario, *, through_core: bool) -> int:
    most = HIGHEST_RATE_HZ
    if through_core:
        most = min(most, _CORE_CLOCK_HZ / scenario.hardware.clocks_per_sample)
    rate_hz = scenario.radio.sample_rate_hz
    rate_hz = rate_hz or max(min(scenario.waveform.sample_rate_hz, most), LOWEST_RATE_HZ)
    need = f"at most {most:g} for a core with this hardware.clocks_per_sample"
    require(rate_hz <= most, "radio.sample_rate_hz", rate_hz, need)
    return int(rate_hz)


class Setup:
    """Each change is noted before it is made, so one that is cut short is undone too."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.notes: list[str] = []
        self.has_transmitted = False
        self._undo: list[Callable[[], None]] = []

    def on_leaving(self, undo: Callable[[], None]) -> None:
        self._undo.append(undo)

    def change(self, attribute: Attribute, value: object) -> None:
        self.on_leaving(partial(self.device.__setitem__, attribute, self.device[attribute]))
        self.device[attribute] = value

    def silence(self) -> None:
        """The oscillator is the one thing that is not put back: it stays off."""
        self.device[TX_OFF] = 1
        # Or each new rate and bandwidth would wake the oscillator for a calibration tone, or fail.
        self.change(_CALIBRATION, "manual_tx_quad")
        for gain in filter(self.device.has, _TX_GAINS):
            self.change(gain, LEAST_TX_GAIN_DB)

    def pass_samples(self, rate_hz: int) -> None:
        """At that rate, and through none of the FPGA's own filters and corrections."""
        device = self.device
        if device.mailbox.version is not None:
            device.mailbox.route()  # a run that was killed may have left the core in the path
        if device[mode := Attribute(PHY, "ensm_mode")] != "fdd":
            self.change(mode, "fdd")
        for stream, output in ((RX, False), (TX, True)):
            rate = Attribute(stream, "sampling_frequency", "voltage0", output)
            if int(device[rate]) < int(device[RATE]) // 2:
                self.change(rate, device[RATE])
            for channel in ("voltage0", "voltage1"):
                for name, neutral in _CORRECTIONS.items():
                    correction = Attribute(stream, name, channel, output)
                    if device.has(correction) and float(device[correction]) != neutral:
                        self.change(correction, neutral)
        self._change_rate(rate_hz)

    def receive(self, radio: Radio) -> None:
        """From the connector."""
        self.change(LOOPBACK, 0)
        self.change(RX_CARRIER, round(radio.carrier_hz))
        self.change(Attribute(PHY, "rf_bandwidth", "voltage0"), self._bandwidth_hz)
        self.change(Attribute(PHY, "gain_control_mode", "voltage0"), "manual")
        self.change(Attribute(PHY, "hardwaregain", "voltage0"), radio.rx_gain_db)

    def loop(self, radio: Radio, *, rf_cable: bool) -> None:
        """Bring what is sent back to the receiver. Only the cable needs the transmitter."""
        # Between two buffers the DAC falls back to its tones. pyadi-iio changes `raw` too.
        for name in ("raw", "scale"):
            tones = (Attribute(TX, name, f"altvoltage{i}", True) for i in range(_TONES))
            for tone in filter(self.device.has, tones):
                self.change(tone, 0)
        if not rf_cable:
            self.change(LOOPBACK, 1)
            return
        self.receive(radio)
        self.change(TX_CARRIER, round(radio.carrier_hz))
        self.change(Attribute(PHY, "rf_bandwidth", "voltage0", True), self._bandwidth_hz)
        self.device[_TX_GAINS[0]] = radio.tx_gain_db
        self.has_transmitted = True
        self.device[TX_OFF] = 0
        self.device[_CALIBRATION] = "tx_quad"  # once, now that the transmitter is as it will be

    def restore(self) -> list[str]:
        """Gives what the board refused. After a `LostError` it can be called again."""
        self.device[TX_OFF] = 1
        self.device.stop_streams()
        refusals = []
        while self._undo:
            try:
                self._undo[-1]()
            except LostError:
                raise
            except FadeloopError as error:
                refusals.append(str(error))
            self._undo.pop()
        return refusals

    @property
    def _bandwidth_hz(self) -> int:
        least, most = _BANDWIDTHS_HZ
        return min(max(int(self.device[RATE]), least), most)

    def _change_rate(self, rate_hz: int) -> None:
        """The chip's taps cannot be read, so they are replaced only for a rate that needs some."""
        device = self.device
        old_hz, had_filter = int(device[RATE]), device[_FIR] == "1"
        needs_filter = rate_hz < _LOWEST_WITHOUT_FIR_HZ
        if needs_filter and had_filter:
            self.notes.append("This rate needs the AD936x's FIR, so pyadi-iio's replaced its taps.")
            self.on_leaving(partial(device.load_filter, old_hz))
        else:
            self.on_leaving(partial(self._put_rate, old_hz, had_filter))
        if needs_filter:
            device.load_filter(rate_hz)
        else:
            self._put_rate(rate_hz, False)
        if abs((got_hz := int(device[RATE])) - rate_hz) > _RATE_TOLERANCE_HZ:
            raise FadeloopError(
                f"{device.uri} runs at {got_hz} samples a second, not {rate_hz}; "
                "choose another radio.sample_rate_hz"
            )

    def _put_rate(self, rate_hz: int, with_filter: bool) -> None:
        device = self.device
        if (device[_FIR] == "1") != with_filter:
            device[RATE] = _SAFE_RATE_HZ
            device[_FIR] = int(with_filter)
        device[RATE] = rate_hz


@contextmanager
def borrowed(device: Device) -> Iterator[Setup]:
    """Turns the transmitter off, and on leaving restores the rest, if need be by reconnecting."""
    setup = Setup(device)
    try:
        with signals.handling(signal.default_int_handler, signals.ENDINGS):
            setup.silence()
            setup.on_leaving(partial(device.set_queue, _USUAL_QUEUE))
            yield setup
    except BaseException as error:
        lost = isinstance(error, LostError)
        trouble = _give_back(setup, lost=lost)
        if trouble:
            raise FadeloopError(f"{str(error) or 'interrupted'}. {trouble}") from None
        if lost:
            raise LostError(f"{error}. Its settings are restored and its transmitter off") from None
        raise
    if trouble := _give_back(setup, lost=False):
        raise FadeloopError(trouble)


def _give_back(setup: Setup, *, lost: bool) -> str | None:
    """A sentence on what could not be done."""
    with signals.handling(signal.SIG_IGN, signals.STOPS):
        for afresh in (True,) if lost else (False, True):
            try:
                if afresh:
                    setup.device.reconnect()
                refusals = setup.restore()
            except FadeloopError:
                continue
            return f"A setting was not restored: {refusals[0]}" if refusals else None
    danger = ", and it may still be transmitting" * setup.has_transmitted
    return f"The settings of {setup.device.uri} could not be restored{danger}: switch it off and on"
