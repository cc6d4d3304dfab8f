"""The `pluto` back end of a system that has no core: its receiver lies between the two DMAs."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress

from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.radio.block import RadioBlock, another_design, held_among, running
from fadeloop.radio.device import Device
from fadeloop.radio.identity import block_configuration
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.modem import Modem
from fadeloop.systems.registry import modem_of
from fadeloop.testbench import designs

BUILD = "fadeloop pluto build SCENARIO"
_REPLAY = (
    "It replayed the inputs that were recorded at the golden model's block, through the DMAs and "
    "not the converters. The bits come from its outputs, which were compared with the model's, "
    "but no decision on the host was fed back to it."
)


class BlockBackend:
    """What `connect` gives."""

    def __init__(self, modem: Modem, block: RadioBlock, radio: str) -> None:
        self._modem, self._block, self.estimators = modem, block, (modem.estimator,)
        self.notes = [f"The pluto back end ran on {radio}.", _REPLAY, *block.notes]

    def receive(self, trial: Trial, estimator: str) -> Reception:
        held = self._modem.estimator
        require(estimator == held, "the estimator", estimator, held)
        return self._modem.replay(trial, self._block)


@contextmanager
def connect(link: Link, estimators: Sequence[str], uri: str) -> Iterator[BlockBackend]:
    """A board that holds this link's receiver, with one of `estimators`."""
    with closing(Device(uri)) as device:
        modem, design = held_receiver(device, link, estimators)
        with running(device, design) as block:
            yield BlockBackend(modem, block, device.description)


def held_receiver(
    device: Device, link: Link, estimators: Sequence[str]
) -> tuple[Modem, BoardDesign]:
    found = block_configuration(device, BUILD)
    for estimator in dict.fromkeys([*estimators, *link.estimators("pluto")]):
        with suppress(InputError):  # these settings do not suit that estimator
            modem = modem_of(link, estimator)
            if not (design := held_among(found, [designs.whole(modem)])):
                continue
            if estimator in estimators:
                return modem, design
            raise FadeloopError(
                f"{device.uri} holds this scenario's receiver for {estimator}, not for "
                f"{' or '.join(estimators)}; use --estimator {estimator}, or `{BUILD}`"
            )
    raise another_design(device, found, BUILD)
