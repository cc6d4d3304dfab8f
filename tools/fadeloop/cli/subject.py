"""What the hardware commands work on: a scenario's modem, or the user's own block."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fadeloop.cli import console, options
from fadeloop.cli.blocks import own_design, selected
from fadeloop.errors import InputError, require

if TYPE_CHECKING:
    from fadeloop.hdl.ad936x import BoardDesign
    from fadeloop.hdl.verilog import VerilogModule
    from fadeloop.systems.config import Scenario
    from fadeloop.systems.modem import Modem
    from fadeloop.testbench.vectors import Vectors

DEFAULT_PERIODS = 6

Estimator = Annotated[
    str | None,
    typer.Option(metavar="A", help="By default hardware.estimator, or the scenario's best."),
]
Periods = Annotated[
    int,
    typer.Option(metavar="N", min=2, help="Pilot periods, or symbols, in a test frame."),
]


class Subject(NamedTuple):
    """A scenario's modem, or else the user's own block."""

    name: str
    seed: int
    modem: "Modem | None" = None
    own: Any = None

    def modules(self, option: str | None) -> "list[VerilogModule]":
        from fadeloop.testbench.designs import board, every_module

        if not self.modem:
            return [self.own]
        wrapper = [board(self.modem)] if "board" in (option or "").lower() else []
        return selected([*every_module(self.modem), *wrapper], option, "" if wrapper else ", board")

    def block_board(self, option: str | None) -> "BoardDesign":
        """A radio's design with the option's block, by default the whole receiver."""
        from fadeloop.hdl.ad936x import BoardDesign
        from fadeloop.testbench.designs import all_designs

        if not self.modem:
            return BoardDesign(self.own)
        design, *more = selected(all_designs(self.modem), "receiver" if option is None else option)
        require(not more, "--block", option, "one block, since a radio holds one")
        return BoardDesign(design)

    def vectors(self) -> "dict[str, Vectors]":
        from fadeloop.testbench.vectors import golden_vectors, modem_vectors

        if self.modem:
            return modem_vectors(self.modem)
        return {self.own.name: golden_vectors(self.own.block, seed=self.seed)}


def load_subject(
    block: str | None,
    source: str,
    assignments: list[str] | None,
    estimator: str | None,
    periods: int | None = None,
    seed: int | None = None,
) -> Subject:
    if own := own_design(block):
        if assignments or estimator or source != options.DEFAULT_SCENARIO:
            raise InputError(f"{block} has its own parameters, and takes no scenario or settings")
        return Subject(own.name, 1 if seed is None else seed, own=own)
    modem = load_modem(source, assignments, estimator, periods, seed)
    return Subject(source, modem.link.scenario.run.seed, modem)


def warn_if_not_buildable(modem: "Modem") -> bool:
    """Whether it warned. For a command that needs no hardware, but is read as a design's."""
    from fadeloop.hdl.pace import check_pace
    from fadeloop.testbench.designs import whole

    try:
        check_pace(modem)
        _ = whole(modem).part.parts
    except InputError as error:
        console.tell(f"Warning: no hardware can be built with these settings: {error}.")
        return True
    return False


def warn_if_slow(modem: "Modem", measured: float = 0) -> None:
    """Where a design that misses its rate has not been refused."""
    from fadeloop.hdl.pace import shortfall

    if (reason := shortfall(modem)) is None and measured > modem.clocks_per_sample:
        reason = (
            f"This design takes {measured:.3g} clocks a sample in simulation, and so misses "
            f"hardware.clocks_per_sample ({modem.clocks_per_sample:g})."
        )
    if reason:
        console.tell(reason)


def load_modem(
    source: str,
    assignments: list[str] | None,
    estimator: str | None,
    periods: int | None = None,
    seed: int | None = None,
) -> "Modem":
    """The scenario's golden receiver, with frames of so many periods if that is given."""
    scenario = options.load(source, assignments, seed=seed)
    if periods is not None:
        shorter = [f"{name}={value}" for name, value in scenario.shortened(periods).items()]
        scenario = options.load(source, [*(assignments or ()), *shorter], seed=seed)
    return chosen_modem(scenario, estimator)


def chosen_modem(scenario: "Scenario", estimator: str | None) -> "Modem":
    """With the estimator of the option, or else the scenario's."""
    from fadeloop.systems.registry import link_of, modem_of

    name = scenario.hardware_estimator if estimator is None else estimator.strip().lower()
    return modem_of(link_of(scenario), name)
