"""`fadeloop pluto selftest`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options, radio
from fadeloop.errors import FadeloopError

if TYPE_CHECKING:
    from fadeloop.radio.selftest import Health


def selftest(
    uri: radio.Uri,
    source: options.Source = options.DEFAULT_SCENARIO,
    rf_cable: radio.RfCable = False,
    tx_uri: Annotated[
        str | None, typer.Option(metavar="U", help="With --rf-cable: another radio, which sends.")
    ] = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Check a radio's digital loopback, and say what it can do. A stock bitstream will do.

    With --rf-cable it also measures the cable's level, clipping and EVM, with the scenario's
    [radio] table. The exit status is 1 if anything is wrong.

    Example: fadeloop pluto selftest --uri ip:192.168.2.1
    """
    from fadeloop.radio.selftest import examine

    link = options.grid_link(options.load(source, assignments), source)
    with console.progress("Checking the radio"):
        health = examine(link, uri, rf_cable=rf_cable, tx_uri=tx_uri)
    for note in health.notes:
        console.tell(note)
    if as_json:
        console.print_json(asdict(health))
    elif health.limits:
        print(*(f"{label:15}{text}" for label, text in _lines(health).items() if text), sep="\n")
    if health.problems:
        raise FadeloopError(". Also, ".join(health.problems))


def _lines(health: "Health") -> dict[str, str | None]:
    def span(name: str, unit: str, scale: float = 1) -> str:
        least, most = health.limits[name]
        return f"{least / scale:g} to {most / scale:g} {unit}"

    lines = {
        "radio": (health.model or "an AD936x board") + (", emulated" if health.emulator else ""),
        "firmware": health.firmware,
        "core": health.core or "none",
        "sample rate": span("sample_rate_hz", "MS/s", 1e6),
        "carrier": span("carrier_hz", "MHz", 1e6),
        "transmit gain": span("tx_gain_db", "dB"),
        "receive gain": span("rx_gain_db", "dB"),
        "can serve": ", ".join(health.commands),
    }
    if (wrong := health.loopback_errors) is not None:
        lines["loopback"] = f"{wrong:,} of {health.loopback_samples:,} samples wrong"
    if cable := health.cable:
        lines |= {
            "gains": f"{cable.tx_gain_db:g} dB to send, {cable.rx_gain_db} dB to receive",
            "level": f"{cable.level_dbfs:.1f} dBFS",
            "clipping": f"{cable.clipped:.1%} of the samples",
            "EVM": f"{cable.evm_percent:.2f} %",
            "SNR": f"{cable.snr_db:.1f} dB",
            "droop": f"{cable.droop_db:.1f} dB",
            "carrier offset": f"{cable.offset_hz:,.0f} Hz" if cable.offset_hz else None,
        }
    return lines | {"verdict": "failed" if health.problems else "healthy"}
