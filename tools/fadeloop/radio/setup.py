"""Setting a radio up, and putting it back as it was whatever happens."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from fadeloop.errors import FadeloopError
from fadeloop.radio import attributes as at
from fadeloop.radio import leftovers, rates, signals
from fadeloop.radio.attributes import RX, TX, Attribute
from fadeloop.radio.device import Device, LostError, RefusedError
from fadeloop.systems.radio import LEAST_TX_GAIN_DB, USUAL_RX_GAIN_DB, Radio

_STAYS_OFF = (
    "The transmitter's oscillator was left off. To transmit again, write 0 to `powerdown` of "
    "ad9361-phy's output altvoltage1, or restart the board."
)
_BANDWIDTHS_HZ = 200_000, 40_000_000
_TONES = 8
_CORRECTIONS = {"calibscale": 1.0, "calibphase": 0.0, "calibbias": 0}


class Setup:
    """Of a radio's sides, RX or TX or both. Another program may have the other one.

    Each change is noted before it is made, so one that is cut short is undone too.
    """

    def __init__(self, device: Device, sides: tuple[str, ...], rate_hz: int) -> None:
        """Refuses a radio that another program would lose, and so far changes no setting."""
        self.device, self._sides, self._rate_hz = device, sides, rate_hz
        self.notes: list[str] = []
        self.has_transmitted = False
        self._undo: list[Callable[[], object]] = []
        self._others = [side for side in (RX, TX) if side not in sides]
        self._found = leftovers.survey(device)
        if not set(sides) <= set(self._found.idle):
            raise FadeloopError(
                f"{device.uri} is busy: another program is streaming through it. Close that "
                "program; if it lost its network, the radio is free again in about 70 s"
            )
        self.is_shared = not set(self._others) <= set(self._found.idle)
        if self.is_shared and not (rates.runs_at(device, rate_hz) and device[at.LOOPBACK] == "0"):
            raise FadeloopError(
                f"{device.uri} is busy: another program is streaming through it, at "
                f"{device[at.RATE]} samples a second or in loopback, and both sides share these. "
                "Close that program, or give its rate as radio.sample_rate_hz"
            )

    def on_leaving(self, undo: Callable[[], object]) -> None:
        self._undo.append(undo)

    def change(self, attribute: Attribute, value: object) -> None:
        self.on_leaving(partial(self.device.__setitem__, attribute, self.device[attribute]))
        try:
            self.device[attribute] = value
        except RefusedError:
            self._undo.pop()  # nothing has changed, and the old value may be refused as well
            raise

    def prepare(self) -> None:
        """Awake and silent, at the rate, and with none of the FPGA's filters and corrections."""
        device = self.device
        if was_idle := device[at.STATE] != "fdd":
            self.change(at.STATE, "alert")  # in which it takes settings, and sends nothing yet
        if mended := leftovers.mend(device, self._found):
            self.notes.append(mended)
        elif device[at.LOOPBACK] != "0":
            self.notes.append(f"{device.uri} was found in loopback, and is left so.")
        self.on_leaving(partial(leftovers.mark, device, self._sides, in_use=False))
        leftovers.mark(device, self._sides, in_use=True)
        if TX in self._sides:
            self._silence()
        elif was_idle:
            self.change(at.TX_OFF, 1)
        # Or each new rate and bandwidth would wake the oscillator for a calibration tone.
        if not device[at.CALIBRATION].startswith(leftovers.NO_CALIBRATION):
            self.change(at.CALIBRATION, leftovers.NO_CALIBRATION)
        if was_idle:
            self.change(at.STATE, "fdd")
        for side in self._sides:
            self._bypass_the_fpga(side)
        if not self.is_shared:
            self._change_rate()

    def receive(self, radio: Radio) -> None:
        """From the connector."""
        self.change(at.LOOPBACK, 0)
        self.change(at.RX_CARRIER, round(radio.carrier_hz))
        self.change(at.RX_BANDWIDTH, self._bandwidth_hz)
        self.change(at.GAIN_MODE, "manual")
        self.change(at.RX_GAIN, USUAL_RX_GAIN_DB if radio.rx_gain_db is None else radio.rx_gain_db)

    def transmit(self, radio: Radio) -> None:
        """Into the connector. Nothing else turns the transmitter on."""
        self.change(at.LOOPBACK, 0)
        self.change(at.TX_CARRIER, round(radio.carrier_hz))
        self.change(at.TX_BANDWIDTH, self._bandwidth_hz)
        self.device[at.TX_GAINS[0]] = radio.tx_gain_db
        self.has_transmitted = True
        self.device[at.TX_OFF] = 0
        self.device[at.CALIBRATION] = "tx_quad"  # once, now that the transmitter is as it will be

    def restore(self) -> list[str]:
        """Gives what the board refused. After a `LostError` it can be called again."""
        if self.has_transmitted and self._undo:
            self.device[at.TX_OFF] = 1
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
        return min(max(self._rate_hz, least), most)

    def _silence(self) -> None:
        """The oscillator is the one thing that is not put back: it stays off."""
        self.device[at.TX_OFF] = 1
        self.notes.append(_STAYS_OFF)
        for gain in filter(self.device.has, at.TX_GAINS):
            self.change(gain, LEAST_TX_GAIN_DB)
        # Between two buffers the DAC falls back to its tones. pyadi-iio changes `raw` too.
        for name in ("raw", "scale"):
            tones = (Attribute(TX, name, f"altvoltage{i}", True) for i in range(_TONES))
            for tone in filter(self.device.has, tones):
                self.change(tone, 0)

    def _bypass_the_fpga(self, side: str) -> None:
        device, output = self.device, side == TX
        device.reset_queue(side)
        self.on_leaving(partial(device.reset_queue, side))
        rate = Attribute(side, "sampling_frequency", "voltage0", output)
        if int(device[rate]) < int(device[at.RATE]) // 2:
            self.change(rate, device[at.RATE])
        for channel in ("voltage0", "voltage1"):
            for name, neutral in _CORRECTIONS.items():
                correction = Attribute(side, name, channel, output)
                if device.has(correction) and float(device[correction]) != neutral:
                    self.change(correction, neutral)

    def _change_rate(self) -> None:
        device, way_back = self.device, rates.way_back(self.device, self._rate_hz)

        def undo() -> None:
            # Another program may since have come.
            if not any(leftovers.is_in_use(device, side) for side in self._others):
                way_back()

        if rates.replaces_taps(device, self._rate_hz):
            self.notes.append("This rate needs the AD936x's FIR, so pyadi-iio's replaced its taps.")
        self.on_leaving(undo)
        rates.change_rate(device, self._rate_hz)


@contextmanager
def borrowed(device: Device, rate_hz: int, *sides: str) -> Iterator[Setup]:
    """With TX, turns the transmitter off. On leaving restores the rest, if need be reconnecting."""
    setup = Setup(device, sides, rate_hz)
    try:
        with signals.handling(signal.default_int_handler, signals.ENDINGS):
            setup.prepare()
            yield setup
    except BaseException as error:
        lost = isinstance(error, LostError) and error.uri == device.uri
        if trouble := _give_back(setup, lost=lost):
            raise FadeloopError(f"{str(error) or 'interrupted'}. {trouble}") from None
        if lost:
            off = " and its transmitter off" * (TX in sides)
            raise LostError(device.uri, f"{error}. Its settings are restored{off}") from None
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
