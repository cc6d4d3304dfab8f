"""A sounding through a cable: it sets the receiver's gain and tuning, and is reported."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from fadeloop.errors import FadeloopError
from fadeloop.radio import attributes as at
from fadeloop.radio.device import STALE_SAMPLES, Device, RefusedError
from fadeloop.radio.setup import Setup
from fadeloop.radio.sounding import Response, Sounding
from fadeloop.systems.radio import AirInterface

_MOST_STEPS = 6
_NEAR_ENOUGH_DB, _STEP_WHEN_CLIPPING_DB = 0.6, 15
_LEVEL_TOLERANCE_DB, _NOTABLE_DROOP_DB = 3.0, 1.0
_MOST_CLIPPED, _MOST_OFFSET_PPM = 1e-3, 0.05
_WIDEST_EDGE, _NARROWEST_EDGE = 0.42, 0.05


@dataclass(frozen=True)
class Cable:
    """What was measured, with the gains as they were left."""

    tx_gain_db: float
    rx_gain_db: int
    level_dbfs: float
    level_error_db: float
    """Over the level that was sent."""
    clipped: float
    """The fraction of the samples."""
    snr_db: float
    evm_percent: float
    droop_db: float
    offset_hz: float
    """Of the sender's carrier from the receiver's, before the receiver was retuned."""
    faults: tuple[str, ...]
    """What is wrong with the level, each with the way out."""

    def __str__(self) -> str:
        retuned = f" The receiver was retuned by {self.offset_hz:,.0f} Hz." * bool(self.offset_hz)
        return (
            f"With gains of {self.tx_gain_db:g} dB to send and {self.rx_gain_db} dB to receive, "
            f"the level is {self.level_dbfs:.1f} dBFS and {self.clipped:.1%} of the samples clip. "
            f"The cable's own SNR is {self.snr_db:.1f} dB, its EVM {self.evm_percent:.1f} % and "
            f"its droop {self.droop_db:.1f} dB.{retuned}"
        )

    def causes(self, snr_db: float) -> list[str]:
        """Why a point at this SNR may have more errors through the cable than without it."""
        causes = list(self.faults)
        if (cost_db := 10 * math.log10(1 + 10 ** ((snr_db - self.snr_db) / 10))) >= 0.1:
            causes.append(
                f"the cable's own SNR of {self.snr_db:.1f} dB takes {cost_db:.1f} dB from it"
                + "; raise radio.tx_gain_db, or use less attenuation" * (not self.faults)
            )
        if self.droop_db > _NOTABLE_DROOP_DB:
            causes.append(f"the band droops by {self.droop_db:.1f} dB")
        return causes


def sounding_for(air: AirInterface) -> Sounding:
    return Sounding(min(max(air.band_edge, _NARROWEST_EDGE), _WIDEST_EDGE), air.backoff_db)


def hear(device: Device, sounding: Sounding) -> Response | None:
    device.listen(STALE_SAMPLES + sounding.length, queued=2)
    return sounding.measure(device.read()[STALE_SAMPLES:])


def calibrate(sender: Device, receiver: Setup, air: AirInterface) -> Cable:
    """Plays the sounding, and adjusts the receiver to it."""
    radio, device, sounding = air.radio, receiver.device, sounding_for(air)
    sender.send(sounding.samples)
    measure = partial(hear, device, sounding)
    if not (found := measure()) and radio.rx_gain_db is None:
        device[at.RX_GAIN] = round(device.limits(at.RX_GAIN)[1])
        found = measure()
    cable = found and adjust(receiver, air, found, measure, retunes=sender is not device)
    if not cable:
        who = "it" if sender is device else sender.uri
        raise FadeloopError(
            f"{device.uri} hears nothing of what {who} sends, or less of it than of noise, "
            f"with gains of {radio.tx_gain_db:g} and {float(device[at.RX_GAIN]):g} dB; check the "
            "cable, and raise radio.tx_gain_db"
        )
    return cable


def adjust(
    receiver: Setup,
    air: AirInterface,
    first: Response,
    measure: Callable[[], Response | None],
    *,
    retunes: bool,
) -> Cable | None:
    """Brings a sounding that was heard to the size and carrier that it was sent with, if it can.

    It measures again after each change. None if the sounding is gone by then.
    """
    device, found = receiver.device, first
    least, most = device.limits(at.RX_GAIN)
    gain_db = round(float(device[at.RX_GAIN]))
    for _ in range(_MOST_STEPS if air.radio.rx_gain_db is None else 0):
        if (wanted := round(min(max(gain_db + _step_db(found), least), most))) == gain_db:
            break
        device[at.RX_GAIN] = gain_db = wanted
        if not (again := measure()):
            return None
        found = again

    offset_hz, carrier_hz = 0.0, air.radio.carrier_hz
    for retune in (_correct_crystal, _move_carrier) if retunes else ():
        error = found.offset * int(device[at.RATE]) / carrier_hz
        if abs(error) > _MOST_OFFSET_PPM / 1e6:
            offset_hz = offset_hz or error * carrier_hz
            retune(receiver, error)
            if not (again := measure()):
                return None
            found = again
    return Cable(
        tx_gain_db=air.radio.tx_gain_db,
        rx_gain_db=gain_db,
        level_dbfs=found.level_dbfs,
        level_error_db=found.gain_db,
        clipped=found.clipped,
        snr_db=found.snr_db,
        evm_percent=found.evm_percent,
        droop_db=found.droop_db,
        offset_hz=offset_hz,
        faults=_faults(found, air),
    )


def _step_db(found: Response) -> float:
    if found.gain_db > _NEAR_ENOUGH_DB and found.clipped > 0.5:  # which hides the true level
        return -found.gain_db - _STEP_WHEN_CLIPPING_DB
    return -found.gain_db if abs(found.gain_db) > _NEAR_ENOUGH_DB else 0


def _correct_crystal(setup: Setup, error: float) -> None:
    """One crystal gives both the carrier and the sample clock, so this mends both.

    It gives the transmitter's too, and so is left alone while another program is sending.
    """
    if setup.device.has(at.CRYSTAL) and not setup.device.is_streaming(at.TX):
        wanted_hz = round(int(setup.device[at.CRYSTAL]) / (1 + error))
        with suppress(RefusedError):  # a fixed reference, or an error beyond its range
            setup.change(at.CRYSTAL, wanted_hz)


def _move_carrier(setup: Setup, error: float) -> None:
    setup.change(at.RX_CARRIER, round(int(setup.device[at.RX_CARRIER]) * (1 + error)))


def _faults(found: Response, air: AirInterface) -> tuple[str, ...]:
    is_loud, faults = found.gain_db > 0, []
    way_out = "leave radio.rx_gain_db out, and it is set for you"
    if air.radio.rx_gain_db is None:
        way_out = f"{'lower' if is_loud else 'raise'} radio.tx_gain_db"
    if abs(found.gain_db) > _LEVEL_TOLERANCE_DB:
        how = f"{abs(found.gain_db):.0f} dB too {'high' if is_loud else 'low'}"
        faults.append(f"the level is {how}; {way_out}")
    if found.clipped > _MOST_CLIPPED:
        faults.append(
            f"{found.clipped:.1%} of the samples clip" + "; raise adc.backoff_db" * (not faults)
        )
    return tuple(faults)
