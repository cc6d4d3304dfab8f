"""Choosing a radio's sample rate, and changing it."""

from collections.abc import Callable
from functools import partial

from fadeloop.errors import FadeloopError, require
from fadeloop.radio.attributes import FIR, RATE
from fadeloop.radio.device import Device
from fadeloop.systems.radio import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, AirInterface, Radio

CORE_CLOCK_HZ = 100e6
_LOWEST_WITHOUT_FIR_HZ = 2_084_000
_SAFE_RATE_HZ = 3_000_000  # with the chip's FIR or without
_STREAMING_RATE_HZ = 1_000_000  # a quarter of what USB carries, or the golden model decodes
_TOLERANCE_HZ = 4  # a rate may read back a little low


def nearest_rate(radio: Radio, wanted_hz: float, most_hz: float = HIGHEST_RATE_HZ) -> int:
    """The table's rate, or else the nearest to the wanted one that a radio can keep."""
    return int(radio.sample_rate_hz or max(min(wanted_hz, most_hz), LOWEST_RATE_HZ))


def sample_rate(air: AirInterface, *, through_core: bool) -> int:
    most = HIGHEST_RATE_HZ
    if through_core:
        most = min(most, CORE_CLOCK_HZ / air.clocks_per_sample)
    rate_hz = nearest_rate(air.radio, air.sample_rate_hz, most)
    need = f"at most {most:g} for a core with this hardware.clocks_per_sample"
    require(rate_hz <= most, "radio.sample_rate_hz", rate_hz, need)
    return rate_hz


def streaming_rate(air: AirInterface) -> int:
    """For a stream with no end between two radios, whose hosts must both choose it unasked."""
    rate_hz = sample_rate(air, through_core=True)
    return rate_hz if air.radio.sample_rate_hz else min(rate_hz, _STREAMING_RATE_HZ)


def runs_at(device: Device, rate_hz: int) -> bool:
    return abs(int(device[RATE]) - rate_hz) <= _TOLERANCE_HZ


def replaces_taps(device: Device, rate_hz: int) -> bool:
    """The chip's taps cannot be read, so they are replaced only for a rate that needs some."""
    return rate_hz < _LOWEST_WITHOUT_FIR_HZ and device[FIR] == "1"


def way_back(device: Device, rate_hz: int) -> Callable[[], None]:
    """What will undo `change_rate`."""
    if replaces_taps(device, rate_hz):
        return partial(device.load_filter, int(device[RATE]))
    return partial(_put_rate, device, int(device[RATE]), with_filter=device[FIR] == "1")


def change_rate(device: Device, rate_hz: int) -> None:
    if rate_hz < _LOWEST_WITHOUT_FIR_HZ:
        device.load_filter(rate_hz)
    else:
        _put_rate(device, rate_hz, with_filter=False)
    if not runs_at(device, rate_hz):
        raise FadeloopError(
            f"{device.uri} runs at {device[RATE]} samples a second, not {rate_hz}; "
            "choose another radio.sample_rate_hz"
        )


def _put_rate(device: Device, rate_hz: int, *, with_filter: bool) -> None:
    if (device[FIR] == "1") != with_filter:
        device[RATE] = _SAFE_RATE_HZ
        device[FIR] = int(with_filter)
    device[RATE] = rate_hz
