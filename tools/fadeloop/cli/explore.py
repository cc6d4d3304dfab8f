"""`fadeloop explore`."""

from contextlib import suppress
from typing import Annotated

import typer

from fadeloop.cli import console, options


def explore(
    source: options.Source = options.DEFAULT_SCENARIO,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")
    ] = 8350,
    jobs: options.Jobs = None,
) -> None:
    """Serve a page on which to compare estimators, until Ctrl-C.

    It lists the built-in scenarios and SCENARIO, and gives the command that repeats each run.

    Example: fadeloop explore ofdm-jakes --port 8350
    """
    from fadeloop.explore.server import Server
    from fadeloop.scenario.loading import built_in_names
    from fadeloop.sim.workers import Workers

    scenarios = {name: options.load(name, None) for name in [source, *built_in_names()]}
    with Workers(jobs) as workers, Server(port, scenarios, workers) as server:
        console.tell("Open this page; Ctrl-C ends it")
        print(server.url, flush=True)
        with suppress(KeyboardInterrupt):
            server.serve_forever()
