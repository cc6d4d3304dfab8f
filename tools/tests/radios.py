"""What the tests of the radio's host share."""

from contextlib import closing

import numpy as np

from fadeloop.hdl.ad936x.mailbox import COMMAND_OFFSET
from fadeloop.radio import device as host
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
SETS = [f"--set={key}={value}" for key, value in SMALL.items()]
RUN = ["run", *SETS, "--backend", "fixed,pluto", "--estimator", "ls", "--jobs", "1", "--out", "out"]
RUN += ["--snr", "10", "--bits", "1"]


def small_link(**changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return link_of(load_scenario("fbmc-eva", SMALL | changes))


def block_of(link, snr_db=10, index=0):
    return link.transmit(snr_db, trial_rng(1, snr_db, index))


def state(radio):
    """Every attribute that the board has, and its switches. A FIR that is off has no effect."""
    found = {"routes": radio.board.interface.read(COMMAND_OFFSET) & 0x71}
    with closing(host.Device(radio.uri)) as device:
        for each in device._sdr.ctx.devices:
            groups = {(c.id, c.output): c.attrs for c in each.channels} | {"": each.attrs}
            for channel, attributes in groups.items():
                found |= {(each.name, channel, name): a.value for name, a in attributes.items()}
        found["loopback"] = device._sdr.loopback
        found["marks"] = device.read_register(0x0008), device.read_register(0x4008)
    del (
        found[host.PHY, "", "filter_fir_config"],
        found[host.PHY, ("altvoltage1", True), "powerdown"],
        found[host.PHY, ("voltage0", False), "rssi"],
    )
    return found


def assert_given_back(radio, before, *, transmitter_off=True):
    assert radio.chip.tx.powered_down == transmitter_off
    assert state(radio) == before
    assert radio.board.rx.wanted_blocks == 4
    assert not radio.board.rx.is_open
    assert not radio.board.tx.is_open


def assert_as_fixed(board, link, block):
    ours, fixed = board.receive(block, "ls"), GridModem(link, "ls")(block)
    assert ours.mismatches == 0
    assert np.array_equal(ours.bits, fixed.bits)
    assert np.array_equal(ours.symbols, fixed.symbols)
    assert (ours.lost_frames, ours.false_frames) == (fixed.lost_frames, fixed.false_frames)
    return ours
