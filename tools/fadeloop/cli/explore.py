"""`fadeloop explore`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli import console, options


def explore(
    source: options.Source = options.DEFAULT_SCENARIO,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")
    ] = 8350,
    jobs: options.Jobs = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the runs and the form are kept.")
    ] = Path("out", "explore"),
) -> None:
    """Serve a page on which to compare estimators, until Ctrl-C.

    It lists the built-in scenarios and SCENARIO, and gives the command that repeats each run.

    Example: fadeloop explore ofdm-jakes --port 8350
    """
    from fadeloop.explore.server import Server
    from fadeloop.scenario.loading import built_in_names
    from fadeloop.sim.workers import keep_freed_memory

    keep_freed_memory()
    with Server(port, [source, *built_in_names()], out, jobs) as server:
        console.tell(f"Runs are kept in {out}. Open this page; Ctrl-C ends it")
        print(server.url, flush=True)
        with suppress(KeyboardInterrupt):
            server.serve_forever()
