"""`fadeloop pluto emulate`."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Annotated

import typer

from fadeloop.cli import blocks, console, hardware, options
from fadeloop.cli.subject import load_subject
from fadeloop.errors import InputError, require

_IIOD_PORT, _LAST_PORT = 30431, 65535
_MOST_PPM = 200


def emulate(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: hardware.Estimator = None,
    block: blocks.OneBlock = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=_LAST_PORT, help="On 127.0.0.1; 0 for any.")
    ] = _IIOD_PORT,
    stock: Annotated[
        bool, typer.Option("--stock", help="A radio as it is sold, with no core in its FPGA.")
    ] = False,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault",
            metavar="KIND:N",
            help="stall, disconnect or drop at the Nth receive buffer, or corrupt every Nth word; "
            "may be repeated.",
        ),
    ] = None,
    cable_loss_db: Annotated[
        float, typer.Option(metavar="DB", help="From the transmitter to the receiver.")
    ] = 10.0,
    cable_delay: Annotated[
        float, typer.Option(metavar="SAMPLES", help="It may be a fraction.")
    ] = 0.0,
    cable_droop_db: Annotated[
        float, typer.Option(metavar="DB", help="The further loss at half the sample rate.")
    ] = 0.0,
    pair: Annotated[
        bool, typer.Option("--pair", help="Two radios, each cabled to the other, on two ports.")
    ] = False,
    crystal_ppm: Annotated[
        float, typer.Option(metavar="PPM", help="How much faster a pair's second radio runs.")
    ] = 0.0,
    firmware: Annotated[
        str, typer.Option(metavar="V", help="Behave as this release: v0.33 or v0.39.")
    ] = "v0.39",
    real_time: Annotated[
        bool, typer.Option("--real-time", help="With --stock: samples flow by the clock.")
    ] = False,
    link_rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ", help="In real time, the samples a second to the host; by default 5e6."
        ),
    ] = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Serve an emulated Pluto, whose FPGA is the board's Verilog in Verilator.

    It prints its URI once it is ready, for pyadi-iio, iio_info or `fadeloop run --backend pluto`,
    and runs until Ctrl-C or SIGTERM.

    Example: fadeloop pluto emulate fbmc-eva --estimator dual-hinf --port 30431
    """
    from fadeloop.emulator.board import EmulatedRadio
    from fadeloop.emulator.cable import Cable
    from fadeloop.emulator.faults import Faults
    from fadeloop.emulator.firmware import find_firmware
    from fadeloop.emulator.interface import Fabric
    from fadeloop.emulator.real_time import USUAL_LINK_RATE, Clock, RealTimeRadio
    from fadeloop.emulator.server import Server

    def fabric() -> Fabric:
        if stock:
            return Fabric()
        from fadeloop.emulator.fpga import Fpga

        subject = load_subject(block, source, assignments, estimator)
        modem = subject.modem
        return Fpga(modem if modem and block is None else subject.block_board(block), console.tell)

    if stock and block:
        raise InputError("a --stock radio holds no block; leave out one of --stock and --block")
    if real_time and not stock:
        raise InputError("--real-time needs --stock, since Verilator is far slower than an FPGA")
    require(real_time or link_rate is None, "--link-rate", link_rate, "given with --real-time")
    release = find_firmware(firmware)
    radio: Callable[..., EmulatedRadio] = EmulatedRadio
    if real_time:
        link_rate = USUAL_LINK_RATE if link_rate is None else link_rate
        radio = partial(RealTimeRadio, clock=Clock(), link_rate=link_rate)
    need = f"from -{_MOST_PPM} to {_MOST_PPM}" if pair else "0 without --pair"
    require(abs(crystal_ppm) <= _MOST_PPM * pair, "--crystal-ppm", crystal_ppm, need)
    require(port + pair <= _LAST_PORT, "--port", port, "lower, since a pair takes the next too")
    ports = [port, port and port + 1] if pair else [port]
    parts = [
        (Faults(faults or ()), Cable(cable_loss_db, cable_delay, cable_droop_db)) for _ in ports
    ]
    with ExitStack() as stack, _interruptible():
        servers = [stack.enter_context(Server(each)) for each in ports]
        boards = [radio(fabric(), *each) for each in parts]
        for server, board in zip(servers, boards, strict=True):
            server.listen(board, release)
        uris = {"uri": servers[0].uri}
        if pair:
            boards[0].join(boards[1])
            boards[1].chip.crystal_ppm, uris["tx_uri"] = crystal_ppm, servers[1].uri
            threading.Thread(target=servers[1].serve, daemon=True).start()
            stack.callback(servers[1].shutdown)
        with suppress(KeyboardInterrupt):
            if as_json:
                console.print_json(uris)
            else:
                print(*uris.values(), sep="\n")
            sys.stdout.flush()
            console.tell("The emulator is ready. Ctrl-C ends it.")
            servers[0].serve()


@contextmanager
def _interruptible() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C. So does SIGINT, which a shell's background job starts by ignoring."""
    numbers = signal.SIGINT, signal.SIGTERM
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
