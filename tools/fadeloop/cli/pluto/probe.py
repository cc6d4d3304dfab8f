"""`fadeloop pluto probe`."""

from dataclasses import asdict
from typing import Annotated

import typer

from fadeloop.cli import console, options, radio
from fadeloop.errors import FadeloopError


def probe(
    uri: radio.Uri,
    source: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="The core must be this one's.")
    ] = None,
    estimator: radio.Estimator = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Say what is connected, which core it holds, and what is wrong. It changes no setting.

    The exit status is 1 if anything is wrong.

    Example: fadeloop pluto probe --uri ip:192.168.2.1 fbmc-eva
    """
    from fadeloop.radio.probe import Wanted, examine
    from fadeloop.systems.registry import link_of

    name = source or options.DEFAULT_SCENARIO
    wanted = None
    if source or assignments or estimator:
        link = link_of(options.load(name, assignments))
        wanted = Wanted(name, link, radio.candidates(link, estimator))
    found = examine(uri, wanted)
    if as_json:
        console.print_json(asdict(found))
    elif found.sample_rate_hz is not None:
        core = f"{found.scenario} with {found.estimator}"
        if found.block and not found.scenario:
            core = "none; a block lies between its DMAs"
        elif not found.scenario:
            core = "not a built-in scenario's; name its own" if found.configuration else "none"
        lines = {
            "radio": (found.model or "an AD936x board") + (", emulated" if found.emulator else ""),
            "firmware": found.firmware,
            "sample rate": f"{found.sample_rate_hz / 1e6:g} MS/s",
            "transmitter": "on" if found.transmitter_on else "off",
            "core": core,
            "configuration": found.configuration,
        }
        print(*(f"{label:15}{text}" for label, text in lines.items() if text), sep="\n")
    if found.problems:
        raise FadeloopError(". Also, ".join(found.problems))
