"""`fadeloop pluto capture`."""

from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.cli.radio import Uri


def capture(
    uri: Uri,
    samples: Annotated[float, typer.Option(metavar="N", help="How many, up to 2^24.")],
    source: options.Source = options.DEFAULT_SCENARIO,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Save raw samples from the receive connector as SigMF, for `fadeloop decode`.

    The scenario's [radio] table gives the rate, the carrier and the gain. The transmitter is left
    as it is, and a stock bitstream will do.

    Example: fadeloop pluto capture --uri ip:192.168.2.1 --samples 1e6 --set radio.carrier_hz=915e6
    """
    from fadeloop.radio import capture as radio
    from fadeloop.recordings.writer import sigmf_paths
    from fadeloop.report.folder import set_aside

    radio.check_length(samples)
    air = options.grid_link(options.load(source, assignments), source).air
    folder = options.output_folder(out, source, "capture")

    def free_stem() -> Path:
        set_aside(folder, sigmf_paths(folder / "capture"))
        return folder / "capture"

    with console.progress("Capturing samples", int(samples)) as advance:
        captured = radio.capture(air, uri, int(samples), free_stem, advance)
    for note in captured.notes:
        console.tell(note)
    if as_json:
        console.print_json(captured._asdict())
    else:
        print(captured.recording)
