"""The core's own test: its transmitter sends a PRBS, and its receiver counts the errors."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from fadeloop.radio.device import Device
from fadeloop.radio.identity import configured_core, held_core
from fadeloop.radio.loop import check_suits, looped
from fadeloop.radio.rates import sample_rate
from fadeloop.systems.link import Link

_SPARE_FRAMES = 3  # for the pipelines to fill
_WORST_CABLE_BER = 0.01
_BUFFER_SAMPLES = 4096, 65_536


@dataclass(frozen=True)
class Outcome:
    radio: str
    estimator: str
    sample_rate_hz: int
    counters: dict[str, int]
    """The core's, by the names of their registers."""
    problems: list[str]
    notes: list[str]


def run_prbs(
    link: Link,
    estimators: Sequence[str],
    uri: str,
    *,
    bits: int,
    rf_cable: bool,
    advance: Callable[[int], None],
) -> Outcome:
    """Until at least so many bits have been received. `advance` counts them as they come."""
    check_suits(link.air, finds_frames=True)
    rate_hz = sample_rate(link.air, through_core=True)
    with closing(Device(uri)) as device:
        modem = held_core(device, link, estimators)
        frame_samples = modem.framing.preamble_samples + modem.framing.frame_samples
        with looped(device, link.air, rate_hz, rf_cable=rf_cable) as loop:
            core = configured_core(loop.receiver, modem)
            device.mailbox.route(transmitter=True)
            core.start(receive=True, transmit=True)

            # The samples that arrive are the clock, so a slow emulator gets as long as a board.
            buffer = int(np.clip(frame_samples, *_BUFFER_SAMPLES))
            device.listen(buffer, queued=2)
            received = silent_samples = 0
            while received < bits and silent_samples < _SPARE_FRAMES * frame_samples:
                device.read()
                core.snapshot()
                earlier, received = received, min(core["prbs_bits"], bits)
                silent_samples = 0 if received > earlier else silent_samples + buffer
                advance(received - earlier)
            counters = core.counters()
        problems = _problems(counters, bits, rf_cable=rf_cable)
        notes = [*loop.notes, str(loop.cable), *loop.cable.faults] if loop.cable else loop.notes
        return Outcome(device.description, modem.estimator, rate_hz, counters, problems, notes)


def _problems(counters: dict[str, int], bits: int, *, rf_cable: bool) -> list[str]:
    problems = []
    timing = "check Vivado's timing report"
    if lost := counters["overflows"] + counters["underflows"]:
        problems.append(f"the core lost {lost:,} samples; lower radio.sample_rate_hz")
    advice = "check the cable and the [radio] table's gains" if rf_cable else timing
    if (received := counters["prbs_bits"]) < bits:
        problems.append(f"the core found no frame after {received:,} bits; {advice}")
    elif rf_cable and (errors := counters["prbs_errors"]) > _WORST_CABLE_BER * received:
        problems.append(f"{errors:,} of {received:,} bits were wrong; {advice}")
    if counters["prbs_errors"] and not rf_cable:
        problems.append(
            f"{counters['prbs_errors']:,} bits were wrong in digital loopback, which has no noise; "
            f"run `fadeloop verify`, and {timing}"
        )
    return problems
