"""What the commands that connect to a radio share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fadeloop.cli import options
from fadeloop.errors import InputError

if TYPE_CHECKING:
    from fadeloop.systems.config import Scenario
    from fadeloop.systems.grid.link import GridLink

URI = typer.Option(metavar="U", help="The radio, such as ip:192.168.2.1 or usb:1.2.5.")
Uri = Annotated[str, URI]
RfCable = Annotated[
    bool, typer.Option("--rf-cable", help="TRANSMIT, into a cable and an attenuator.")
]
Estimator = Annotated[
    str | None, typer.Option(metavar="A", help="The core must hold this one; by default any.")
]


def candidates(link: "GridLink", estimator: str | None) -> tuple[str, ...]:
    from fadeloop.systems.registry import modem_of

    if estimator is None:
        return link.estimators("fixed")
    return (modem_of(link, estimator.strip().lower()).estimator,)


class Wiring(NamedTuple):
    """The options of `fadeloop run` that are for a radio."""

    uri: str | None
    rf_cable: bool
    raw: bool
    tx_uri: str | None = None

    @contextmanager
    def connected(self, scenario: "Scenario", *, any_estimator: bool) -> Iterator[tuple[Any, Any]]:
        """The scenario and the board, if it needs one.

        With `any_estimator`, the one that the board holds joins the scenario's.
        """
        if "pluto" not in (scenario.run.backends or ()):
            if any(self):
                raise InputError("--uri, --tx-uri, --rf-cable and --raw are for `--backend pluto`")
            yield scenario, None
            return
        if self.uri is None:
            raise InputError("the pluto back end needs --uri, such as ip:192.168.2.1")
        from fadeloop.radio.backend import connect
        from fadeloop.sim.backends import plan
        from fadeloop.systems.grid.link import GridLink
        from fadeloop.systems.registry import link_of

        link, run = link_of(scenario), scenario.run
        if not isinstance(link, GridLink):
            raise InputError("only the pilot grid runs on a radio; take fbmc-eva or ofdm-eva")
        pairs, _ = plan(link, run, link.estimators("pluto"))
        wanted = [pair.estimator for pair in pairs if pair.backend == "pluto"]
        if any_estimator and not self.raw:
            wanted += [name for name in link.estimators("pluto") if name not in wanted]
        if not wanted:
            raise InputError(f"none of {', '.join(run.estimators)} suits the pluto back end")
        with connect(link, wanted, **self._asdict()) as board:
            yield options.with_estimators(scenario, [*run.estimators, *board.estimators]), board
