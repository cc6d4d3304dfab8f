"""What the commands that connect to a radio share."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fadeloop.cli import options
from fadeloop.errors import InputError

if TYPE_CHECKING:
    from fadeloop.systems.config import Scenario
    from fadeloop.systems.link import Link

URI = typer.Option(metavar="U", help="The radio, such as ip:192.168.2.1 or usb:1.2.5.")
Uri = Annotated[str, URI]
RfCable = Annotated[
    bool, typer.Option("--rf-cable", help="TRANSMIT, into a cable and an attenuator.")
]
Estimator = Annotated[
    str | None, typer.Option(metavar="A", help="The core must hold this one; by default any.")
]


def candidates(link: "Link", estimator: str | None) -> tuple[str, ...]:
    from fadeloop.systems.registry import modem_of

    if estimator is None and link.estimators("fixed"):
        return link.estimators("fixed")
    name = link.scenario.hardware_estimator if estimator is None else estimator.strip().lower()
    return (modem_of(link, name).estimator,)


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
        from fadeloop.radio import backend, block_backend
        from fadeloop.sim.backends import plan
        from fadeloop.systems.registry import link_of, modem_of

        link, run = link_of(scenario), scenario.run
        pairs, _ = plan(link, run, link.estimators("pluto"))
        wanted = [pair.estimator for pair in pairs if pair.backend == "pluto"]
        if any_estimator and not self.raw:
            wanted += [name for name in link.estimators("pluto") if name not in wanted]
        if not wanted:
            raise InputError(f"none of {', '.join(run.estimators)} suits the pluto back end")
        connection: AbstractContextManager[Any]
        if modem_of(link, wanted[0]).has_core:
            connection = backend.connect(link, wanted, **self._asdict())
        elif self.rf_cable or self.raw or self.tx_uri:
            raise InputError(
                "this system's hardware takes no samples from the converters, so leave out "
                "--raw, --rf-cable and --tx-uri"
            )
        else:
            connection = block_backend.connect(link, wanted, self.uri)
        with connection as board:
            yield options.with_estimators(scenario, [*run.estimators, *board.estimators]), board
