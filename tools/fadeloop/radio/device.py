"""One connection to an AD936x board. Whatever goes wrong on it is raised as one clear line."""

import errno
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x import Mailbox
from fadeloop.hdl.ad936x.wrapper import CONVERTER_BITS, LANE_BITS
from fadeloop.radio import signals
from fadeloop.radio.attributes import PHY, RX, TX, Attribute
from fadeloop.radio.library import libraries, open_context, silenced

MOST_QUEUED = 64
"""Buffers that the kernel will hold."""
STALE_SAMPLES = 1024
"""More than the FIFOs between the two DMAs hold."""
SAMPLE_BYTES = 4

# A silent board is given up after one of each, so together they stay well under 10 seconds.
TIMEOUT_S, RECONNECT_S = 4.0, 2.0
_NEARLY_TIMEOUT_S = 0.9 * TIMEOUT_S
_USUAL_QUEUE = 4  # libiio's own; it cannot be read, and it outlasts our connection
_IN_THE_FPGA = 1 << 31  # without it, direct_reg_access goes to the AD936x
_DAC_SOURCES, _FROM_THE_DMA = (0x4418, 0x4498), 2  # of I, in each of two channels
_DMA_STATUS, _OVERFLOW = 0x0088, 1 << 2
_PROBE_SAMPLES = 1024
# iiod answers a close first, and closes the buffer afterwards in another thread.
_TRIES_WHILE_CLOSING, _CLOSING_S = 6, 0.01
_REFUSALS = {errno.EINVAL, errno.ERANGE, errno.ENOMEM, errno.EPERM, errno.EACCES, errno.ENOSYS}


class LostError(FadeloopError):
    """The board went silent or went away. Nothing more can be sent over this connection."""

    def __init__(self, uri: str, message: str) -> None:
        super().__init__(message)
        self.uri = uri


class RefusedError(FadeloopError):
    """The board answered with an error number, and the connection goes on."""

    def __init__(self, number: int | None, message: str) -> None:
        super().__init__(message)
        self.errno = number


def padded(samples: Integers) -> Integers:
    """To an even length, which the DMA needs."""
    return np.pad(samples, ((0, len(samples) % 2), (0, 0)))


