"""A block between a radio's two DMAs: streaming through it, and verifying it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from fadeloop.blocks.ports import Streams
from fadeloop.core.words import pack_samples, unpack_samples
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.hdl.ad936x.beats import RECEIVE_SAMPLES, Exchange
from fadeloop.hdl.ad936x.wrapper import LANE_BITS
from fadeloop.hdl.core import Accessor
from fadeloop.hdl.verilog import Design
from fadeloop.radio.attributes import RX, TX
from fadeloop.radio.device import Device
from fadeloop.radio.identity import block_configuration
from fadeloop.radio.rates import CORE_CLOCK_HZ
from fadeloop.radio.setup import Setup, borrowed
from fadeloop.systems.modem import SPARE_BEATS
from fadeloop.testbench.scoreboard import Scoreboard, Tolerance, allowances
from fadeloop.testbench.vectors import Vectors
from fadeloop.testbench.verification import Report

# The converters only give the strobes. Nothing is lost at any rate, however slow the host's link.
_RATE_HZ = 20_000_000
_BUFFER_CLOCKS = RECEIVE_SAMPLES * CORE_CLOCK_HZ / _RATE_HZ
_STALE_BUFFERS = 2  # one may have filled before the last push, and one while it played
_SPARE_BUFFERS = 16


class RadioBlock:
    """Calling it is a run from reset, with the arguments of `Hardware`."""

    def __init__(self, setup: Setup, design: BoardDesign) -> None:
        self._device, self._block, self.notes = setup.device, design.design.block, setup.notes
        self._patience = _SPARE_BUFFERS + design.design.longest_silence / _BUFFER_CLOCKS
        box = self._device.mailbox
        self._registers = Accessor(design.registers, box.read, box.write)
        for setting in design.registers.of_kind("setting"):
            self._registers[setting.name] = setting.value
            if (read := self._registers[setting.name]) != setting.value:
                raise FadeloopError(
                    f"a register of the block reads {read} after {setting.value} was written; "
                    f"close any other program that is using {self._device.uri}"
                )
        setup.on_leaving(box.route)
        box.route(records=True, transmitter=True)

    def __call__(self, inputs: Streams, wanted: Mapping[str, int], spare: int) -> Streams:
        """An output is short if the block stopped."""
        device, exchange = self._device, Exchange(self._block, inputs)
        device.stop_streams()  # with whatever the last run left in them
        self._registers["command"] = 1
        device.listen(RECEIVE_SAMPLES, queued=1)

        still, patience = 0, self._patience
        while still < patience:
            if (words := exchange.to_send()) is not None:
                device.push(unpack_samples(words), LANE_BITS)
            still = 0 if exchange.take(pack_samples(device.read())) else still + 1
            extra = [exchange.beats[name] - count for name, count in wanted.items()]
            if min(extra) >= 0:
                patience = _STALE_BUFFERS if max(extra) < spare else 0
        return {name: beats[: wanted[name] + spare] for name, beats in exchange.outputs.items()}


@contextmanager
def running(device: Device, design: BoardDesign) -> Iterator[RadioBlock]:
    """The design that the radio holds. The transmitter is off, and the DAC gets zeros."""
    with borrowed(device, _RATE_HZ, RX, TX) as setup:
        yield RadioBlock(setup, design)


def held_among(found: int, designs: Sequence[Design]) -> BoardDesign | None:
    boards = (BoardDesign(each) for each in designs)
    return next((each for each in boards if each.configuration == found), None)


def held_block(
    device: Device, wanted: Sequence[Design], others: Sequence[Design] = ()
) -> BoardDesign:
    """One of the wanted ones. The others only serve to say what it holds instead."""
    is_named = others and len(wanted) == 1
    build = f"fadeloop pluto build --block {wanted[0].name if is_named else 'NAME'}"
    found = block_configuration(device, build)
    if held := held_among(found, wanted):
        return held
    if held := held_among(found, others):
        name = held.design.name
        raise FadeloopError(
            f"{device.uri} holds this scenario's {name}; use --block {name}, or `{build}`"
        )
    raise another_design(device, found, build)


def another_design(device: Device, found: int, build: str) -> FadeloopError:
    return FadeloopError(
        f"{device.uri} holds another design (configuration 0x{found:08x}); give the block, "
        f"scenario, estimator and settings that it was built with, or build again with `{build}`"
    )


def verify(
    device: Device, design: BoardDesign, vectors: Vectors, tolerance: Tolerance
) -> tuple[Report, list[str]]:
    """All the frames, one after another. Also gives notes on the radio."""
    expected = vectors.outputs
    with running(device, design) as block:
        wanted = {name: len(beats) for name, beats in expected.items()}
        outputs = block(vectors.inputs, wanted, SPARE_BEATS)
    ports, boards = vectors.block.outputs, []
    allowed = allowances(ports, tolerance)
    for name, port in ports.items():
        frames = {kind: len(frame[name]) for kind, frame in vectors.frames.items()}
        board = Scoreboard(port, expected[name], tolerance=allowed[name], name=name, frames=frames)
        for beat in outputs[name].tolist():
            board.check(beat)
        boards.append(board)
    report = Report(
        design.design.name,
        beats=sum(each.beats for each in boards),
        mismatches=sum(each.mismatches + each.missing for each in boards),
        first_mismatch=next((each.first_mismatch for each in boards if not each.passed), None),
        largest_error=max(each.largest_error for each in boards),
    )
    return report, block.notes
