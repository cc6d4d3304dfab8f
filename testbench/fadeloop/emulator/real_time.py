"""A radio that does not wait for its host: samples flow by a clock, and requests take time."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.cable import Cable
from fadeloop.emulator.chip import Lanes
from fadeloop.emulator.devices import Errno, allow
from fadeloop.emulator.faults import Faults
from fadeloop.emulator.interface import Fabric
from fadeloop.errors import require

USUAL_LINK_RATE = 5e6
"""In samples a second. Users measure 4 to 7 million over a Pluto's USB."""

_LINK_RATES = 1e5, 1e8
# These times are invented. The longest are for the settings that redo the chip's clocks or filters.
_REQUEST_S = 0.0005
_SETTING_S = {
    "sampling_frequency": 0.05,
    "voltage_filter_fir_en": 0.05,
    "filter_fir_en": 0.05,
    "xo_correction": 0.05,
    "rf_bandwidth": 0.05,
    "calib_mode": 0.02,
    "frequency": 0.01,
    "hardwaregain": 0.001,
}
_EMULATORS_SHARE = 0.5
_LINK_CHUNK = 1 << 16
_IN_FLIGHT = 2048  # more samples than lie between the DAC and the ADC, with the longest cable


class Clock:
    """The wall's. The radios that run by one clock share its lock."""

    def __init__(self) -> None:
        self.lock = threading.Condition()
        self._lost_s = 0.0

    def now(self) -> float:
        return time.monotonic() - self._lost_s

    def excuse(self, since: float, simulated_s: float) -> None:
        """Runs slow if the emulator does, so that a host is not blamed for the emulator's delay."""
        self._lost_s += max(self.now() - since - _EMULATORS_SHARE * simulated_s, 0)

    def wait_until(self, moment: float, radio: "RealTimeRadio") -> None:
        """For a request to this radio. The caller holds the lock, which is free meanwhile."""
        while (left := moment - self.now()) > 0:
            self.lock.wait(left)


class RealTimeRadio(EmulatedRadio):
    """Each request first works out what has flowed since the last one."""

    def __init__(
        self,
        fabric: Fabric,
        faults: Faults,
        cable: Cable | None = None,
        *,
        clock: Clock,
        link_rate: float = USUAL_LINK_RATE,
    ) -> None:
        least, most = _LINK_RATES
        require(least <= link_rate <= most, "--link-rate", link_rate, f"from {least:g} to {most:g}")
        super().__init__(fabric, faults, cable)
        self.clock, self.lock, self._link_rate = clock, clock.lock, link_rate
        self._flowed_until = self._link_busy_until = clock.now()
        self._due = 0.0
        """Samples that the clock has made due, and that have not flowed yet."""
        self._is_sender = False

    def await_request(self) -> None:
        self._wait(_REQUEST_S)

    def await_change(self, setting: str | None = None) -> None:
        if setting in _SETTING_S:
            self._wait(_SETTING_S[setting])

    def await_blocks(self) -> int:
        return self.rx.full_bytes

    def await_block(self, timeout_s: float) -> None:
        self._wait_for(lambda: self.rx.lacking, timeout_s)

    def await_room(self, timeout_s: float) -> None:
        self._wait_for(lambda: self.tx.blocking, timeout_s)

    def await_link(self, samples: int) -> None:
        """Both directions share it."""
        begins = max(self._link_busy_until, self.clock.now())
        self._link_busy_until = begins + samples / self._link_rate
        self._wait(self._link_busy_until - self.clock.now())

    def receive(self, most: int) -> Lanes:
        samples = self.rx.take(min(most, _LINK_CHUNK))
        self.faults.corrupt(samples)
        return samples

    def _pass_about(self, samples: int) -> None:
        """Every request has taken its time already."""

    def _await_far_host(self) -> None:
        """A slow one leaves gaps, as on a board."""

    def _wait_for(self, samples_left: Callable[[], int], timeout_s: float) -> None:
        deadline = self.clock.now() + timeout_s
        while samples := samples_left():
            allow((patience := deadline - self.clock.now()) > 0, Errno.ETIMEDOUT)
            self._wait(min((samples + 1) / self._true_rate_hz, patience + _REQUEST_S))

    def _wait(self, seconds: float) -> None:
        self.clock.wait_until(self.clock.now() + seconds, self)
        self._catch_up()

    def _catch_up(self) -> None:
        radios = [self, self._far] if isinstance(self._far, RealTimeRadio) else [self]
        now, before = self.clock.now(), self._flowed_until
        for radio in radios:
            radio._due += (now - radio._flowed_until) * radio._true_rate_hz
            radio._flowed_until = now
        # A pair carries one direction at a time: the listener draws on the other's transmitter.
        listener, *senders = sorted(radios, key=lambda radio: not radio._is_listening)
        listener._is_sender = False
        for sender in senders:
            sender._is_sender = True
        listener._flow()
        for sender in senders:
            if listener._is_listening:
                sender._due = 0.0  # the cable has drawn them all, and keeps the fraction
            sender._flow()
        if any(radio.rx.is_streaming or radio.tx.is_streaming for radio in radios):
            self.clock.excuse(now, now - before)

    @property
    def _true_rate_hz(self) -> float:
        return self.chip.rate_hz * self.chip.speed

    @property
    def _is_listening(self) -> bool:
        return self.rx.room > 0 and self.chip.hears_the_cable

    def _flow(self) -> None:
        """Samples that nothing keeps are only counted, but for the last, which are in flight."""
        count = max(math.floor(self._due), 0)
        self._due -= count
        kept = min(count, self.rx.room) if self._fabric.is_idle else count
        skipped = max(count - kept - _IN_FLIGHT, 0)
        self._run(kept)
        self.tx.skip(skipped)
        self._run(count - kept - skipped)

    def _transmit(self, count: int) -> Lanes:
        if not self._is_sender:
            return np.zeros((count, 2), np.int16)
        self._due -= count
        self.rx.capture(np.zeros((count, 2), np.int16))
        return super()._transmit(count)
