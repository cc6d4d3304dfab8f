"""`fadeloop pluto check`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, options


def check(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The vendor's project, after its build.")
    ],
    as_json: options.Json = False,
) -> None:
    """Read a finished Vivado build, and give its result and its worst slacks.

    The exit status is 1, and the cause is named, if the build failed, missed timing, or never ran
    fadeloop.tcl.

    Example: fadeloop pluto check hdl/projects/pluto
    """
    from fadeloop.firmware.vivado.outcome import read_outcome

    outcome = read_outcome(folder)
    timing, export = outcome.timing, outcome.export
    if outcome.warning:
        console.tell(outcome.warning)
    if as_json:
        found = {"timing": timing and asdict(timing), "xsa": export and str(export)}
        console.print_json(found | {"problem": outcome.problem})
    elif timing:
        print(
            f"Vivado's worst slack: setup {timing.setup_slack_ns:.3f} ns, hold "
            f"{timing.hold_slack_ns:.3f} ns, pulse width {timing.pulse_width_slack_ns:.3f} ns"
        )
    export = outcome.usable_export()
    if not as_json:
        print(f"The result is {export}")
