"""`fadeloop pluto`: the commands for a radio."""

import typer

from fadeloop.cli.pluto import (
    build,
    capture,
    check,
    emulate,
    pack,
    prbs,
    probe,
    selftest,
    transfer,
    transmit,
)

app = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    help="""Test, use or emulate a radio, and build the core for its FPGA.

    Example: fadeloop pluto selftest --uri ip:192.168.2.1
    """,
)
app.command()(selftest.selftest)
app.command()(build.build)
app.command()(check.check)
app.command()(pack.pack)
app.command()(probe.probe)
app.command()(prbs.prbs)
app.command()(capture.capture)
app.command()(transmit.transmit)
app.command()(transfer.send)
app.command()(transfer.receive)
app.command()(emulate.emulate)