class Device:
    """The first channel of a board, through pyadi-iio.

    No other object may hold one of libiio's. A buffer that outlives its context crashes the
    process, and one that lingers keeps the board busy.
    """

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self._sdr: Any = self._connect(TIMEOUT_S)
        self.facts: dict[str, str] = dict(self._sdr.ctx.attrs)
        """What the board says of itself, such as hw_model and fw_version."""

    def _connect(self, patience_s: float) -> Any:
        try:
            context = open_context(self.uri, patience_s)
            context.set_timeout(round(TIMEOUT_S * 1000))
        except OSError as error:
            silent = isinstance(error, TimeoutError)
            reason = f"no answer in {patience_s:g} s" if silent else error.strerror
            raise LostError(
                self.uri,
                f"cannot connect to {self.uri}: {reason}; check the address, and that the board "
                "has booted or the emulator is running",
            ) from None
        if missing := [name for name in (PHY, RX, TX) if not context.find_device(name)]:
            raise FadeloopError(
                f"{self.uri} has no {missing[0]} device: it is not an AD936x board, or its driver "
                "did not start, as happens when a bitstream is loaded under a running kernel"
            )
        # The one-channel class suits a board with two as well. The reverse does not hold.
        return libraries()[1].ad9364(context)

    @property
    def description(self) -> str:
        if self.is_emulator:
            return f"fadeloop's emulator at {self.uri}, which simulates a board"
        return f"the {self.facts.get('hw_model', 'AD936x board')} at {self.uri}"

    @property
    def is_emulator(self) -> bool:
        return self.facts.get("emulator") == "fadeloop"

    @property
    def mailbox(self) -> Mailbox:
        return Mailbox(self.read_register, self.write_register)

    def has(self, attribute: Attribute) -> bool:
        return self._find(attribute) is not None

    def __getitem__(self, attribute: Attribute) -> str:
        with self._talking(f"reading {attribute.name}", needs=attribute):
            return self._find(attribute).value.removesuffix(" dB").strip()

    def __setitem__(self, attribute: Attribute, value: object) -> None:
        with self._talking(f"setting {attribute.name} to {value}", needs=attribute):
            self._find(attribute).value = str(value)

    def limits(self, attribute: Attribute) -> tuple[float, float]:
        """The least and the most that the driver offers."""
        offered = self[attribute._replace(name=f"{attribute.name}_available")]
        least, _, most = map(float, offered.strip("[]").split())
        return least, most

    def is_streaming(self, side: str) -> bool:
        """Whether a buffer of RX or TX is open, by signs that every firmware gives.

        Setting a queue's length is no such sign: from v0.34, iiod answers 0 while it is busy.
        """
        return self._is_receiving() if side == RX else self._is_sending()

    def _is_receiving(self) -> bool:
        """iiod shares a plain buffer, but refuses a cyclic one beside any other.

        It first waits for a buffer that is being closed.
        """
        if self.uri == "local:":  # with no iiod, the attempt would stop another program's buffer
            return False
        try:
            with self._talking("looking for an open buffer"), silenced():
                self._device(RX).find_channel("voltage0").enabled = True
                libraries()[0].Buffer(self._device(RX), _PROBE_SAMPLES, cyclic=True)
        except RefusedError as refusal:
            if refusal.errno != errno.EBUSY:
                raise
            return True
        return False

    def _is_sending(self) -> bool:
        """The driver switches the DAC to the DMA while a buffer is open.

        Opening one to find out would silence another program's tones.
        """
        for _ in range(_TRIES_WHILE_CLOSING):
            if all((self.read_register(each) & 0xF) != _FROM_THE_DMA for each in _DAC_SOURCES):
                return False
            time.sleep(_CLOSING_S)
        return True

    def reset_queue(self, side: str) -> None:
        """To libiio's usual length, unless another program has the side by now."""
        with suppress(RefusedError):
            self._set_queue(side, _USUAL_QUEUE)

    def load_filter(self, rate_hz: int) -> None:
        """Set a rate together with pyadi-iio's FIR filter for it, which replaces the chip's."""
        with self._talking(f"setting the sample rate to {rate_hz}"):
            self._sdr.sample_rate = rate_hz

    def send(self, samples: Integers, bits: int = CONVERTER_BITS) -> None:
        """Repeat an even number of samples, (samples, 2) integers of so many bits, from now on."""
        self.stop_streams()
        self.push(samples, bits, cyclic=True)

    def push(self, samples: Integers, bits: int, *, cyclic: bool = False) -> None:
        """Queue a block, to be played once. All blocks until `stop_streams` have one length."""
        lanes = samples << LANE_BITS - bits  # the DAC takes the top of each lane
        with self._talking("sending samples"):
            if not self._sdr._txbuf:
                self._sdr.tx_cyclic_buffer = cyclic
            self._sdr.tx(lanes[:, 0] + 1j * lanes[:, 1])

    def listen(self, samples: int, queued: int) -> None:
        """Begin to receive, with nothing left from before. The kernel queues so many buffers."""
        self._destroy("rx")  # or the old size and the old samples would stay
        self._set_queue(RX, queued)
        with self._talking("opening a receive buffer"):
            self._sdr.rx_buffer_size = samples + samples % 2
            self._sdr._rx_init_channels()

    def read(self) -> Integers:
        """The next buffer's lanes, (samples, 2)."""
        # Not rx(), which takes more memory, and on a silent board a second timeout.
        with self._talking("reading samples"):
            self._sdr._rxbuf.refill()
            return np.frombuffer(self._sdr._rxbuf.read(), "<i2").reshape(-1, 2).astype(np.int64)

    def has_overflowed(self) -> bool:
        """Whether samples found no free buffer since the last `read` began, or the last call."""
        overflowed = bool(self.read_register(_DMA_STATUS) & _OVERFLOW)
        if overflowed:
            self.write_register(_DMA_STATUS, _OVERFLOW)
        return overflowed

    def stop_streams(self) -> None:
        self._destroy("rx")
        self._destroy("tx")

    def close(self) -> None:
        with signals.deferred():
            if self._sdr:
                self._sdr.rx_destroy_buffer()
                self._sdr.tx_destroy_buffer()
            self._sdr = None

    def reconnect(self) -> None:
        self.close()
        self._sdr = self._connect(RECONNECT_S)

    def _set_queue(self, side: str, buffers: int) -> None:
        """Up to firmware v0.33, iiod says that it is busy if a buffer has only just closed."""
        for tries_left in reversed(range(_TRIES_WHILE_CLOSING)):
            try:
                with self._talking("setting the length of a queue"):
                    self._device(side).set_kernel_buffers_count(buffers)
                return
            except RefusedError as refusal:
                if refusal.errno != errno.EBUSY or not tries_left:
                    raise
            time.sleep(_CLOSING_S)

    def _destroy(self, direction: str) -> None:
        began = time.monotonic()
        with self._talking("closing a buffer"):
            getattr(self._sdr, f"{direction}_destroy_buffer")()
            if time.monotonic() - began > _NEARLY_TIMEOUT_S:  # libiio has no way to report it
                raise TimeoutError

    def read_register(self, offset: int) -> int:
        """Of the FPGA's axi_ad9361."""
        with self._talking("reading a register"):
            return self._sdr._rxadc.reg_read(_IN_THE_FPGA | offset)

    def write_register(self, offset: int, word: int) -> None:
        with self._talking("writing a register"):
            self._sdr._rxadc.reg_write(_IN_THE_FPGA | offset, word)

    def _device(self, name: str) -> Any:
        return {PHY: self._sdr._ctrl, RX: self._sdr._rxadc, TX: self._sdr._txdac}[name]

    def _find(self, attribute: Attribute) -> Any:
        device = self._device(attribute.device)
        if attribute.channel is None:
            return (device.buffer_attrs | device.debug_attrs | device.attrs).get(attribute.name)
        channel = device.find_channel(attribute.channel, attribute.output)
        return channel and channel.attrs.get(attribute.name)

    @contextmanager
    def _talking(self, action: str, needs: Attribute | None = None) -> Iterator[None]:
        if needs and not self.has(needs):
            raise FadeloopError(f"{self.uri} has no {needs.name} attribute; update its firmware")
        began = time.monotonic()
        try:
            with signals.deferred():
                yield
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # their variables hold libiio's objects
            if isinstance(error, OSError):
                raise self._explain(error, action, time.monotonic() - began) from None
            raise

    def _explain(self, error: OSError, action: str, seconds: float) -> FadeloopError:
        if error.errno == errno.EBUSY:
            message = f"{self.uri} is busy {action}; close the program that is using it"
            return RefusedError(error.errno, message)
        if error.errno in _REFUSALS:
            refusal = f"{self.uri} refused {action} ({error.strerror})"
            return RefusedError(error.errno, f"{refusal}; see the scenario's [radio] table")
        for buffer in (self._sdr._rxbuf, self._sdr._txbuf):
            if buffer:
                buffer.cancel()  # so that closing it waits for no answer
        # libiio reports its own timeout as a broken pipe.
        if error.errno == errno.ETIMEDOUT or seconds > _NEARLY_TIMEOUT_S:
            what = f"{self.uri} stalled while {action}"
        else:
            what = f"the connection to {self.uri} broke while {action} ({error.strerror})"
        return LostError(self.uri, f"{what}; check its cable and power")
