"""What is at an address, found without changing its settings."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from fadeloop.errors import FadeloopError, InputError
from fadeloop.radio import identity
from fadeloop.radio.attributes import LOOPBACK, RATE, TX_OFF
from fadeloop.radio.block_backend import BUILD, held_receiver
from fadeloop.radio.device import Device
from fadeloop.radio.leftovers import is_routed
from fadeloop.systems.link import Link
from fadeloop.systems.registry import modem_of


class Wanted(NamedTuple):
    scenario: str
    link: Link
    estimators: Sequence[str]


@dataclass
class Findings:
    """What could not be found out is None."""

    uri: str
    model: str | None = None
    firmware: str | None = None
    emulator: bool | None = None
    sample_rate_hz: int | None = None
    transmitter_on: bool | None = None
    configuration: str | None = None
    """The core's hash, in hex."""
    scenario: str | None = None
    estimator: str | None = None
    block: bool = False
    """It holds a block between its DMAs, and not a core."""
    problems: list[str] = field(default_factory=list)


def examine(uri: str, wanted: Wanted | None = None) -> Findings:
    """Any core but a wanted one is a problem."""
    findings = Findings(uri)
    try:
        with closing(Device(uri)) as device:
            _examine_radio(device, findings)
            _examine_core(device, findings, wanted)
    except InputError:
        raise
    except FadeloopError as error:
        findings.problems.insert(0, str(error))
    return findings


def _examine_radio(device: Device, findings: Findings) -> None:
    findings.model, findings.firmware = device.facts.get("hw_model"), device.facts.get("fw_version")
    findings.emulator = device.is_emulator
    findings.sample_rate_hz, findings.transmitter_on = int(device[RATE]), device[TX_OFF] == "0"
    if device[LOOPBACK] != "0" or is_routed(device):
        findings.problems.append(
            f"{device.uri} is in loopback or has the core in its sample path: another program is "
            "using it, or one was killed; `fadeloop pluto selftest` mends what a killed run left"
        )


def _examine_core(device: Device, findings: Findings, wanted: Wanted | None) -> None:
    findings.block = identity.holds_a_block(device)
    is_due = not modem_of(wanted.link, wanted.estimators[0]).has_core if wanted else findings.block
    if is_due:
        _examine_block(device, findings, wanted)
        return
    found = identity.configuration(device)
    findings.configuration = f"0x{found:08x}"
    if wanted and (held := identity.matching(found, wanted.link, wanted.link.estimators("fixed"))):
        findings.scenario, findings.estimator = wanted.scenario, held.estimator
        if held.estimator not in wanted.estimators:
            raise identity.another_estimator(device, held.estimator, wanted.estimators)
        return
    known = identity.among_built_ins(found)
    findings.scenario, findings.estimator = known or (None, None)
    if wanted:
        raise identity.another_scenario(device, found, known)


def _examine_block(device: Device, findings: Findings, wanted: Wanted | None) -> None:
    findings.configuration = f"0x{identity.block_configuration(device, BUILD):08x}"
    if wanted:
        modem, _ = held_receiver(device, wanted.link, wanted.estimators)
        findings.scenario, findings.estimator = wanted.scenario, modem.estimator
