"""`fadeloop pluto prbs`."""

from dataclasses import asdict
from typing import Annotated

import typer

from fadeloop.cli import console, options, radio
from fadeloop.errors import FadeloopError, require

_MOST_BITS = 10**12


def prbs(
    uri: radio.Uri,
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: radio.Estimator = None,
    bits: Annotated[float, typer.Option(metavar="N", help="Receive at least so many.")] = 1e6,
    rf_cable: radio.RfCable = False,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Run the core's own test, its transmitter into its receiver, and show its counters.

    No sample comes from the host. The exit status is 1 if samples are lost, if frames stop
    coming, or if a bit is wrong in digital loopback or 1 % of them over a cable.

    Example: fadeloop pluto prbs --uri ip:192.168.2.1 --bits 1e8
    """
    from fadeloop.radio.prbs import run_prbs

    require(1 <= bits <= _MOST_BITS, "--bits", bits, f"from 1 to {_MOST_BITS:g}")
    link = options.grid_link(options.load(source, assignments), source)
    estimators = radio.candidates(link, estimator)
    with console.progress("Receiving bits", int(bits)) as advance:
        outcome = run_prbs(
            link, estimators, uri, bits=int(bits), rf_cable=rf_cable, advance=advance
        )
    for note in outcome.notes:
        console.tell(note)
    if as_json:
        console.print_json(asdict(outcome))
    else:
        rows = [[name, f"{count:,}"] for name, count in outcome.counters.items()]
        console.print_table(["counter", "count"], [rows])
        path = "an RF cable" if rf_cable else "digital loopback"
        print(
            f"\nThe {outcome.estimator} core, through {path} at "
            f"{outcome.sample_rate_hz / 1e6:g} MS/s, on {outcome.radio}."
        )
    if outcome.problems:
        raise FadeloopError(". Also, ".join(outcome.problems))
