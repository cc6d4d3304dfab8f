"""`fadeloop pluto`: the commands for a radio."""

import typer

from fadeloop.cli.pluto import build, capture, emulate, pack, prbs, probe

app = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    help="""Build, pack, probe or emulate a radio with the core in its FPGA.

    Example: fadeloop pluto probe --uri ip:192.168.2.1
    """,
)
app.command()(build.build)
app.command()(pack.pack)
app.command()(probe.probe)
app.command()(prbs.prbs)
app.command()(capture.capture)
app.command()(emulate.emulate)
