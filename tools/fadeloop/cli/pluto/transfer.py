"""`fadeloop pluto send` and `fadeloop pluto receive`."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options, radio
from fadeloop.errors import InputError, require

if TYPE_CHECKING:
    from fadeloop.radio.transfer import Transfer
    from fadeloop.systems.grid.link import GridLink

_SCENARIO, _MOST_BYTES = "fbmc-coded", 1 << 28
Scenario = Annotated[
    str, typer.Option("--scenario", metavar="S", help="A coded one, the same at both ends.")
]
Estimator = Annotated[
    str | None, typer.Option(metavar="A", help="By default the core's, or else the scenario's.")
]


def send(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file.")],
    uri: radio.Uri,
    rf_cable: radio.RfCable = False,
    repeats: Annotated[int, typer.Option(metavar="N", help="Send it so many times.")] = 2,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In loopback, keep the copy here.")
    ] = None,
    source: Scenario = _SCENARIO,
    estimator: Estimator = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Send a file as coded packets, by the radio's core or else by the golden model.

    With --rf-cable it leaves by the transmit connector, for `receive`. Without, it goes through
    the radio's digital loopback, and the exit status is 1 unless it comes back whole.

    Example: fadeloop pluto send photo.jpg --uri ip:192.168.2.1 --out copy.jpg
    """
    from fadeloop.fec import files
    from fadeloop.radio import transfer
    from fadeloop.radio.packet_ends import packets_of

    require(1 <= repeats <= 100, "--repeats", repeats, "from 1 to 100")
    if rf_cable and (out or estimator):
        raise InputError("with --rf-cable, --out and --estimator are for `fadeloop pluto receive`")
    link = options.grid_link(options.load(source, assignments), source)
    size = packets_of(link).payload_bytes
    content = _read(file, min(files.longest(size), _MOST_BYTES))
    _check_writable(out)
    count = len(files.to_payloads(content, size)) * (repeats if rf_cable else 1)
    with console.progress("Sending packets", count) as advance:
        way = transfer.send if rf_cable else transfer.loop_back
        choices = _estimators(link, estimator)
        outcome = way(link, choices, content, uri, repeats=repeats, advance=advance)
    _conclude(outcome._replace(content=content) if rf_cable else outcome, out, as_json)


def receive(
    uri: radio.Uri,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Written only if it is whole.")] = Path(
        "received.bin"
    ),
    seconds: Annotated[
        float, typer.Option(metavar="S", help="Give up after so long with no packet.")
    ] = 30,
    source: Scenario = _SCENARIO,
    estimator: Estimator = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Receive the file that `send --rf-cable` sends.

    Start it first, or at the latest before the last repeat begins.

    The radio's core decodes it, or on a stock bitstream the golden model. The exit status is 1,
    and the missing packets are named, unless the file is whole.

    Example: fadeloop pluto receive --uri ip:192.168.3.1 --out photo.jpg
    """
    from fadeloop.radio import transfer

    require(seconds > 0, "--seconds", seconds, "above 0")
    link = options.grid_link(options.load(source, assignments), source)
    _check_writable(out)
    outcome = transfer.receive(link, _estimators(link, estimator), uri, seconds, console.tell)
    _conclude(outcome, out, as_json)


def _estimators(link: "GridLink", estimator: str | None) -> list[str]:
    """The first is the golden model's, if the radio holds none of them."""
    usual = link.scenario.hardware_estimator
    return sorted(radio.candidates(link, estimator), key=lambda name: name != usual)


def _read(file: Path, most: int) -> bytes:
    try:
        with file.open("rb") as stream:
            content = stream.read(most + 1)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    if len(content) > most:
        raise InputError(f"{file}: it has over {most:,} bytes; send it in parts")
    return content


def _check_writable(out: Path | None) -> None:
    from fadeloop.report.folder import prepare

    if out:
        require(out.is_file() or not out.exists(), "--out", str(out), "the name of a file")
        prepare(out.parent)


def _conclude(outcome: "Transfer", out: Path | None, as_json: bool) -> None:
    from fadeloop.radio.transfer import check_whole
    from fadeloop.report.folder import write

    record = outcome._asdict()
    content = record.pop("content")
    record |= {"whole": content is not None, "bytes": None, "sha256": None, "file": None}
    if content is not None:
        record |= {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}
        if out:
            write(out.parent, {out.name: content})
            record["file"] = str(out)
    for note in outcome.notes:
        console.tell(note)
    if as_json:
        console.print_json(record)
    check_whole(outcome)
    if not as_json:
        work = {"encoded": outcome.encoder, "decoded": outcome.decoder}
        by = " and ".join(f"{job} by the {who}" for job, who in work.items() if who)
        fate = f"{'came whole' if outcome.decoder else 'were sent'}, {by}"
        where = f", and are in {out}" if out else ""
        packets = f"{outcome.packets:,} packet{'s' * (outcome.packets != 1)}"
        print(f"{len(content):,} bytes in {packets} {fate}{where}.")
