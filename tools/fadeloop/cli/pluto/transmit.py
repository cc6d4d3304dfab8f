"""`fadeloop pluto transmit`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, options, radio
from fadeloop.errors import InputError, require


def transmit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any that `decode` can read.")],
    uri: radio.Uri,
    rf_cable: radio.RfCable = False,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="For so long; by default until Ctrl-C.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="F", help="Of a raw file: ci8, ci16_le, cf32_le, ...")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The file's sample rate, unless it says.")
    ] = None,
    source: Annotated[
        str, typer.Option("--scenario", metavar="S", help="The one whose [radio] table is used.")
    ] = options.DEFAULT_SCENARIO,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Play a recording from the transmit connector, over and over. A stock bitstream will do.

    It needs --rf-cable, which turns the transmitter on. The [radio] table gives the carrier and
    the gain, whatever the recording says. `capture` can use the same radio meanwhile.

    Example: fadeloop pluto transmit take1 --uri ip:192.168.2.1 --rf-cable --seconds 60
    """
    from fadeloop.radio.playback import play
    from fadeloop.recordings.recording import Request

    if not rf_cable:
        raise InputError(
            "`transmit` turns the transmitter on, and so needs --rf-cable; first join TX to an "
            "attenuator, and fit no antenna"
        )
    require(seconds is None or seconds > 0, "--seconds", seconds, "above 0")
    table = options.grid_link(options.load(source, assignments), source).scenario.radio
    played = play(Request(file, format, rate), table, uri, seconds or math.inf, console.tell)
    for note in played.notes:
        console.tell(note)
    if as_json:
        console.print_json(played._asdict())
    else:
        print(f"{played.samples:,} samples were repeated for {played.seconds:.1f} s.")
