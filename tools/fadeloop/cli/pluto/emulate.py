"""`fadeloop pluto emulate`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from fadeloop.cli import console, hardware, options

_IIOD_PORT = 30431


def emulate(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: hardware.Estimator = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 picks a free one.")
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
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Serve an emulated Pluto, whose FPGA is the board's Verilog in Verilator.

    It prints its URI once it is ready, for pyadi-iio, iio_info or `fadeloop run --backend pluto`,
    and runs until Ctrl-C or SIGTERM.

    Example: fadeloop pluto emulate fbmc-eva --estimator dual-hinf --port 30431
    """
    from fadeloop.emulator.board import EmulatedRadio
    from fadeloop.emulator.faults import Faults
    from fadeloop.emulator.interface import Fabric
    from fadeloop.emulator.server import Server

    planted = Faults(faults or ())
    with Server(port) as server, _interruptible():
        fabric = Fabric()
        if not stock:
            from fadeloop.emulator.fpga import Fpga

            fabric = Fpga(hardware.load_modem(source, assignments, estimator), console.tell)
        server.listen(EmulatedRadio(fabric, planted))
        with suppress(KeyboardInterrupt):
            if as_json:
                console.print_json({"uri": server.uri})
            else:
                print(server.uri)
            sys.stdout.flush()
            console.tell("The emulator is ready. Ctrl-C ends it.")
            server.serve()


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
